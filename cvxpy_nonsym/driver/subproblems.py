"""The parts of a problem on which its two kinds of certificate depend."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.undo import Undo
from cvxpy_nonsym.problem import Cone, Problem


def constraints_only(problem: Problem) -> Problem:
    """Infeasible exactly when `problem` is, with the same certificates."""
    return Problem(np.zeros(problem.q.size), problem.A, problem.b, problem.cones)


def directions_only(problem: Problem) -> tuple[Problem, Undo]:
    """Unbounded exactly when `problem` has a ray of descent: b is 0, and Px = 0 a constraint."""
    m = problem.b.size
    A = problem.A if problem.P is None else sp.vstack([problem.A, problem.P])
    cones = (*problem.cones, ZeroCone(A.shape[0] - m))

    def undo(candidate: Candidate) -> Candidate:
        return Candidate(candidate.x, candidate.s[:m], candidate.z[:m], candidate.tau)

    return Problem(problem.q, A, np.zeros(A.shape[0]), cones, maximize=problem.maximize), undo


def without_exponentials(problem: Problem, z: Vector) -> tuple[Problem, Undo]:
    """The constraints alone, with y >= 0 for each exponential cone whose last multiplier is zero.

    That is a relaxation, so a certificate for it is one for `problem`.
    """
    cones: list[Cone] = []
    kept, row = [], 0
    for cone in problem.cones:
        rows = np.arange(row, row := row + cone.rows)
        if isinstance(cone, ExponentialCone):
            triples, stays = rows.reshape(-1, 3), z[rows[2::3]] != 0
            cones += [ExponentialCone(int(stays.sum())), NonnegativeCone(int((~stays).sum()))]
            kept += [triples[stays].ravel(), triples[~stays, 1]]
        else:
            cones.append(cone)
            kept.append(rows)
    rows = np.concatenate(kept)

    def undo(candidate: Candidate) -> Candidate:
        s, z = np.zeros((2, row))
        s[rows], z[rows] = candidate.s, candidate.z
        return Candidate(candidate.x, s, z, candidate.tau)

    return Problem(np.zeros(problem.q.size), problem.A[rows], problem.b[rows], cones), undo
