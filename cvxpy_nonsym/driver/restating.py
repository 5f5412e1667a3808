"""The outcome of a continuous problem: that of its own attempts, or of a restatement of it."""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.algorithms.outcome import UNCHECKED, Outcome
from cvxpy_nonsym.algorithms.polish import WIDE_SPREAD
from cvxpy_nonsym.algorithms.termination import LOST
from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.driver.attempts import Attempts
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.restatements.dependence import VAST_CONDITION, drop_implied_rows
from cvxpy_nonsym.driver.restatements.forced_zeros import fix_forced_zeros
from cvxpy_nonsym.driver.restatements.limits import drop_vast_limits
from cvxpy_nonsym.driver.restatements.noise import restore_faint_rows
from cvxpy_nonsym.driver.restatements.prices import (
    hold_what_is_priced,
    may_hide_costs,
    prohibitive_prices,
)
from cvxpy_nonsym.driver.restatements.protocol import Restatement
from cvxpy_nonsym.driver.verification import verify
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.linalg.vectors import spread
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.subproblems import constraints_only
from cvxpy_nonsym.prepare.units.faint_parts import has_faint_part
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.warm_start import WarmStart

# The problem that one of them makes may be restated by those after it. Prices are listed twice,
# since they may have two levels.
RESTATEMENTS: tuple[Restatement, ...] = (
    restore_faint_rows, hold_what_is_priced, hold_what_is_priced, drop_vast_limits,
    drop_implied_rows, fix_forced_zeros,
)  # fmt: skip
CONSTRAINTS_ALONE = "the constraints alone may be in conflict"
FEWER_DIGITS = "a restatement is solved, but the data as given allow no more digits"


def best_outcome(problem: Problem, progress: Progress, memory: WarmStart) -> Outcome:
    """Raise OutOfTime if the time ends before any point is judged."""
    statement = Statement(Attempts(problem, progress, memory), progress, RESTATEMENTS)
    statement.settle()
    statement.ask_constraints_alone()
    outcome, faint = statement.outcome, statement.faint
    if faint and outcome.status is not Status.USER_LIMIT:
        return outcome._replace(warnings=(*outcome.warnings, *faint.warnings(outcome.candidate)))
    return outcome


def invites_doubt(problem: Problem, solution: Candidate, errors: Errors) -> bool:
    """Whether a solve would go on from this solution, though it meets the tolerances."""
    A, b = problem.A, problem.b
    is_wide = max(spread(b), spread(A.data)) > WIDE_SPREAD
    is_faint = is_wide and has_faint_part(Matrix.by_rows(A), b, b, solution.x)
    return is_faint or _invites_restating(problem, errors)


def _invites_restating(problem: Problem, errors: Errors) -> bool:
    has_prices = may_hide_costs(problem, errors.objective) and prohibitive_prices(problem).any()
    return bool(has_prices) or errors.condition > VAST_CONDITION


class Statement:
    """The caller's problem or a restatement of it, as a `Case`. Its first attempt is made at once.

    A solve of another problem raises OutOfTime at any of the caller's limits.
    """

    def __init__(
        self, attempts: Attempts, progress: Progress, restatements: tuple[Restatement, ...]
    ) -> None:
        self._attempts, self._progress = attempts, progress
        self._restatements = self._later = restatements
        self.problem, self.faint = attempts.prepared.problem, attempts.prepared.faint
        self.outcome = attempts.first()

    def settle(self) -> None:
        """Restatements come before restarts: they remove a cause, where a restart may avoid it."""
        first, found = self.outcome, []
        is_plain = first.status is Status.OPTIMAL and not first.falls_short
        is_due = not is_plain or _invites_restating(self.problem, first.errors)
        for restate in dict.fromkeys(self._restatements) if is_due else ():
            if outcome := self._restated(restate):
                found.append(outcome)
                if outcome.warnings or not outcome.falls_short:
                    self._attempts.so_far()
                    break
        else:
            outcome = self._attempts.best()
            if found and outcome.status is not Status.USER_LIMIT:
                outcome = min(outcome, *found, key=lambda other: other.rank)
        self.outcome = outcome
        # A later attempt may rest on the data's last digits, though the first did not show them.
        is_later = outcome.candidate is not first.candidate and not outcome.warnings
        if is_later and drop_implied_rows in self._restatements:
            agreed = self._restated(drop_implied_rows)
            self.outcome = agreed if agreed and agreed.warnings else outcome

    def ask_constraints_alone(self) -> None:
        """An objective can keep the iterates from a certificate, which does not depend on it."""
        problem, failed, progress = self.problem, self.outcome, self._progress
        if failed.status not in (Status.SOLVER_ERROR, Status.INFEASIBLE_INACCURATE):
            return
        if problem.P is None and not problem.q.any():
            return
        self._later = self._restatements
        try:
            alone = self.solve(constraints_only(problem), CONSTRAINTS_ALONE)
        except OutOfTime:
            if failed.status is Status.SOLVER_ERROR:
                limit = progress.stopped or progress.time_out()
                self.outcome = failed._replace(status=Status.USER_LIMIT, message=limit)
            return
        if alone.status.startswith("infeasible"):
            self.outcome = min(failed, alone, key=lambda outcome: outcome.rank)
        elif alone.status is Status.OPTIMAL and failed.status is Status.SOLVER_ERROR:
            message = f"the constraints can be met, but {failed.message}"
            self.outcome = failed._replace(message=message)

    def rows_that_count(self) -> Mask:
        counts = np.ones(self.problem.b.size, bool)
        if self.faint:
            counts[self.faint.rows] = ~self.faint.is_noise
        return counts

    def solve(self, other: Problem, reason: str) -> Outcome:
        statement = self._begun(other, reason)
        statement.settle()
        return _within_limits(statement.outcome)

    def try_once(self, other: Problem, reason: str) -> Outcome:
        statement = self._begun(other, reason)
        is_answer = statement.outcome.status is Status.OPTIMAL
        return _within_limits(statement._attempts.best() if is_answer else statement.outcome)

    def checked(self, outcome: Outcome) -> Outcome:
        if outcome.status is Status.SOLVER_ERROR:
            return outcome._replace(errors=UNCHECKED, message="")
        settings, found = self._progress.settings, outcome.candidate
        # The rows that it kept have passed the test of offsets, and the others may be typed short.
        plain = settings.tolerances._replace(offset=math.inf)
        looser = settings.reduced_tolerances._replace(offset=math.inf)
        outcome = outcome._replace(errors=verify(self.problem, found, plain))
        if outcome.errors.required <= 1:
            return outcome
        reduced = verify(self.problem, found, looser)
        if reduced.required <= 1:
            status = Status(outcome.status.removesuffix("_inaccurate") + "_inaccurate")
            return outcome._replace(status=status, message=FEWER_DIGITS, is_polished=False)
        message = LOST if reduced.named.get("rounding", 0) > 1 else ""
        return outcome._replace(status=Status.SOLVER_ERROR, message=message, is_polished=False)

    def _restated(self, restate: Restatement) -> Outcome | None:
        """Return None unless it applies, and either claims something or knows why it cannot."""
        if self._progress.stopped:
            return None
        self._later = self._restatements[self._restatements.index(restate) + 1 :]
        try:
            outcome = restate(self)
        except OutOfTime:
            return None
        if outcome and outcome.status is Status.SOLVER_ERROR and outcome.message is not LOST:
            return None
        return outcome

    def _begun(self, other: Problem, reason: str) -> Statement:
        if self._progress.stopped:
            raise OutOfTime
        attempts = Attempts(other, self._progress, WarmStart(), reason)
        return Statement(attempts, self._progress, self._later)


def _within_limits(outcome: Outcome) -> Outcome:
    if outcome.status is Status.USER_LIMIT:
        raise OutOfTime
    return outcome
