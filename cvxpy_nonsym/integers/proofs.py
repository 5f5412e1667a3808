"""What a multiplier proves about all the points of a node, whichever way it was found.

For any x, and any z in the dual cones, let d = Px + A'z + q. Then every feasible u has an objective
of at least d'u - x'Px/2 - b'z, and the node's box limits d'u (Neumaier and Shcherbina, 2004).
Without the objective, the same sum cannot be positive unless there is no feasible u.
"""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.linalg.rounding import ACCUMULATED, NOISE
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Model

MOST_DOUBT = 1e-4  # of 1 + the objective


def proven_bound(
    model: Model, box: Box, x: Vector, z: Vector, tolerance: float
) -> tuple[float, Vector]:
    """Return that bound, and d. An open side of the box makes it minus infinity, unless d is small.

    Small means within the tolerance, as in an optimal answer, and with little effect on the
    objective. Then u is taken to be of the size of x, and d is charged for that.
    """
    Px = model.P.times(x)
    d = Px + model.A.transpose_times(z) + model.q
    rest = model.constant - dot(x, Px) / 2 - dot(model.b, z)
    terms = max(max_abs(model.q), max_abs(Px), max_abs(model.A.absolute_products(x, z)[1]))
    corner, centre = (
        np.where(d > 0, box.lower, box.upper),
        np.minimum(np.maximum(x, box.lower), box.upper),
    )
    reach = 1 + abs(centre)
    if max_abs(d) <= tolerance * (1 + terms) and dot(abs(d), reach) <= MOST_DOUBT * (1 + abs(rest)):
        corner = np.minimum(np.maximum(corner, centre - reach), centre + reach)
    corner[d == 0] = 0
    bound = rest + dot(d, corner)
    return bound if bound < math.inf else -math.inf, d


def proves_infeasible(model: Model, box: Box, z: Vector, cancellation: float = 0.0) -> bool:
    """An entry of A'z is taken for zero if it is rounding, or this share of the largest terms."""
    d, terms = model.A.transpose_times(z), model.A.absolute_products(box.lower, z)[1]
    corner = np.where(d > 0, box.lower, box.upper)
    corner[abs(d) <= np.maximum(NOISE * terms, cancellation * max_abs(terms))] = 0
    rounding = ACCUMULATED * (dot(abs(d), abs(corner)) + dot(abs(model.b), abs(z)))
    return dot(d, corner) - dot(model.b, z) > rounding
