"""Certificates that hold entry by entry, which no change of units can fake.

A problem whose solution is vast has a z with A'z tiny beside b'z, though it is feasible. But in
some column of that A'z nothing cancels. So each entry is measured against its own terms, once the
parts of the certificate that are vanishing have been set to zero. What passes is exact for data
changed by that share.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.algorithms.embedding import Iterate
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.linalg.rounding import EPSILON
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.settings import Tolerances

# Where the line between what vanishes and what stays may lie: from the size of the residual (0) to
# that of the certificate (1), in logarithms. Degenerate entries lie at 1/2.
CUTS = -math.inf, 0.25, 0.6
LOG_OF_ZERO = -1e12
TRIMMING = 10  # what dropping the vanishing parts may cost


Measured: TypeAlias = tuple[dict[str, float], Candidate]


def infeasibility(model: Model, iterate: Iterate, tolerances: Tolerances) -> Measured:
    """Return the errors of A'z = 0, and that z."""
    z, no_x = iterate.point.z, np.zeros(model.q.size)

    def measured(floor: float) -> Measured:
        kept, sizes = _trimmed(model.cones, z, floor, dual=True)
        equations = [(model.A.transpose_times(kept), model.A.absolute_products(no_x, sizes)[1])]
        margin = dot(model.b, kept) / iterate.residuals.bz
        return _errors(equations, margin, tolerances), Candidate(no_x, np.zeros(z.size), kept, 0.0)

    return _best(map(measured, _floors(iterate.residuals.Atz_max, max_abs(z))))


def descent(model: Model, iterate: Iterate, tolerances: Tolerances) -> Measured:
    """Return the errors of Ax + s = 0 and Px = 0, and that ray."""
    point, r, no_z = iterate.point, iterate.residuals, np.zeros(model.b.size)

    def measured(floor: float) -> Measured:
        x = np.where(abs(point.x) > floor, point.x, 0)
        s, sizes = _trimmed(
            model.cones, _slack(model, x, point.s) if floor else point.s, floor, dual=False
        )
        equations = [
            (model.A.times(x) + s, model.A.absolute_products(x, no_z)[0] + sizes),
            (model.P.times(x), model.P.absolute_products(x, x)[0]),
        ]
        return _errors(equations, dot(model.q, x) / r.qx, tolerances), Candidate(x, s, no_z, 0.0)

    return _best(map(measured, _floors(max(r.Ax_plus_s_max, r.Px_max), r.x_max)))


def _slack(model: Model, x: Vector, s: Vector) -> Vector:
    """Return the point of the cones nearest to -Ax, or s on those that have no projection."""
    s, wanted = s.copy(), -model.A.times(x)
    for batch, rows in model.cones.parts:
        if batch.has_projection:
            s[rows] = wanted[rows]
            batch.projector(1.0).project(s[rows], np.zeros(batch.rows))
    return s


def _errors(
    equations: list[tuple[Vector, Vector]], margin_kept: float, tolerances: Tolerances
) -> dict[str, float]:
    """Of residuals beside their terms, in norm and entry by entry."""
    if not margin_kept > 0.5:
        return {"scaled margin": math.inf}
    in_norm = sum(max_abs(residual) / (max_abs(terms) or 1) for residual, terms in equations)
    entrywise = sum(max_abs(r / np.where(terms > 0, terms, 1)) for r, terms in equations)
    return {
        "scaled cancellation": in_norm / (TRIMMING * tolerances.cancellation),
        "scaled entries": entrywise / tolerances.entrywise,
    }


def _best(trials: Iterable[Measured]) -> Measured:
    return min(trials, key=lambda trial: Errors(trial[0]).required)


def _floors(residual: float, size: float) -> list[float]:
    share = min(max(residual / size, EPSILON), 0.5)
    return [size * share ** (1 - cut) for cut in CUTS]


def _trimmed(cones: ConeProduct, v: Vector, floor: float, *, dual: bool) -> tuple[Vector, Vector]:
    """v on the face where its parts below `floor` are zero, and the size of each entry there."""
    sizes = np.where(abs(v) > floor, abs(v), 0)
    v = v.copy()
    for batch, rows in cones.parts:
        batch.onto_face(v[rows], floor, dual=dual)
        sizes[rows] = _sizes(batch, abs(v[rows]), floor)
    return np.where(sizes > 0, v, 0), sizes


def _sizes(batch: Batch, magnitudes: Vector, floor: float) -> Vector:
    """A cone's sides have sizes of their own, and bound its other entries by their means."""
    freedom = batch.freedom() if batch.has_sides else Batch.freedom(batch)
    is_side, sides = freedom.data == 1, np.zeros(freedom.columns)
    np.maximum.at(sides, freedom.indices[is_side], magnitudes[freedom.row_indices()[is_side]])
    return np.exp(freedom.times(np.where(sides > floor, np.log(sides), LOG_OF_ZERO)))
