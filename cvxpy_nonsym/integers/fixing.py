"""The continuous problem that remains when the integer variables are given."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem


def with_integers_fixed(problem: Problem, x: Vector) -> Problem:
    """Return the continuous problem in which the integers keep their values in x.

    Its variables and rows are those of `problem`, followed by one equality for each integer. The
    integers' terms move into b, so that no large coefficient can multiply their residuals.
    """
    integer, n, A = problem.integer, problem.q.size, problem.A
    given, is_continuous = np.zeros(n), np.ones(n)
    given[integer], is_continuous[integer] = x[integer], 0
    return Problem(
        problem.q,
        sp.vstack([A @ sp.diags_array(is_continuous), sp.eye_array(n, format="csr")[integer]]),
        np.append(remainder(problem.b, A, given), x[integer]),
        [*problem.cones, ZeroCone(integer.size)],
        problem.P,
        constant=problem.constant,
        maximize=problem.maximize,
    )


def solution_with_integers_fixed(problem: Problem, solution: Candidate) -> Candidate:
    """Return the solution of `with_integers_fixed`, whose new rows take the integers' costs."""
    x, s, z, tau = solution
    slopes = problem.q if problem.P is None else problem.q + problem.P @ x
    s, z = np.pad(s, (0, problem.integer.size)), np.append(z, -slopes[problem.integer])
    return Candidate(x, s, z, tau)


def remainder(b: Vector, A: sp.sparray, x: Vector) -> Vector:
    """Return b - Ax, with zero for what is only rounding: 0.1 + 0.2 must not exceed 0.3."""
    left = b - A @ x
    return np.where(abs(left) > NOISE * (abs(A) @ abs(x)), left, 0)
