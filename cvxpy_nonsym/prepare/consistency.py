"""Make redundant equalities agree, where they conflict only in the digits that were not typed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.problem import Problem

ROUNDING, TYPED_DIGITS = 1e-14, 1e-7  # conflicts between these shares of b are mended
PLAIN_CONFLICT = 1e-2  # in the caller's units: this much is real, however large b is
PROJECTIONS = 4  # each leaves a share of about the regularisation


def with_consistent_equalities(problem: Problem) -> Problem | None:
    """None if they agree already, or conflict by more than typing explains."""
    kinds = [isinstance(cone, ZeroCone) for cone in problem.cones]
    rows = np.repeat(kinds, [cone.rows for cone in problem.cones]).nonzero()[0]
    if not (rows.size and problem.q.size):
        return None
    b = problem.b.copy()
    conflict = outside_range(Matrix.from_scipy(problem.A[rows]), b[rows])
    size = max(max_abs(b[rows]), 1)
    if not ROUNDING * size < max_abs(conflict) <= min(TYPED_DIGITS * size, PLAIN_CONFLICT):
        return None
    b[rows] -= conflict
    return replace(problem, b=b)


def outside_range(A: Matrix, b: Vector) -> Vector:
    """b less the nearest Ax. Regularised, the equations for the shortest x leave that part out."""
    m, n = A.rows, A.columns
    lengths = A.absolute_products(np.ones(n), b)[0]
    lengths = np.maximum(lengths, ROUNDING**0.5 * max_abs(lengths) or 1)
    A, rest = A.scaled(1 / lengths, np.ones(n)), b / lengths
    system = NewtonSystem(Matrix(np.arange(n + 1), np.arange(n), np.ones(n), n), A, m)
    system.factor([])
    for _ in range(PROJECTIONS):
        rest -= A.times(system.estimate(np.concatenate([np.zeros(n), rest]), np.zeros(m))[:n])
    return rest * lengths
