"""A problem with some of its rows left out, or in other units. No row changes its place."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.linalg.compressed import copy_of
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import Change, Step
from cvxpy_nonsym.problem import Problem


def with_rows_scaled(problem: Problem, rows: Indices, factors: Vector) -> tuple[Problem, Step]:
    """A factor of zero leaves the row out: it becomes 0 = 0, 0 <= 1, or a 0 in its cone."""
    weights = np.ones(problem.b.size)
    weights[rows] = factors
    is_out = weights == 0
    is_slack = is_out & (problem._row_kinds == RowKind.INEQUALITY)
    is_curved = is_out & (problem._row_kinds == RowKind.CURVED)
    A = copy_of(problem.A)
    A.data *= weights[A.indices]
    A.eliminate_zeros()

    def undo(candidate: Candidate) -> Candidate:
        x, s, z, tau = candidate
        s = np.divide(s, weights, out=np.zeros(s.size), where=~is_out)
        if is_slack.any() or is_curved.any():
            slack = tau * problem.b - problem.A @ x
            s[is_slack], s[is_curved] = np.maximum(slack[is_slack], 0), slack[is_curved]
        return Candidate(x, s, weights * z, tau)

    def changed(dual: Vector, primal: Vector) -> Change:
        return Change(dual, weights * primal, lambda dx, dz: (dx, weights * dz))

    b = np.where(is_slack, 1, weights * problem.b)
    return problem._unchecked(A=A, b=b), Step(undo, changed=changed)


def without_rows(problem: Problem, rows: Indices) -> tuple[Problem, Step]:
    return with_rows_scaled(problem, rows, np.zeros(rows.size))
