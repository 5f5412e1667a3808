"""Which run comes next, and what the runs so far amount to. Both are functions of those runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.driver.finish import is_wanted
from cvxpy_nonsym.driver.restarts import RULES, TYPED, History, seek_certificate
from cvxpy_nonsym.driver.run import Plan, Run
from cvxpy_nonsym.linalg.rounding import ROUNDING
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.prepare.pipeline import Prepared, prepare
from cvxpy_nonsym.prepare.subproblems import constraints_only
from cvxpy_nonsym.prepare.units.equilibrate import Units, first_units
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings

MOST_RUNS, MOST_ITERATIONS = 8, 400  # in one solve; `max_iter` replaces the latter


class Start(NamedTuple):
    """A polished solution of a similar model, and the units that it is in."""

    units: Units
    point: Point


def next_plan(
    prepared: Prepared, settings: Settings, runs: Sequence[Run], start: Start | None = None
) -> Plan | None:
    """Return the first run, a restart, or the search for a point that a ray can start from."""
    is_default = settings.algorithm == "predictor_corrector"
    left = MOST_ITERATIONS - sum(run.iterations for run in runs)
    is_bounded = is_default and settings.max_iter is None
    if len(runs) == MOST_RUNS or (is_bounded and left <= 0):
        return None
    if start and not runs and is_wanted(prepared.model, settings):
        reason, model = "a similar problem was solved", prepared.model
        warm = Plan("warm start", reason, prepared.problem, model, prepared.undo, start.units)
        return warm._replace(start=start.point)
    if runs and runs[0].plan.start:  # it counts only if it succeeded
        if runs[0].outcome.is_polished:
            return None
        runs = runs[1:]
    plan: Plan | None
    own = [run for run in runs if run.plan.problem is prepared.problem]
    checks = [run for run in runs if run.plan.problem is not prepared.problem]
    if not own:
        reason = "the last solution did not help" if start else "there is no solution to start from"
        plan = first_plan("cold start", reason, prepared, settings)
    elif checks:
        plan = _restart(checks, settings)
    else:
        has_ray = best_of(own).status.startswith("unbounded")
        plan = None if has_ray and len(runs) == MOST_RUNS - 1 else _restart(own, settings)
        if has_ray and not plan:
            reason = "a ray of descent proves nothing until some point is feasible"
            constraints = prepare(constraints_only(prepared.problem), settings)
            plan = first_plan("feasible point", reason, constraints, settings)
    if plan and is_bounded and plan.most_iterations is None:
        return plan._replace(most_iterations=left)
    return plan


def first_plan(name: str, reason: str, prepared: Prepared, settings: Settings) -> Plan:
    model = prepared.model
    return Plan(name, reason, prepared.problem, model, prepared.undo, first_units(model, settings))


def _restart(runs: Sequence[Run], settings: Settings) -> Plan | None:
    """The other algorithms need the central start and are slow, so they only seek certificates."""
    if runs[-1].outcome.is_sharp and len(runs) == 1:
        return None
    # A search for a certificate that ends at a solution shows that there is none.
    last = next(r for r in runs[::-1] if r.last.kappa > r.last.tau or not r.plan.seeks_certificate)
    history = History(runs, best_of(runs), last, settings)
    rules = RULES if settings.algorithm == "predictor_corrector" else [seek_certificate]
    plans = filter(None, (rule(history) for rule in rules))
    return next((plan._replace(is_restart=True) for plan in plans), None)


def best_of(runs: Sequence[Run]) -> Outcome:
    """Of two equals, the later was made to improve on the earlier."""
    if len(runs) == 1:
        return runs[0].outcome
    problem = runs[0].plan.problem
    outcomes = [run.outcome for run in runs[runs[1].plan.reason == TYPED :]]
    standing = [a for a in outcomes if not any(_refutes(problem, b, a) for b in outcomes)]
    return min(reversed(standing), key=lambda outcome: outcome.rank)


def _refutes(problem: Problem, solution: Outcome, proof: Outcome) -> bool:
    """A certificate rules out only the points at which its residual adds less than its margin.

    So a feasible point beyond those refutes it, and likewise feasible multipliers refute a ray.
    They also refute one whose descent is below the rounding of its largest entry.
    A run that diverges refutes an inaccurate optimum.
    """
    (x, _, z, _), (ray, ray_s, y, _), A = solution.candidate, proof.candidate, problem.A
    is_feasible = solution.meets("primal", "offset", "scaled primal")
    if proof.status.startswith("infeasible") and is_feasible:
        return _beyond_rounding(x, A.T, y) > -dot(problem.b, y) / 2
    if proof.status.startswith("unbounded") and solution.meets("dual", "scaled dual"):
        curved = 0 if problem.P is None else _beyond_rounding(x, problem.P, ray)
        margin = abs(dot(problem.q, ray)) - ROUNDING * max_abs(problem.q) * max_abs(ray)
        return curved + _beyond_rounding(z, A, ray, ray_s) > margin / 2
    return solution.is_diverging and proof.status is Status.OPTIMAL_INACCURATE


def _beyond_rounding(u: Vector, M: Any, v: Vector, offset: Vector | float = 0.0) -> float:
    """Return |u|'|Mv + offset|, less what the last bits of v account for."""
    return dot(abs(u), np.maximum(abs(M @ v + offset) - ROUNDING * (abs(M) @ abs(v)), 0))


def conclusion(runs: Sequence[Run], stopped: str | None) -> Outcome:
    """Return the solve's outcome. `stopped` names the caller's limit, if one was reached."""
    runs = runs[1:] if runs[1:] and runs[0].plan.start else runs
    own = [run for run in runs if run.plan.problem is runs[0].plan.problem]
    best = best_of(own)
    if checks := runs[len(own) :]:
        feasibility = best_of(checks)
        if feasibility.status is Status.OPTIMAL_INACCURATE:
            best = best._replace(status=Status.UNBOUNDED_INACCURATE, message=feasibility.message)
        elif feasibility.status is not Status.OPTIMAL:
            best, own = feasibility, list(checks)
    elif best.status is Status.UNBOUNDED:
        best = best._replace(
            status=Status.UNBOUNDED_INACCURATE, message="no feasible point is known"
        )
    if stopped and not best.is_final:
        points = [run for run in own if run.outcome.candidate.tau]
        return best_of(points or own)._replace(status=Status.USER_LIMIT, message=stopped)
    return best
