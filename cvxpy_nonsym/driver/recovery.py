"""Which attempt comes next, and what those so far amount to. Both are functions of them alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.driver import handover
from cvxpy_nonsym.driver.attempt import Attempt, Plan
from cvxpy_nonsym.driver.restarts import RULES, History, seek_certificate
from cvxpy_nonsym.linalg.rounding import ROUNDING
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.prepare.pipeline import Prepared, prepare
from cvxpy_nonsym.prepare.subproblems import constraints_only
from cvxpy_nonsym.prepare.units.equilibrate import Units, first_units
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings

# On one statement of the problem; `max_iter` replaces the latter.
MOST_ATTEMPTS, MOST_ITERATIONS = 8, 400
FAINT_CONFLICT = "a part of the model is too small for the tolerances, and may be infeasible"


class Start(NamedTuple):
    """A polished solution of a similar model, and the units that it is in."""

    units: Units
    point: Point


def next_plan(
    prepared: Prepared, settings: Settings, attempts: Sequence[Attempt], start: Start | None
) -> Plan | None:
    """Return the plan of a warm start, a cold one, or whatever the attempts so far call for."""
    if not attempts and start and handover.is_wanted(prepared.model, settings):
        return Plan(
            "warm start", "a similar problem was solved", prepared.problem, prepared.model,
            prepared.steps, start.units, start=start.point,
        )  # fmt: skip
    if attempts and _needs_no_other(attempts[-1], len(attempts)):
        return None
    has_budget = settings.has_default_algorithm and settings.max_iter is None
    left = MOST_ITERATIONS - sum(attempt.iterations for attempt in attempts)
    if len(attempts) == MOST_ATTEMPTS or (has_budget and left <= 0):
        return None
    if cold := _cold_ones(attempts):
        plan = _after(cold, prepared.problem, settings)
    else:
        reason = "the last solution did not help" if start else "there is no solution to start from"
        plan = _first_plan("cold start", reason, prepared, settings)
    return plan._replace(most_iterations=left) if plan and has_budget else plan


def _needs_no_other(last: Attempt, count: int) -> bool:
    """Whether it is a warm start that succeeded, or a first attempt that nothing could improve."""
    outcome = last.outcome
    is_done = outcome.is_polished if last.plan.is_warm_start else count == 1 and outcome.is_sharp
    return is_done and not outcome.has_faint_part


def _cold_ones(attempts: Sequence[Attempt]) -> list[Attempt]:
    """A warm start that failed says nothing about the problem."""
    return [attempt for attempt in attempts if not attempt.plan.is_warm_start]


def _first_plan(name: str, reason: str, prepared: Prepared, settings: Settings) -> Plan:
    units = first_units(prepared.model, settings)
    return Plan(name, reason, prepared.problem, prepared.model, prepared.steps, units)


def _after(attempts: Sequence[Attempt], problem: Problem, settings: Settings) -> Plan | None:
    """Return a restart, or the search for a feasible point that a ray can start from."""
    if for_a_point := [attempt for attempt in attempts if attempt.plan.problem is not problem]:
        return _restart(for_a_point, settings)
    if not best_of(attempts).outcome.status.startswith("unbounded"):
        return _restart(attempts, settings)
    has_room = len(attempts) < MOST_ATTEMPTS - 1  # the last attempt is kept for that search
    if has_room and (plan := _restart(attempts, settings)):
        return plan
    reason = "a ray of descent proves nothing until some point is feasible"
    constraints = prepare(constraints_only(problem), settings)
    return _first_plan("feasible point", reason, constraints, settings)


def _restart(attempts: Sequence[Attempt], settings: Settings) -> Plan | None:
    """The other algorithms need the central start and are slow, so they only seek certificates."""
    if _needs_no_other(attempts[-1], len(attempts)):
        return None
    last = next(attempt for attempt in reversed(attempts) if _is_worth_building_on(attempt))
    history = History(attempts, best_of(attempts).outcome, last, settings)
    for rule in RULES if settings.has_default_algorithm else [seek_certificate]:
        if plan := rule(history):
            return plan._replace(is_restart=True)
    return None


def _is_worth_building_on(attempt: Attempt) -> bool:
    """A search for a certificate that ends at a solution shows that there is none."""
    return attempt.last.kappa > attempt.last.tau or not attempt.plan.seeks_certificate


def best_of(attempts: Sequence[Attempt]) -> Attempt:
    """Return the best that no other refutes. Of two equals, the later was made to improve."""
    if len(attempts) == 1:
        return attempts[0]
    problem = attempts[0].plan.problem

    def stands(attempt: Attempt) -> bool:
        return not any(_refutes(problem, other.outcome, attempt.outcome) for other in attempts)

    return min(filter(stands, reversed(attempts)), key=lambda attempt: attempt.outcome.rank)


def _refutes(problem: Problem, solution: Outcome, proof: Outcome) -> bool:
    """A certificate rules out only the points at which its residual adds less than its margin.

    So a feasible point beyond those refutes it, and likewise feasible multipliers refute a ray.
    They also refute one whose descent is below the rounding of its largest entry.
    A run that diverges refutes an inaccurate optimum.
    """
    point, ray, A = solution.candidate, proof.candidate, problem.A
    is_feasible = solution.meets("rows", "scaled primal")
    if proof.status.startswith("infeasible") and is_feasible:
        return _beyond_rounding(point.x, A.T, ray.z) > -dot(problem.b, ray.z) / 2
    if proof.status.startswith("unbounded") and solution.meets("columns", "scaled dual"):
        curved = 0 if problem.P is None else _beyond_rounding(point.x, problem.P, ray.x)
        margin = abs(dot(problem.q, ray.x)) - ROUNDING * max_abs(problem.q) * max_abs(ray.x)
        return curved + _beyond_rounding(point.z, A, ray.x, ray.s) > margin / 2
    return solution.is_diverging and proof.status is Status.OPTIMAL_INACCURATE


def _beyond_rounding(u: Vector, M: Any, v: Vector, offset: Vector | float = 0.0) -> float:
    """Return |u|'|Mv + offset|, less what the last bits of v account for."""
    return dot(abs(u), np.maximum(abs(M @ v + offset) - ROUNDING * (abs(M) @ abs(v)), 0))


def conclusion(attempts: Sequence[Attempt], stopped: str | None) -> tuple[Attempt, Outcome]:
    """Return the attempt that gives the answer, and the outcome that all of them support.

    `stopped` names the caller's limit, if one was reached.
    """
    attempts = _cold_ones(attempts) or attempts
    problem = attempts[0].plan.problem
    deciding = [attempt for attempt in attempts if attempt.plan.problem is problem]
    answer = best_of(deciding)
    outcome = answer.outcome
    if for_a_point := attempts[len(deciding) :]:
        point = best_of(for_a_point)
        if point.outcome.status is Status.OPTIMAL_INACCURATE:
            outcome = _inaccurate_ray(outcome, point.outcome.message)
        elif point.outcome.status is not Status.OPTIMAL:
            deciding, answer, outcome = list(for_a_point), point, point.outcome
    elif outcome.status is Status.UNBOUNDED:
        outcome = _inaccurate_ray(outcome, "no feasible point is known")
    elif outcome.has_faint_part and any(other.last.kappa > other.last.tau for other in deciding):
        outcome = outcome._replace(status=Status.OPTIMAL_INACCURATE, message=FAINT_CONFLICT)
    if stopped and not outcome.is_final:
        with_points = [attempt for attempt in deciding if attempt.outcome.candidate.tau]
        answer = best_of(with_points or deciding)
        outcome = answer.outcome._replace(status=Status.USER_LIMIT, message=stopped)
    return answer, outcome


def _inaccurate_ray(ray: Outcome, message: str) -> Outcome:
    return ray._replace(status=Status.UNBOUNDED_INACCURATE, message=message)
