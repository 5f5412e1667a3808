"""The least gap that a search is asked to close: an optimum of zero never closes a relative one."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.problem import Problem

SHARE = 1e-8  # of the least term; relaxations are not solved more closely
LARGEST = 1e-6  # a row's terms may be only an offset


def least_gap(problem: Problem, x: Vector) -> float:
    """Return a share of the objective's least term, with each variable as large as its rows are.

    The terms at x itself would not do: those of a perfect fit are all zero. Nor would the largest,
    which may be a prohibitive price.
    """
    A, sizes, costs = problem.A, abs(problem.A.data), abs(problem.q)
    row_terms = abs(A) @ abs(x) + np.where(np.isfinite(problem.b), abs(problem.b), 0)
    is_sum = np.bincount(A.indices, minlength=row_terms.size) > 1
    counts = (sizes > 0) & is_sum[A.indices]
    reach = np.maximum(abs(x), np.isin(np.arange(x.size), problem.integer))
    np.maximum.at(reach, columns_of(A)[counts], row_terms[A.indices[counts]] / sizes[counts])
    reach[reach == 0] = reach.max()
    terms, rounding = costs * reach, costs @ abs(x) + abs(problem.constant)
    if problem.P is not None:
        terms += abs(problem.P.diagonal()) * reach**2
        rounding += abs(x) @ abs(problem.P) @ abs(x)
    least = terms.min(initial=np.inf, where=terms > 0)
    return min(max(SHARE * least, 10 * ACCUMULATED * float(rounding)), LARGEST)
