"""One run of the algorithm: its plan, its loop, and what it leaves to plan the next from."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

from cvxpy_nonsym.algorithms.conditions import Conditions
from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point, Stalled
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.registry import algorithm_named
from cvxpy_nonsym.algorithms.starts import stationary_point
from cvxpy_nonsym.algorithms.termination import Termination
from cvxpy_nonsym.driver.finish import Finish
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.verification import verify
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.step import Undo, in_reverse
from cvxpy_nonsym.prepare.units.equilibrate import Units, rescale
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Iteration

MARK_FALL = 1e-4


class Plan(NamedTuple):
    """Run on `model` in these `units`; `undo` leads back to the `problem` that judges claims."""

    name: str
    reason: str
    problem: Problem
    model: Model
    undo: Undo
    units: Units
    seeks_certificate: bool = False  # the model is good for nothing else
    start: Point | None = None  # the solution of a similar model
    most_iterations: int | None = None
    is_restart: bool = False


class Run(NamedTuple):
    """On the way to a certificate, `earlier` is at least one `MARK_FALL` of mu before `last`."""

    plan: Plan
    outcome: Outcome
    iterations: int
    earlier: Point
    last: Point
    conditions: Conditions | None = None  # at a polished solution


def carry_out(plan: Plan, system: NewtonSystem, progress: Progress) -> Run:
    first, settings = progress.iterations, progress.settings
    progress.begin(plan.name, plan.reason)
    model, undo = rescale(plan.model, plan.units)
    embedding = Embedding(model, progress.follow(system), careful=plan.is_restart)
    undo = in_reverse([plan.undo, undo])
    termination = Termination(embedding, settings, undo, partial(verify, plan.problem))
    finish = Finish(embedding, termination, progress, plan.seeks_certificate)
    path = _Path(plan, embedding, termination, progress)
    try:
        outcome = finish.from_solution(plan.start) if plan.start else _follow(path, finish)
    except OutOfTime:
        outcome = termination.conclude(progress.time_out(), by_user=True)
    progress.end(outcome.status, system)
    conditions = finish.conditions if outcome.is_polished else None
    earlier = path.marks[0].point if path.marks else path.last
    return Run(plan, outcome, progress.iterations - first, earlier, path.last, conditions)


class _Path:
    """The algorithm's iterates, each recorded, until it stalls or a limit is reached."""

    def __init__(
        self, plan: Plan, embedding: Embedding, termination: Termination, progress: Progress
    ) -> None:
        self._plan, self._embedding = plan, embedding
        self.termination, self.progress = termination, progress
        self.previous = self.last = plan.start or embedding.central_point()
        self.marks: list[Iterate] = []
        self.ending = "the algorithm ended"

    def __iter__(self) -> Iterator[tuple[Iterate, Iteration]]:
        embedding, progress, settings = self._embedding, self.progress, self.progress.settings
        algorithm, first = algorithm_named(settings.algorithm), progress.iterations
        limit = self._plan.most_iterations or math.inf
        if settings.max_iter is None:
            limit = min(limit, algorithm.iteration_limit(embedding, settings))
        if not embedding.cones.parts and settings.algorithm == "predictor_corrector":
            self.last = stationary_point(embedding) or self.last
        try:
            for steps, iterate in enumerate(algorithm.iterate(embedding, self.last, settings)):
                number = progress.iterations + (steps > 0)
                progress.record(
                    row := self.termination.measure(iterate, number, progress.seconds())
                )
                self.previous, self.last, marks = self.last, iterate.point, self.marks
                if row.kappa > row.tau and not (marks and row.mu > MARK_FALL * marks[-1].mu):
                    self.marks = [*marks[-1:], iterate]
                yield iterate, row
                if progress.stopped or progress.iterations - first >= limit:
                    self.ending = f"{limit} iterations did not meet the tolerances"
                    return
        except Stalled as stall:
            self.ending = str(stall)


def _follow(path: _Path, finish: Finish) -> Outcome:
    """Follow the path until Newton's method can finish, or else as far as the termination asks."""
    termination, progress, outcome = path.termination, path.progress, None
    iterates = iter(path)
    for iterate, row in iterates:
        if polished := finish.if_due(row, iterate.point, path.previous):
            return polished
        if outcome := termination.judge(iterate, row):
            break
    if progress.stopped and not (outcome and outcome.is_final):
        return termination.conclude(progress.stopped, by_user=True)
    outcome = outcome or termination.conclude(path.ending)
    if not outcome.is_near_optimal:
        return outcome
    earlier = path.previous if outcome.point is path.last else None
    if polished := finish.from_interior(outcome.point, earlier):
        return polished
    for iterate, row in islice(iterates, finish.spare_iterations()):
        if polished := finish.if_due(row, iterate.point, path.previous):
            return polished
    return outcome
