"""The solve of a continuous problem: prepare it, make attempts, and report the best of them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.driver.attempt import Attempt, carry_out
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.recovery import Start, conclusion, next_plan
from cvxpy_nonsym.driver.resources import resources_for
from cvxpy_nonsym.driver.run import Run
from cvxpy_nonsym.driver.verification import objective_of
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.linalg.vectors import dot
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.pipeline import Prepared, preparation_settings, prepare
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.warm_start import WarmStart, take

LONGEST_PAUSE = 16
ADVICE = (
    "The problem may be on the edge of feasibility, lack a strictly feasible point, or not attain "
    "its optimum. Try bounds on the variables, a little slack in tight constraints, or looser "
    "tolerances; verbose=True shows where progress ends."
)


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


def solve_continuous(problem: Problem, settings: Settings, memory: WarmStart) -> Result:
    """Solve from what `memory` holds of a similar problem, and leave this solve's work in it."""
    progress = Progress(problem, settings)
    with resources_for(problem, settings, progress.deadline), progress.never_silent():
        problem, infinities = remove_infinities(problem)
        try:
            outcome = _best_outcome(problem, progress, memory)
        except OutOfTime:  # before any point was judged
            m, n = problem.A.shape
            origin = Candidate(np.zeros(n), np.zeros(m), np.zeros(m), 1.0)
            return progress.finish(Status.USER_LIMIT, origin, problem.constant, progress.time_out())
        return _result(problem, progress, outcome, infinities.undo(outcome.candidate))


def _best_outcome(problem: Problem, progress: Progress, memory: WarmStart) -> Outcome:
    settings = progress.settings
    kept: Kept | None = take(memory._kept)
    if kept and preparation_settings(kept.run.settings) != preparation_settings(settings):
        kept = None
    prepared = prepare(problem, settings, kept.prepared if kept else None)
    start, pause = kept.start_for(prepared.model) if kept else (None, NO_PAUSE)
    run = kept.run if kept and prepared.model.has_form_of(kept.run.model) else None
    del kept  # and with it any factor that cannot serve

    attempts: list[Attempt] = []
    try:
        while not progress.stopped and (plan := next_plan(prepared, settings, attempts, start)):
            attempt, latest = carry_out(plan, progress, run)
            attempts.append(attempt)
            if plan.model.has_form_of(prepared.model):
                run = latest
            del latest
    except OutOfTime:
        if not attempts:
            raise
        progress.time_out()
    answer, outcome = conclusion(attempts, progress.stopped)
    assert run
    memory._kept[:] = [Kept(prepared, run, answer, start, pause.after(attempts[0]))]
    return outcome


def _result(problem: Problem, progress: Progress, outcome: Outcome, found: Candidate) -> Result:
    """Certificates are scaled to b'z = -1 or |q'x| = 1, and what they leave out is NaN."""
    x, s, z, tau = found
    status, message = outcome.status, outcome.message
    worst = -math.inf if problem.maximize else math.inf
    if status.startswith("infeasible"):
        found = Candidate(x * math.nan, s * math.nan, z / -dot(problem.b, z), tau)
        objective = worst
    elif status.startswith("unbounded"):
        descent = abs(dot(problem.q, x))
        found = Candidate(x / descent, s / descent, z * math.nan, tau)
        objective = -worst
    else:
        verified = outcome.errors.objective
        objective = objective_of(problem, x) if verified is None else verified
    if status is Status.SOLVER_ERROR and progress.settings.accept_unknown:
        status = Status.OPTIMAL_INACCURATE
    elif status is Status.SOLVER_ERROR:
        message = f"{message}. {ADVICE}"
    return progress.finish(status, found, objective, message, outcome.is_polished)
