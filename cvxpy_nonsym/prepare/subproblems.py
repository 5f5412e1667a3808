"""Parts of a problem: those on which its two kinds of certificate depend, and its main entries."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.reformulation.convexity import convex_part
from cvxpy_nonsym.prepare.step import Step
from cvxpy_nonsym.problem import Problem


def constraints_only(problem: Problem) -> Problem:
    """Infeasible exactly when `problem` is, with the same certificates."""
    return Problem(np.zeros(problem.q.size), problem.A, problem.b, problem.cones)


def directions_only(problem: Problem) -> tuple[Problem, Step]:
    """Unbounded exactly when `problem` has a ray of descent: b is 0, and Px = 0 a constraint."""
    m = problem.b.size
    A = problem.A
    if problem.P is not None:
        P = Matrix.from_scipy(-problem.P if problem.maximize else problem.P)
        P = convex_part(P, problem.q)
        # At full size, or the row of a variable in small units would be read as noise.
        _, exponents = np.frexp(P.row_summaries()[1])
        A = sp.vstack([A, sp.diags_array(np.ldexp(1.0, 1 - exponents.clip(-1000))) @ P.to_scipy()])
    cones = (*problem.cones, ZeroCone(A.shape[0] - m))

    def undo(candidate: Candidate) -> Candidate:
        return Candidate(candidate.x, candidate.s[:m], candidate.z[:m], candidate.tau)

    rays = Problem(problem.q, A, np.zeros(A.shape[0]), cones, maximize=problem.maximize)
    return rays, Step(undo)


def main_entries_only(problem: Problem) -> Problem | None:
    """Less the entries of A that are rounding beside both their row and their column, if any."""
    A = problem.A.tocoo()
    sizes, by_row, by_column = abs(A.data), np.zeros(A.shape[0]), np.zeros(A.shape[1])
    np.maximum.at(by_row, A.row, sizes)
    np.maximum.at(by_column, A.col, sizes)
    stays = sizes > NOISE * np.minimum(by_row[A.row], by_column[A.col])
    kept = sp.csc_array((A.data[stays], (A.row[stays], A.col[stays])), A.shape)
    return replace(problem, A=kept) if sizes[~stays].any() else None
