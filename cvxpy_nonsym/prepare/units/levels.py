"""New units for exponential cones that work far from where equilibration put them.

No entry of the data shows that exp(x) <= t with x >= 50 needs t near 5e21, and in ordinary units
that model has a certificate of infeasibility to any tolerance. But the would-be certificate shows
it: its first multiplier is significant, while its last is next to nothing. Rays do likewise.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.cones.exponential import ExponentialBatch
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.units.equilibrate import Units, fitted_units, rescale

SIGNIFICANT = 1e-4  # of the point's largest entry
EXTREME = 1e-5  # the ratio of two entries of a cone that equilibration meant to be alike
HIGHEST_LEVEL = 300.0  # its exponential, squared, is still a float


def at_other_levels(model: Model, units: Units, point: Point | Candidate) -> Units | None:
    """Units that suit the levels log(z / y) that `point` hints at; None if none is extreme."""
    shifts = np.zeros(model.b.size)
    for batch, rows in model.cones.parts:
        if isinstance(batch, ExponentialBatch):
            offset = batch.rescaled(units.rows[rows]).offset
            (x, y, z), (u, v, w) = point.s[rows].reshape(-1, 3).T, point.z[rows].reshape(-1, 3).T
            high = (-u > SIGNIFICANT * max_abs(point.z)) & (w < EXTREME * -u)
            low = (y > SIGNIFICANT * max_abs(point.s)) & (z < EXTREME * y)
            level = np.where(high, 1 - v / u, np.where(low, x / y, offset))
            shifts[rows][2::3] = offset - np.clip(level, -HIGHEST_LEVEL, HIGHEST_LEVEL)
    if not shifts.any():
        return None
    shifted = units._replace(rows=units.rows + shifts)
    return shifted.then(fitted_units(rescale(model, shifted)[0], whole_cones=True))
