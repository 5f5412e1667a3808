"""The attempts at one statement of a problem, and the work that they leave for the next solve."""

from __future__ import annotations

from typing import NamedTuple

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.driver.attempt import Attempt, carry_out
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.recovery import Start, conclusion, next_plan
from cvxpy_nonsym.driver.run import Run
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.pipeline import Prepared, preparation_settings, prepare
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.warm_start import WarmStart, take

LONGEST_PAUSE = 16
RESTATED = "restated"


class Pause(NamedTuple):
    """After a warm start has failed, the next solves start cold, and twice as many each time."""

    length: int = 0
    left: int = 0

    def after(self, first: Attempt) -> Pause:
        """Return what holds after a solve that began with this attempt."""
        if not first.plan.start:
            return self
        if first.outcome.is_polished:
            return NO_PAUSE
        length = min(2 * self.length or 1, LONGEST_PAUSE)
        return Pause(length, left=length)


NO_PAUSE = Pause()


class Kept(NamedTuple):
    """What one solve hands to the next, and to derivatives."""

    prepared: Prepared
    run: Run  # the last on a model of the prepared one's form, for its Newton system
    answer: Attempt
    start: Start | None  # of this solve
    pause: Pause

    def start_for(self, model: Model) -> tuple[Start | None, Pause]:
        """Return where the next solve starts, and what is then left of the pause."""
        if not model.has_form_of(self.prepared.model):
            return None, NO_PAUSE
        if model.has_values_of(self.prepared.model):  # the same start gives it the same bits
            return self.start, self.pause
        if self.pause.left:
            return None, Pause(self.pause.length, self.pause.left - 1)
        plan, outcome = self.answer.plan, self.answer.outcome
        is_usable = outcome.is_polished and plan.model is self.prepared.model
        return Start(plan.units, outcome.point) if is_usable else None, self.pause


class Attempts:
    """They start from what `memory` holds of a similar problem.

    If the problem restates another, the first is recorded as that, with the `reason`.
    """

    def __init__(
        self, problem: Problem, progress: Progress, memory: WarmStart, reason: str | None = None
    ) -> None:
        self._progress, self._memory, self._reason = progress, memory, reason
        settings = progress.settings
        kept: Kept | None = take(memory._kept)
        if kept and preparation_settings(kept.run.settings) != preparation_settings(settings):
            kept = None
        self.prepared = prepared = prepare(problem, settings, kept.prepared if kept else None)
        self._start, self._pause = kept.start_for(prepared.model) if kept else (None, NO_PAUSE)
        self._run = kept.run if kept and prepared.model.has_form_of(kept.run.model) else None
        self._made: list[Attempt] = []

    def first(self) -> Outcome:
        """Return the outcome of a warm start that succeeds, or else of a cold one."""
        self._make_next()
        if self._made[0].plan.start and not self._made[0].outcome.is_polished:
            self._make_next()
        return self._made[-1].outcome

    def best(self) -> Outcome:
        """Make whatever others those call for, and return what all of them support."""
        while self._make_next():
            pass
        return self.so_far()

    def so_far(self) -> Outcome:
        """Return what the attempts so far support, and leave their work in the memory."""
        answer, outcome = conclusion(self._made, self._progress.stopped)
        assert self._run
        pause = self._pause.after(self._made[0])
        self._memory._kept[:] = [Kept(self.prepared, self._run, answer, self._start, pause)]
        return outcome

    def _make_next(self) -> bool:
        progress, made = self._progress, self._made
        if made and progress.stopped:
            return False
        try:
            if not (plan := next_plan(self.prepared, progress.settings, made, self._start)):
                return False
            if self._reason and not made:
                plan = plan._replace(name=RESTATED, reason=self._reason)
            attempt, run = carry_out(plan, progress, self._run)
        except OutOfTime:
            if not made:
                raise
            progress.time_out()
            return False
        made.append(attempt)
        if plan.model.has_form_of(self.prepared.model):
            self._run = run
        return True
