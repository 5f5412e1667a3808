"""A run within a solve: its plan, its rule, and what it leaves to plan the next from."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

from cvxpy_nonsym.algorithms.embedding import Iterate, Point
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.registry import algorithm_named
from cvxpy_nonsym.algorithms.termination import Termination
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.run import Rule, Run
from cvxpy_nonsym.driver.verification import DESIRED_OBJECTIVE, verify
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.linalg.vectors import scaled
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.step import Steps
from cvxpy_nonsym.prepare.units.equilibrate import Units
from cvxpy_nonsym.prepare.units.faint_parts import has_faint_part
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status

MARK_FALL = 1e-4
NEARLY_EXACT = 1e-8  # the backward error of a point of the finish that is worth verifying


class Plan(NamedTuple):
    """Run on `model` in these `units`. The `steps` lead there from the `problem`, which judges."""

    name: str
    reason: str
    problem: Problem
    model: Model
    steps: Steps
    units: Units
    seeks_certificate: bool = False  # the model is good for nothing else
    start: Point | None = None  # the solution of a similar model, or of this one in other units
    most_iterations: int | None = None
    is_restart: bool = False

    @property
    def is_warm_start(self) -> bool:
        return self.start is not None and not self.is_restart


class Attempt(NamedTuple):
    """On the way to a certificate, `earlier` is at least one `MARK_FALL` of mu before `last`."""

    plan: Plan
    outcome: Outcome
    iterations: int
    earlier: Point
    last: Point
    run: Run | None = None  # if it polished a solution; its factor then gives derivatives


def carry_out(
    plan: Plan, progress: Progress, earlier: Run | None, *, may_finish: bool = True
) -> tuple[Attempt, Run]:
    """Make the run that the plan asks for, with what it can use of an `earlier` one."""
    progress.begin(plan.name, plan.reason)
    run = Run(
        plan.model, plan.units, progress.settings, earlier,
        careful=plan.is_restart, may_finish=may_finish and not plan.seeks_certificate,
    )  # fmt: skip
    progress.follow(run.embedding.system)
    rule = _UntilProven(plan, run, progress)
    try:
        outcome = _from_solution(run, rule, plan.start) if plan.start else _from_centre(run, rule)
    except OutOfTime:
        outcome = rule.termination.conclude(progress.time_out(), by_user=True)
    if outcome.status is Status.OPTIMAL:
        model, x = run.embedding.model, scaled(1 / outcome.point.tau, outcome.point.x)
        if has_faint_part(model.A, model.b, plan.model.b, x):
            outcome = outcome._replace(has_faint_part=True)
    progress.end(outcome.status, run.embedding.system)
    marked = rule.marks[0].point if rule.marks else run.last
    polishing_run = run if outcome.is_polished else None
    return Attempt(plan, outcome, run.iterations, marked, run.last, polishing_run), run


class _UntilProven(Rule):
    """Records each point, and stops at the first `outcome` that holds on the caller's data."""

    def __init__(self, plan: Plan, run: Run, progress: Progress) -> None:
        self.plan, self.progress, self._run = plan, progress, run
        self._first = progress.iterations
        self._unit, self._constant = run.embedding.model.unit, run.embedding.model.constant
        restore, check = plan.steps.then(run.rescaling).undo, partial(verify, plan.problem)
        self.termination = Termination(run.embedding, run.settings, restore, check)
        self.budget = plan.most_iterations or math.inf
        self.outcome: Outcome | None = None
        self._nearest: Iterate | None = None  # of the finish's points
        self.marks: list[Iterate] = []  # the last two points that mu has fallen far between

    def note(self, iterate: Iterate) -> None:
        progress, point = self.progress, iterate.point
        number = self._first + self._run.iterations
        progress.record(iterate.row(number, progress.seconds(), self._unit, self._constant))
        self.is_interrupted = progress.stopped is not None
        if not iterate.mu:
            nearest = self._nearest.residuals.backward_error if self._nearest else NEARLY_EXACT
            if iterate.residuals.backward_error < nearest:
                self._nearest = iterate
        elif point.kappa > point.tau:
            marks = self.marks
            if not (marks and iterate.mu > MARK_FALL * marks[-1].mu):
                self.marks = [*marks[-1:], iterate]

    def stops_at(self, iterate: Iterate) -> bool:
        if self.outcome:  # the run has gone on, for the finish's sake alone
            return False
        self.outcome = self.termination.judge(iterate)
        return self.outcome is not None

    def accepts(self, iterate: Iterate) -> bool:
        polished = self.termination.judge_polished(iterate)
        self.outcome = polished or self.outcome
        return polished is not None

    def best_outcome(self) -> Outcome:
        """Where the finish fell short, its best point has true zeros, and may be no worse."""
        outcome = self.outcome
        assert outcome
        if outcome.is_polished or outcome.status is not Status.OPTIMAL or not self._nearest:
            return outcome
        on_faces = self.termination.judge_on_faces(self._nearest)
        if not (on_faces and on_faces.rank <= outcome.rank):
            return outcome
        # Only the interior point's gap bounds the objective's error to more than first order.
        value, own = outcome.errors.objective, on_faces.errors.objective
        assert value is not None and own is not None
        allowed = DESIRED_OBJECTIVE * self._run.settings.tolerances.gap(abs(value))
        return on_faces if abs(own - value) <= allowed else outcome


def _from_solution(run: Run, rule: _UntilProven, start: Point) -> Outcome:
    run.finish_from_solution(start, rule)
    return rule.outcome or rule.termination.failure(start, "Newton's method did not converge")


def _from_centre(run: Run, rule: _UntilProven) -> Outcome:
    """Follow the path until the rule is met. Near an optimum, the finish gets some more tries."""
    path, limit = run.path(), min(rule.budget, _iteration_limit(run))
    ending = run.follow(path, rule, limit)
    outcome, stopped = rule.outcome, rule.progress.stopped
    if stopped and not (outcome and outcome.is_final):
        return rule.termination.conclude(stopped, by_user=True)
    if not outcome:
        assert ending
        outcome = rule.outcome = rule.termination.conclude(ending)
    if outcome.is_polished or not (outcome.is_near_optimal and run.has_finish):
        return outcome
    limit = 0 if ending else min(limit, run.limit_for_finish())
    goes_on = run.iterations < limit and not rule.is_interrupted
    is_finished = not (run.tried and goes_on) and run.finish_from_interior(outcome.point, rule)
    if goes_on and not is_finished and run.follow(path, rule, limit):
        run.finish_from_interior(run.last, rule)
    return rule.best_outcome()


def _iteration_limit(run: Run) -> float:
    settings = run.settings
    if settings.max_iter is not None:  # which `Progress` counts over all the runs
        return math.inf
    return algorithm_named(settings.algorithm).iteration_limit(run.embedding, settings)
