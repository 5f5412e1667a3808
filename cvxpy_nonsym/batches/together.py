"""One run on a stack, from which each member gets its own verdict.

The members share the steps along the central path. Newton's steps on the optimality conditions do
not couple them, so each comes out as exact as it would alone.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from cvxpy_nonsym.algorithms import predictor_corrector
from cvxpy_nonsym.algorithms.conditions import Conditions, error_of
from cvxpy_nonsym.algorithms.embedding import Iterate, Point, Stalled
from cvxpy_nonsym.algorithms.polish import (
    EXACT,
    SETTLED,
    guess_from,
    without_noise,
)
from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.batches.members import Answers, largest
from cvxpy_nonsym.batches.stack import Stack
from cvxpy_nonsym.batches.suspects import embedded, infeasible_members, unbounded_members
from cvxpy_nonsym.driver.finish import HANDOVER, RETRY, is_wanted
from cvxpy_nonsym.driver.verification import in_cones, optimality_errors
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings

MOST_ITERATIONS, LAST_HANDOVER = 60, 1e-13
MOST_FACTORS, STEPS_PER_FACTOR = 6, 4  # in one try of Newton's method
STRICT_FACTORS = 2  # after these, a member may keep the rounding of long sums
FEW = 0.02  # the share of the members that cost less to solve alone than one more try on all
RUNAWAY = 1e4  # kappa / tau, when some member has no optimum
OUTLYING = 30  # times the size of the lower quartile, for a member that holds the others up


class Together:
    """After `run`, `answers` has the members that are `solved`; `suspects` may be why not all."""

    def __init__(self, stack: Stack, settings: Settings) -> None:
        self._stack, self._settings = stack, settings
        self.answers = Answers.missing(stack.members.form, stack.members.size)
        self.solved, self.suspects = np.zeros((2, stack.members.size), bool)
        self._embedding, self._undo = embedded(stack.problem, settings)

    def run(self) -> None:
        embedding, handover = self._embedding, HANDOVER
        if not is_wanted(embedding.model, self._settings):
            self.suspects[:] = True
            return
        earlier = point = embedding.central_point()
        path = predictor_corrector.iterate(embedding, point, self._settings)
        try:
            for iterate in islice(path, MOST_ITERATIONS):
                earlier, point = point, iterate.point
                if point.kappa > RUNAWAY * point.tau:
                    break
                if (error := iterate.residuals.error) < handover:
                    self._finish(guess_from(embedding.model, point, earlier))
                    handover = RETRY * error
                    if self._few_are_left() or handover < LAST_HANDOVER:
                        break
        except Stalled:
            self._finish(guess_from(embedding.model, point, earlier))
        self.suspects = ~self.solved if self.solved.any() else self._culprits(point)

    def _few_are_left(self) -> bool:
        return bool(np.mean(~self.solved) <= FEW)

    def _finish(self, guess: Point) -> None:
        """The stack's error is its worst member's, so only the verdicts say when to give up."""
        conditions = Conditions(self._embedding, guess)
        step = conditions.projected(guess, HANDOVER)
        for factors in range(MOST_FACTORS):
            conditions.factor(1.0)  # the softest, whose factor loses the fewest digits
            for _ in range(STEPS_PER_FACTOR):
                change = conditions.estimate(step.residuals.negated)
                noise = min(error_of(step), HANDOVER)
                step = conditions.projected(step.point.moved(1.0, change), noise)
                if error_of(step) <= SETTLED:
                    break
            before = self.solved.sum()
            self._accept_exact(step, EXACT if factors >= STRICT_FACTORS else NOISE)
            is_stuck = factors >= STRICT_FACTORS and self.solved.sum() == before > 0
            if is_stuck or self.solved.all():
                return

    def _accept_exact(self, step: Iterate, bound: float) -> None:
        """A member must hold to rounding, and pass the verifier on its own data."""
        stack, tolerances = self._stack, self._settings.tolerances()
        point = without_noise(self._embedding.model, step)
        candidate = self._undo(Candidate(point.x, point.s, point.z, 1.0))
        is_exact = ~self.solved & stack.are_exact(candidate, bound)
        x, s, z = (np.where(is_exact[:, None], v, 0.0) for v in stack.solutions(candidate))
        if not (is_exact.any() and in_cones(stack.problem, stack.candidate(x, s, z), tolerances)):
            return
        kinds = stack.members.form._row_kinds()
        for k in np.flatnonzero(is_exact).tolist():
            claim = Candidate(x[k], s[k], z[k], 1.0)
            errors = optimality_errors(stack.members.unchecked(k), claim, kinds, tolerances)
            is_exact[k], self.answers.objective[k] = errors.desired <= 1, errors.objective
        found = Answers(np.full(len(x), Status.OPTIMAL, object), x, s, z, self.answers.objective)
        self.answers.enter(np.flatnonzero(is_exact), found.only(is_exact))
        self.solved |= is_exact

    def _culprits(self, point: Point) -> Mask:
        """Those without an optimum; or else those that have run off."""
        model, stack = self._embedding.model, self._stack
        if point.kappa > point.tau:
            is_infeasible = model.b @ point.z < model.q @ point.x
            find = infeasible_members if is_infeasible else unbounded_members
            if (found := find(stack, self._settings)).any():
                return found
        ray = self._undo(Candidate(point.x, point.s, point.z, 0.0))
        sizes = sum(largest(part) for part in stack.apart(*ray[:3]))
        return np.logical_not(sizes <= OUTLYING * np.quantile(np.nan_to_num(sizes), 0.25))
