"""What a multiplier proves about all the points of a node, whichever way it was found.

For any x, and any z in the dual cones, let d = Px + A'z + q. Then every feasible u has an objective
of at least d'u - x'Px/2 - b'z, and the node's box limits d'u (Neumaier and Shcherbina, 2004).
Without the objective, the same sum cannot be positive unless there is no feasible u.
"""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.linalg.rounding import ACCUMULATED, NOISE, ROUNDING
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Model

CANCELLED = 1e-4  # of a column's own terms
IDLE = 1e-3  # the sum of a column's multipliers, where the costs are of size one


def cancels_in_each_column(model: Model, point: Point, d: Vector) -> bool:
    """Whether the dual residual d of an equilibrated model hides no gain, whatever the units.

    A variable in small units has small terms, which a test in norm would not see. So each column
    must cancel by its own, unless it has no cost and none of its rows has a multiplier.
    """
    x, z = point.x, point.z
    costs = point.tau * abs(model.q) + model.P.absolute_products(x, x)[0]
    is_open = abs(d) > CANCELLED * (costs + model.A.absolute_products(x, z)[1])
    if not is_open.any():
        return True
    multipliers = model.A.with_data(np.sign(model.A.data)).absolute_products(x, z)[1]
    return not (model.q[is_open].any() or max_abs(multipliers[is_open]) > IDLE * point.tau)


def proven_bound(
    model: Model, box: Box, x: Vector, z: Vector, units: Vector, tolerance: float
) -> tuple[float, Vector]:
    """Return that bound less its rounding, and d, which is known to cancel in each column.

    An open side of the box makes it minus infinity, unless d is within the tolerance. Then u is
    taken to be within its own size of x, and one of its `units`, and d is charged for that.
    """
    Px = model.P.times(x)
    d = Px + model.A.transpose_times(z) + model.q
    terms = abs(model.q) + model.P.absolute_products(x, x)[0] + model.A.absolute_products(x, z)[1]
    corner = np.where(d > 0, box.lower, box.upper)
    centre = np.minimum(np.maximum(x, box.lower), box.upper)
    if max_abs(d) <= tolerance * (1 + max_abs(terms)):
        reach = units + abs(centre)
        corner = np.minimum(np.maximum(corner, centre - reach), centre + reach)
    corner[d == 0] = 0
    bound = model.constant - dot(x, Px) / 2 - dot(model.b, z) + dot(d, corner)
    sizes = abs(model.constant) + dot(abs(model.b), abs(z)) + dot(terms, abs(centre))
    return bound - ROUNDING * sizes if bound < math.inf else -math.inf, d


def proves_infeasible(model: Model, box: Box, z: Vector, cancellation: float = 0.0) -> bool:
    """An entry of A'z is taken for zero if it is rounding, or this share of the largest terms."""
    d, terms = model.A.transpose_times(z), model.A.absolute_products(box.lower, z)[1]
    corner = np.where(d > 0, box.lower, box.upper)
    corner[abs(d) <= np.maximum(NOISE * terms, cancellation * max_abs(terms))] = 0
    rounding = ACCUMULATED * (dot(abs(d), abs(corner)) + dot(abs(model.b), abs(z)))
    return dot(d, corner) - dot(model.b, z) > rounding
