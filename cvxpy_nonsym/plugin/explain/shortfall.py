"""By how much one member of a conflict must be eased, alone, for the whole set to hold.

Easing an entry is giving its marker a value. A member's shortfall is the least bound on its
markers' magnitudes under which the set is feasible.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import PSD, SOC

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.plugin.explain.linear import Solve
from cvxpy_nonsym.plugin.explain.marked import ENTRYWISE, MarkedModel, Origin, Requirement
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status

LARGEST_ERROR = 1e-3  # relative; a report prints two or three digits


def can_be_eased(requirement: Requirement) -> bool:
    """Not an atom's domain, and not where one number has no plain meaning."""
    constraint = requirement.constraint
    if requirement.origin is Origin.DOMAIN:
        return False
    if type(constraint) in ENTRYWISE:
        return all(side.is_real() for side in constraint.args)
    return type(constraint) in (SOC, PSD)


class Shortfalls:
    """Of the set `kept`. If that is linear with a sole `certificate`, they take no solve."""

    def __init__(
        self, model: MarkedModel, kept: Mask, certificate: Vector | None, solve: Solve
    ) -> None:
        self._problem, rows = model.feasibility(kept)
        self._marks, self._solve = model.marks[rows], solve
        self._prices = None
        if certificate is not None:
            self._prices = np.abs(self._marks.T @ certificate / (self._problem.b @ certificate))

    def of(self, entries: Indices) -> float | None:
        """None if easing these entries is not found to help."""
        if self._prices is not None:
            return float(1 / self._prices[entries].sum())
        problem, each = self._problem, sp.eye_array(entries.size)
        bound = sp.csc_array(-np.ones((entries.size, 1)))
        A = sp.block_array(
            [[problem.A, self._marks[:, entries], None], [None, each, bound], [None, -each, bound]]
        )
        b = np.r_[problem.b, np.zeros(2 * entries.size)]
        cost = np.r_[np.zeros(A.shape[1] - 1), 1]
        result = self._solve(
            Problem(cost, A, b, [*problem.cones, NonnegativeCone(2 * entries.size)])
        )
        if result.status is not Status.OPTIMAL:
            return None
        # Where no amount is enough, as for log(x) >= 1 at x = 0, rounding alone sets the value.
        error = np.abs(result.z) @ np.abs(np.nan_to_num(A @ result.x + result.s - b))
        return result.objective if error < LARGEST_ERROR * result.objective else None
