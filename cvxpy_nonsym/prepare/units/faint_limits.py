"""Limits so small that the tolerances cannot tell them from zero, as of a variance of 1e-12.

The variables that such a limit holds down are in small units, though their entries are of size one.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.linalg.rounding import has_few_digits
from cvxpy_nonsym.linalg.vectors import spread
from cvxpy_nonsym.problem import Problem

FAINT = 1e-6  # of the row's entries, and of the largest limit


def has_faint_limit(problem: Problem, x: Vector) -> bool:
    """Whether some inequality is faint in b and in its terms at x, but in none of its entries."""
    b = problem.b
    if FAINT * spread(b) <= 1:
        return False
    rows = np.flatnonzero((problem._row_kinds == RowKind.INEQUALITY) & (b > 0) & (b < FAINT))
    rows = rows[~has_few_digits(b[rows])]  # those are what is left of a zero
    if not rows.size:
        return False
    A = abs(problem.A[rows]).tocoo()
    least = np.full(rows.size, np.inf)
    np.minimum.at(least, A.row[A.data > 0], A.data[A.data > 0])
    return bool(((b[rows] + A @ abs(x) < FAINT * least) & (least < np.inf)).any())
