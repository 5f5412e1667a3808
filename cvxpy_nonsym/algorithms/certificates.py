"""Certificates that hold entry by entry, which no change of units can fake.

A problem whose solution is vast has a z with A'z tiny beside b'z, though it is feasible. But in
some column of that A'z nothing cancels. So each entry is measured against its own terms, once the
parts of the certificate that are vanishing have been set to zero. What passes is exact for data
changed by that share.
"""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Iterate
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.exponential import ExponentialBatch
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.cones.second_order import SecondOrderBatch
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.cones.triples import TripleBatch
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Candidate, Model

# Where the line between what vanishes and what stays may lie: from the size of the residual (0) to
# that of the certificate (1), in logarithms. Degenerate entries lie at 1/2.
CUTS = -math.inf, 0.25, 0.6
LOG_OF_ZERO = -1e12


def infeasibility(model: Model, iterate: Iterate) -> tuple[float, Candidate]:
    """The largest relative error of an entry of A'z = 0, and that z."""
    z, no_x = iterate.point.z, np.zeros(model.q.size)

    def measured(floor: float) -> tuple[float, Candidate]:
        kept, sizes = _trimmed(model.cones, z, floor, dual=True)
        terms = model.A.absolute_products(no_x, sizes)[1]
        error = _relative(model.A.transpose_times(kept), terms)
        proves = dot(model.b, kept) < iterate.residuals.bz / 2
        return error if proves else math.inf, Candidate(no_x, np.zeros(z.size), kept, 0.0)

    return min(map(measured, _floors(iterate.residuals.Atz_max, max_abs(z))), key=lambda m: m[0])


def descent(model: Model, iterate: Iterate) -> tuple[float, Candidate]:
    """The largest relative error of an entry of Ax + s = 0 or Px = 0, and that ray."""
    point, r, no_z = iterate.point, iterate.residuals, np.zeros(model.b.size)

    def measured(floor: float) -> tuple[float, Candidate]:
        x = np.where(abs(point.x) > floor, point.x, 0)
        s, sizes = _trimmed(model.cones, point.s, floor, dual=False)
        error = max(
            _relative(model.A.times(x) + s, model.A.absolute_products(x, no_z)[0] + sizes),
            _relative(model.P.times(x), model.P.absolute_products(x, x)[0]),
        )
        return error if dot(model.q, x) < r.qx / 2 else math.inf, Candidate(x, s, no_z, 0.0)

    floors = _floors(max(r.Ax_plus_s_max, r.Px_max), r.x_max)
    return min(map(measured, floors), key=lambda m: m[0])


def _floors(residual: float, size: float) -> list[float]:
    share = min(max(residual / size, 2.0**-53), 0.5)
    return [size * share ** (1 - cut) for cut in CUTS]


def _relative(residual: Vector, terms: Vector) -> float:
    error = max_abs(residual / np.where(terms > 0, terms, 1))
    return error if error >= 0 else math.inf


def _trimmed(cones: ConeProduct, v: Vector, floor: float, *, dual: bool) -> tuple[Vector, Vector]:
    """v on the face where its parts below `floor` are zero, and the size of each entry there."""
    sizes = np.where(abs(v) > floor, abs(v), 0)
    v = v.copy()
    for batch, rows in cones.parts:
        if isinstance(batch, ExponentialBatch):
            _onto_linear_face(v[rows].reshape(-1, 3), floor, dual)
        sizes[rows] = _sizes(batch, abs(v[rows]), floor)
    return np.where(sizes > 0, v, 0), sizes


def _onto_linear_face(triples: Vector, floor: float, dual: bool) -> None:
    """Without its last entry, an exponential cone or its dual holds only y = 0 or u = 0."""
    vanishing, signed = (0, 1) if dual else (1, 0)
    on_face = np.minimum(abs(triples[:, vanishing]), triples[:, 2]) <= floor
    triples[on_face, vanishing] = 0
    triples[on_face, signed] = (np.maximum if dual else np.minimum)(triples[on_face, signed], 0)


def _sizes(batch: Batch, magnitudes: Vector, floor: float) -> Vector:
    """A cone's sides have sizes of their own, and bound its other entries by their means."""
    has_sides = isinstance(batch, TripleBatch | SecondOrderBatch | SemidefiniteBatch)
    freedom = batch.freedom() if has_sides else Batch.freedom(batch)
    is_side, sides = freedom.data == 1, np.zeros(freedom.columns)
    np.maximum.at(sides, freedom.indices[is_side], magnitudes[freedom.row_indices()[is_side]])
    return np.exp(freedom.times(np.where(sides > floor, np.log(sides), LOG_OF_ZERO)))
