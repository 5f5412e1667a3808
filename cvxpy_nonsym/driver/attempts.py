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
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.warm_start import WarmStart, take

LONGEST_PAUSE = 16
RESTATED = "restated"


class Pause(NamedTuple):
    """What has failed is left out of the next solves, and of twice as many after each failure."""

    next_length: int
    left: int = 0

    def after_failure(self) -> Pause:
        return Pause(min(max(2 * self.next_length, 1), LONGEST_PAUSE), left=self.next_length)

    def one_later(self) -> Pause:
        return Pause(self.next_length, self.left - 1) if self.left else self


class Course(NamedTuple):
    """How a solve begins, and whether it may finish; and the pauses that are left after it."""

    start: Start | None = None
    may_finish: bool = True
    of_starts: Pause = Pause(1)
    of_finish: Pause = Pause(0)  # one failure says little about the next solve


FRESH = Course()


class Kept(NamedTuple):
    """What one solve hands to the next, and to derivatives."""

    prepared: Prepared
    run: Run  # the last on a model of the prepared one's form, for its Newton system
    answer: Attempt
    was_warm: bool  # whether a warm start succeeded
    course: Course  # of this solve

    def course_for(self, model: Model) -> Course:
        """Return that of the next solve."""
        if not model.has_form_of(self.prepared.model):
            return FRESH
        if model.has_values_of(self.prepared.model):  # the same course gives it the same bits
            return self.course
        plan, outcome = self.answer.plan, self.answer.outcome
        of_starts, of_finish = self.course.of_starts, self.course.of_finish
        if self.course.start:
            of_starts = FRESH.of_starts if self.was_warm else of_starts.after_failure()
        if outcome.is_polished:
            of_finish = FRESH.of_finish
        elif outcome.status is Status.OPTIMAL and self.run.has_finish:
            of_finish = of_finish.after_failure()
        is_usable = outcome.is_polished and plan.model is self.prepared.model and not of_starts.left
        start = Start(plan.units, outcome.point) if is_usable else None
        return Course(start, not of_finish.left, of_starts.one_later(), of_finish.one_later())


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
        self._course = kept.course_for(prepared.model) if kept else FRESH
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
        was_warm = bool(self._made[0].plan.start) and self._made[0].outcome.is_polished
        self._memory._kept[:] = [Kept(self.prepared, self._run, answer, was_warm, self._course)]
        return outcome

    def _make_next(self) -> bool:
        progress, made = self._progress, self._made
        if made and progress.stopped:
            return False
        try:
            if not (plan := next_plan(self.prepared, progress.settings, made, self._course.start)):
                return False
            if self._reason and not made:
                plan = plan._replace(name=RESTATED, reason=self._reason)
            attempt, run = carry_out(plan, progress, self._run, may_finish=self._course.may_finish)
        except OutOfTime:
            if not made:
                raise
            progress.time_out()
            return False
        made.append(attempt)
        if plan.model.has_form_of(self.prepared.model):
            self._run = run
        return True
