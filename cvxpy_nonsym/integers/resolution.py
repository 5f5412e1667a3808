"""The least gap that a search is asked to close: an optimum of zero never closes a relative one."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import placed
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.problem import Problem

OF_LEAST_TERM, OF_ALL_TERMS = 1e-8, 1e-10  # relaxations are not solved more closely
LARGEST = 1e-6  # a row's terms may be only an offset
ZERO = 1e-8  # a variable below this share of its rows


def least_gap(problem: Problem, x: Vector) -> float:
    """Return a share of the objective's terms at x, which may cancel, or of its least term.

    In a perfect fit every term is zero. So in the latter, such a variable is as large as its rows.
    """
    costs, by_rows = abs(problem.q), _sizes_by_rows(problem, x)
    sizes = np.where(abs(x) > ZERO * by_rows, abs(x), by_rows)
    terms, total = costs * sizes, float(costs @ abs(x)) + abs(problem.constant)
    if problem.P is not None:
        terms += abs(problem.P.diagonal()) * sizes**2
        total += abs(x) @ abs(problem.P) @ abs(x)
    least = terms.min(initial=np.inf, where=terms > 0)
    return min(max(OF_LEAST_TERM * least, OF_ALL_TERMS * total), LARGEST)


def _sizes_by_rows(problem: Problem, x: Vector) -> Vector:
    """Return the least size at which each variable would match the terms of one of its sums."""
    A, point = problem.A, abs(x)
    point[problem.integer] = np.maximum(point[problem.integer], 1)
    terms = abs(A) @ point + abs(problem.b)
    is_sum = np.bincount(A.indices, minlength=terms.size) > 1
    for cone, rows in placed(problem.cones):
        if isinstance(cone, SecondOrderCone) and cone.dim > 2:  # a norm is a sum of its entries
            own = terms[rows].reshape(-1, cone.dim)
            own[:, 0], is_sum[rows][:: cone.dim] = own[:, 2:].max(axis=1), True
    counts = (A.data != 0) & (is_sum & (terms > 0))[A.indices]
    sizes = np.full(x.size, np.inf)
    np.minimum.at(sizes, columns_of(A)[counts], terms[A.indices[counts]] / abs(A.data[counts]))
    return np.where(sizes < np.inf, sizes, 1)
