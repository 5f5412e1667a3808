"""The continuous problem that remains when the integer variables are given."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem

CANCELLED = 0.01  # of a number; with more left, the solves put its rounding down to their own


def with_integers_fixed(problem: Problem, x: Vector) -> Problem:
    """Return the continuous problem in which the integers keep their values in x.

    Its variables and rows are those of `problem`, followed by one equality for each integer. The
    integers' terms move into b, q and the constant, so that no large coefficient can multiply their
    residuals.
    """
    integer, n, A = problem.integer, problem.q.size, problem.A
    given, is_continuous = np.zeros(n), np.ones(n)
    given[integer], is_continuous[integer] = x[integer], 0
    continuous = sp.diags_array(is_continuous)
    q, P, constant = problem.q, problem.P, problem.constant + float(problem.q @ given)
    if P is not None:
        slopes = P @ given
        q, P, constant = q + slopes, continuous @ P @ continuous, constant + given @ slopes / 2
    return Problem(
        q * is_continuous,
        sp.vstack([A @ continuous, sp.eye_array(n, format="csr")[integer]]),
        np.append(right_sides(problem, A, given), x[integer]),
        [*problem.cones, ZeroCone(integer.size)],
        P,
        constant=constant,
        maximize=problem.maximize,
    )


def solution_with_integers_fixed(problem: Problem, solution: Candidate) -> Candidate:
    """Return the solution of `with_integers_fixed`, whose new rows have no multipliers."""
    x, s, z, tau = solution
    added = 0, problem.integer.size
    return Candidate(x, np.pad(s, added), np.pad(z, added), tau)


def right_sides(problem: Problem, A: sp.sparray, x: Vector) -> Vector:
    """Return b - Ax. Where a big M cancels, an inequality gets the benefit of b's lost digits.

    In x <= c + M (1 - y), the sum c + M has been rounded, perhaps to below a limit x >= c.
    """
    b, left = problem.b, remainder(problem.b, A, x)
    is_rounded = (left != 0) & (abs(left) < CANCELLED * abs(b)) & (b != b.round())
    is_rounded &= problem._row_kinds == RowKind.INEQUALITY
    return np.where(is_rounded, left + np.spacing(abs(b)), left)


def remainder(b: Vector, A: sp.sparray, x: Vector) -> Vector:
    """Return b - Ax, with zero for what is only rounding: 0.1 + 0.2 must not exceed 0.3."""
    left = b - A @ x
    return np.where(abs(left) > NOISE * (abs(A) @ abs(x)), left, 0)
