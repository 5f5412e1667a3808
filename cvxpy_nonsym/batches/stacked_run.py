"""One run on a stack, from which each member gets its own verdict.

The members share the steps along the central path. Newton's steps on the optimality conditions do
not couple them, so each comes out as exact as it would alone.
"""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Iterate, Point
from cvxpy_nonsym.algorithms.polish import (
    Patience,
    entries_that_lost_digits,
    inexact_entries,
    without_noise,
)
from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.batches.members import Answers, largest
from cvxpy_nonsym.batches.stack import Stack
from cvxpy_nonsym.batches.without_optimum import infeasible_members, unbounded_members
from cvxpy_nonsym.driver.restating import invites_doubt
from cvxpy_nonsym.driver.run import Rule, first_run
from cvxpy_nonsym.driver.verification import in_cones, optimality_errors
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings

MOST_ITERATIONS, LAST_ERROR = 80, 1e-12
FEW = 0.02  # the share of the members that cost less to solve alone than one more try on all
RUNAWAY = 1e4  # kappa / tau, when some member has no optimum
OUTLYING = 30  # times the size of the lower quartile, for a member that holds the others up


class StackedRun(Rule):
    """After `solve`, `answers` has the members that are `solved`."""

    # The stack's error is its worst member's, which says little of the others.
    first_try = 1e-6
    patience = Patience(first_error=math.inf, steps=6, idle_steps=3, growth=math.inf)

    def __init__(self, stack: Stack, settings: Settings) -> None:
        self._stack, self._settings = stack, settings
        self._run, self._steps = first_run(stack.problem, settings)
        self.answers = Answers.missing(stack.members.form, stack.members.size)
        self.solved = np.zeros(stack.members.size, bool)

    def solve(self) -> Mask:
        """Return which members to leave out of another stack: all the unsolved, or the cause."""
        run = self._run
        if not run.has_finish:
            return ~self.solved
        run.follow(run.path(), self, MOST_ITERATIONS)
        if run.last.tau > run.last.kappa:
            run.finish_from_interior(run.last, self)
        return ~self.solved if self.solved.any() else self._in_the_way(run.last)

    def stops_at(self, iterate: Iterate) -> bool:
        point = iterate.point
        return point.kappa > RUNAWAY * point.tau or iterate.residuals.error < LAST_ERROR

    def accepts(self, iterate: Iterate) -> bool:
        """Enter the members that hold to rounding and pass the verifier on their own data."""
        stack, tolerances = self._stack, self._settings.tolerances
        x, s, z = stack.solutions(self._steps.undo(self._exact_part(iterate)))
        is_new = ~self.solved & np.isfinite(largest(x) + largest(s) + largest(z))
        x[~is_new] = s[~is_new] = z[~is_new] = 0
        if in_cones(stack.problem, stack.candidate(x, s, z), tolerances):
            found = Answers(np.full(len(x), Status.OPTIMAL, object), x, s, z, np.empty(len(x)))
            for k in np.flatnonzero(is_new).tolist():
                claim = Candidate(x[k], s[k], z[k], 1.0)
                member = stack.members.unchecked(k)
                errors = optimality_errors(member, claim, tolerances)
                is_new[k] = errors.desired <= 1 and not invites_doubt(member, claim, errors)
                found.objective[k] = errors.objective
            self.answers.enter(np.flatnonzero(is_new), found.only(is_new))
            self.solved |= is_new
        return bool(np.mean(~self.solved) <= FEW)

    def _exact_part(self, iterate: Iterate) -> Candidate:
        """Return the solution, with NaN where an equation does not hold to rounding.

        Each member has a size of about one, so a larger size is another member's and no excuse.
        """
        model = self._run.embedding.model
        point, n = without_noise(model, iterate), model.q.size
        is_inexact = inexact_entries(model, iterate, min(iterate.residuals.dual_size, 1), 1.0)
        is_inexact |= entries_that_lost_digits(model, iterate)
        point.x[is_inexact[:n]] = point.s[is_inexact[n:]] = np.nan
        return Candidate(point.x, point.s, point.z, 1.0)

    def _in_the_way(self, point: Point) -> Mask:
        """Return the members without an optimum; or else those that have run off."""
        model, stack = self._run.embedding.model, self._stack
        if point.kappa > point.tau:
            is_infeasible = model.b @ point.z < model.q @ point.x
            find = infeasible_members if is_infeasible else unbounded_members
            if (found := find(stack, self._settings)).any():
                return found
        ray = self._steps.undo(Candidate(point.x, point.s, point.z, 0.0))
        sizes = sum(largest(part) for part in stack.apart(ray.x, ray.s, ray.z))
        return np.logical_not(sizes <= OUTLYING * np.quantile(np.nan_to_num(sizes), 0.25))
