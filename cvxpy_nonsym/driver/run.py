"""One run of the algorithm: its plan, its loop, and what it leaves to plan the next from."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point, Stalled
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.registry import algorithm_named
from cvxpy_nonsym.algorithms.starts import mixed_with_centre, stationary_point
from cvxpy_nonsym.algorithms.termination import Termination
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.verification import verify
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.step import Undo, in_reverse
from cvxpy_nonsym.prepare.units.equilibrate import Units, rescale
from cvxpy_nonsym.problem import Problem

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


def carry_out(plan: Plan, system: NewtonSystem, progress: Progress) -> Run:
    """Iterate until the termination is satisfied, the algorithm stalls or a limit is reached."""
    settings, first = progress.settings, progress.iterations
    model, undo = rescale(plan.model, plan.units)
    progress.begin(plan.name, plan.reason)
    embedding = Embedding(model, system, careful=plan.is_restart)
    judge = partial(verify, plan.problem)
    termination = Termination(embedding, settings, in_reverse([plan.undo, undo]), judge)
    algorithm, last, outcome = algorithm_named(settings.algorithm), embedding.central_point(), None
    limit = plan.most_iterations
    if settings.max_iter is None:
        own = algorithm.iteration_limit(embedding, settings)
        limit = own if limit is None else min(own, limit)
    marks: list[Iterate] = []
    try:
        if not model.cones.parts and settings.algorithm == "predictor_corrector":
            last = stationary_point(embedding) or last
        elif plan.start:
            start = mixed_with_centre(embedding, plan.start)
            last, limit = (start, limit) if start else (last, 0)
        for steps, iterate in enumerate(algorithm.iterate(embedding, last, settings)):
            progress.record(row := termination.measure(iterate, first + steps, progress.seconds()))
            outcome, last = termination.judge(iterate, row), iterate.point
            if row.kappa > row.tau and not (marks and row.mu > MARK_FALL * marks[-1].mu):
                marks = [*marks[-1:], iterate]
            if progress.stopped and not (outcome and outcome.is_final):
                outcome = termination.conclude(progress.stopped, by_user=True)
            elif steps == limit and not outcome:
                outcome = termination.conclude(f"{limit} iterations did not meet the tolerances")
            if outcome:
                break
    except OutOfTime:
        outcome = termination.conclude(progress.time_out(), by_user=True)
    except Stalled as stall:
        outcome = termination.conclude(str(stall))
    outcome = outcome or termination.conclude("the algorithm ended")
    progress.end(outcome.status, system)
    return Run(plan, outcome, progress.iterations - first, marks[0].point if marks else last, last)
