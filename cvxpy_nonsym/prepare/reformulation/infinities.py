"""Infinite right-hand sides become rows that say the same in finite numbers."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.linalg.vectors import all_finite
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import UNCHANGED, Step
from cvxpy_nonsym.problem import Problem


def remove_infinities(problem: Problem) -> tuple[Problem, Step]:
    """a'x <= inf becomes 0 <= 1; a'x <= -inf and a'x = inf become 0 <= -1 and 0 = 1."""
    if all_finite(problem.b):
        return problem, UNCHANGED
    infinite = np.isinf(problem.b)
    misplaced = infinite & (problem._row_kinds == RowKind.CURVED)
    if misplaced.any():
        raise ValueError(
            f"b[{misplaced.argmax()}] is infinite in a nonlinear cone; leave that cone out"
        )
    finite = Problem(
        problem.q,
        sp.diags_array((~infinite).astype(float)) @ problem.A,
        np.where(infinite, np.sign(problem.b), problem.b),
        problem.cones,
        problem.P,
        constant=problem.constant,
        maximize=problem.maximize,
    )
    slack = (problem.b == np.inf) & (problem._row_kinds == RowKind.INEQUALITY)

    def undo(candidate: Candidate) -> Candidate:
        s = np.where(slack, np.inf, candidate.s) if candidate.tau else candidate.s
        return candidate._replace(s=s, z=np.where(slack, 0, candidate.z))

    def forward(solution: Candidate) -> Candidate:
        return solution._replace(s=np.where(slack, 1.0, solution.s))

    return finite, Step(undo, forward)
