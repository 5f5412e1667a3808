"""Equal shares of a multiplier for equalities that repeat each other.

Presolve keeps one of them, and the others get zero. That is a correct dual, but an equality between
symmetric matrices should have a symmetric one.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.step import Step, tidying


def share_among_twins(model: Model) -> Step:
    """Rows are twins if they agree, up to sign, on two random vectors."""
    count = model.cones.equalities
    A: Matrix = model.A.take_rows(np.arange(count))
    probes = np.random.default_rng(0).uniform(1, 2, (2, A.columns))
    first, second = map(A.times, probes)
    signs, order = np.where(first < 0, -1.0, 1.0), np.argsort(abs(first))
    noise = ACCUMULATED * A.absolute_products(probes[0], signs)[0][order]
    apart = np.maximum(*(abs(np.diff((signs * v)[order])) for v in (first, second))) >= noise[1:]
    group = np.empty(count, np.intp)
    group[order] = np.concatenate([[0], apart.cumsum()])
    shares = signs / np.bincount(group)[group]

    def undo(candidate: Candidate) -> Candidate:
        z = candidate.z.copy()
        z[:count] = shares * np.bincount(group, signs * z[:count])[group]
        return candidate._replace(z=z) if candidate.tau else candidate

    return tidying(undo)
