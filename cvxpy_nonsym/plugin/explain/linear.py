"""Conflicts among linear rows, settled by a few solves however many rows they have.

Certificates solve A'z = 0 and b'z = -1, with z >= 0 on the inequalities. The vertices of that set
use exactly the irreducible conflicts (Gleeson and Ryan, 1990).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.result import Result

Solve = Callable[[Problem], Result]
ABOVE_NOISE = 100  # times its estimated error, which an entry must exceed to count as nonzero


def is_linear(problem: Problem) -> bool:
    """A right side of minus infinity is a conflict by itself, which A'z = 0 does not show."""
    polyhedral = all(cone._row_kind is not RowKind.CURVED for cone in problem.cones)
    return polyhedral and not np.isneginf(problem.b).any()


def row_sizes(A: sp.sparray) -> Vector:
    """What to multiply a certificate by, so that the rows' units do not count."""
    sizes = abs(A).sum(axis=1)
    return np.where(sizes, sizes, 1)


def vertex_rows(problem: Problem, solve: Solve) -> Mask | None:
    """The rows that a vertex seems to use: those that bind when all are eased as little as can be.

    Each is eased at a random rate, so that the dual solution is one vertex and no mixture.
    """
    equalities = problem._row_kinds == RowKind.EQUALITY
    rows = np.r_[: equalities.size, np.flatnonzero(equalities)]
    signs = np.where(np.arange(rows.size) < equalities.size, 1.0, -1.0)
    rates = row_sizes(problem.A)[rows] * np.random.default_rng(0).uniform(1, 2, rows.size)
    A = sp.hstack([sp.diags_array(signs) @ problem.A.tocsr()[rows], sp.csc_array(-rates[:, None])])
    cost = np.append(problem.q, 1)
    result = solve(Problem(cost, A, signs * problem.b[rows], [NonnegativeCone(rows.size)]))
    if result.status is not Status.OPTIMAL:
        return None
    binding = result.z * rates * result.objective > result.s / rates
    return np.bincount(rows[binding], minlength=equalities.size) > 0


def sole_certificate(A: sp.csc_array, heaviest: int, solve: Solve) -> Vector | None:
    """The z with A'z = 0, if there is only one up to scale and it uses every row.

    There is only one if the rows but `heaviest` are independent, and only then can they meet a
    random right-hand side. The solution d shows how a residual of A'z turns into an error of z.
    """

    def solution(matrix: sp.sparray, target: Vector) -> Vector:
        """The shortest, or NaN if there is none."""
        unit = np.abs(target).max() or 1
        q, P = np.zeros(matrix.shape[1]), sp.eye_array(matrix.shape[1])
        result = solve(Problem(q, matrix, target / unit, [ZeroCone(target.size)], P))
        return result.x * (unit if result.status is Status.OPTIMAL else np.nan)

    others, sizes = np.arange(A.shape[0]) != heaviest, row_sizes(A)
    if not 0 < others.sum() <= A.shape[1]:
        return None
    B, z = A.tocsr()[others], 1.0 - others
    d = solution(B, sizes[others] * np.random.default_rng(0).normal(size=B.shape[0]))
    if np.isnan(d).any():
        return None
    for _ in range(2):  # the second refines the first
        z[others] -= np.nan_to_num(solution(B.T, A.T @ z))
        error = np.abs(d) @ (np.abs(A.T @ z) + np.finfo(float).eps * (abs(A).T @ np.abs(z)))
        if np.min(np.abs(z) * sizes) > ABOVE_NOISE * error:
            return z
    return None
