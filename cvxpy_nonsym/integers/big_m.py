"""The smallest big Ms that the bounds allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.fixing import right_sides
from cvxpy_nonsym.problem import Problem

LEAST_EXCESS = 1e-6  # of a row's terms; a smaller one may be mostly rounding


def with_least_coefficients(problem: Problem, box: Box) -> Problem:
    """Shrink each integer's coefficient to the most by which its inequality could be broken.

    One step from its worst value then still frees the row, as the big M of x <= My does when it is
    the largest x (Achterberg, 2007, section 10.1). The integers' bounds must be imposed apart.
    """
    A, m = problem.A.tocoo(), problem.b.size
    A.eliminate_zeros()
    worst = np.where(A.data > 0, box.upper[A.col], box.lower[A.col])
    excess = np.bincount(A.row, A.data * worst, m) - problem.b
    terms = np.bincount(A.row, abs(A.data * worst), m) + abs(problem.b)
    excess = np.where(excess > 0, np.maximum(excess, LEAST_EXCESS * terms), np.inf)
    excess[problem._row_kinds != RowKind.INEQUALITY] = np.inf
    large = np.isin(A.col, problem.integer) & (abs(A.data) > excess[A.row])
    if not large.any():
        return problem
    rows, least = A.row[large], np.sign(A.data[large]) * excess[A.row[large]]
    shrunk = sp.csr_array((A.data[large], (rows, np.arange(rows.size))), (m, rows.size))
    b = right_sides(problem, shrunk, worst[large]) + np.bincount(rows, least * worst[large], m)
    A.data[large] = least
    return replace(problem, A=A, b=b)
