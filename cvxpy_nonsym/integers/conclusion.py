"""An integer problem from start to finish, and the status that its search supports."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.driver.resources import resources_for
from cvxpy_nonsym.integers.formulation import formulate
from cvxpy_nonsym.integers.incumbent import Incumbent, Unbounded
from cvxpy_nonsym.integers.record import Record, Stopped
from cvxpy_nonsym.integers.search import UNSOLVED, Endless, Search
from cvxpy_nonsym.integers.turns import Turns
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.prepare.faint_rows import faint_rows
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.prepare.subproblems import constraints_only, directions_only
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import Settings

RAY_NODES = 1000  # a ray of whole steps is found at once, or may not exist
GIVE_BOUNDS = "give the integer variables finite bounds"
BY_MASTER = ", as HiGHS's bound on the linear master shows"
NO_BOUND = (
    "even with the integers fixed, there is no bound: the objective may improve without limit but "
    "along no ray, as a root or a logarithm does. Give the variables finite bounds"
)


def solve_integers(
    problem: Problem, settings: Settings, start: Vector | None = None
) -> tuple[Result, Vector | None]:
    """Return the result and its integers, which can be the `start` of a similar problem."""
    record = Record(problem, settings)
    try:
        with resources_for(problem, settings, record.deadline):
            result = _searched(problem, record, start)
    except (Stopped, OutOfTime) as stop:
        reason = str(stop if isinstance(stop, Stopped) else record.timed_out())
        lack = "" if record.best else " before any integer point was found"
        result = record.finish(Status.USER_LIMIT, reason + lack)
    except Unbounded as found:
        result = _unbounded(record, found.args[0])
    except Endless:
        result = _given_up(record, f"the search makes no progress; {GIVE_BOUNDS}")
    return result, record.best.x[problem.integer] if record.best else start


def _searched(problem: Problem, record: Record, start: Vector | None) -> Result:
    finite = replace(remove_infinities(problem)[0], integer=problem.integer)
    if faint := faint_rows(finite):
        record.faint, finite = faint, faint.as_read()[0]
        start = None  # it might break a faint row, which no tolerance would see
    formulation = formulate(finite, strengthen=record.settings.presolve_enable)
    if formulation is None:
        return _infeasible(problem, record)
    incumbent = Incumbent(problem, formulation, record)
    search = Search(formulation, incumbent, record)
    if start is not None and start.size == problem.integer.size:
        search.complete(start)
    search.solve_root()
    if search.bound == -math.inf:
        status = record.solve(replace(problem, integer=problem.integer[:0])).status
        if status is Status.INFEASIBLE and not record.best:
            return _infeasible(problem, record)
        if status.startswith("unbounded"):
            return _along_whole_ray(finite, record)
        if status is Status.SOLVER_ERROR and search.has_point_without_bound():
            return _given_up(record, NO_BOUND)
    turns = Turns(search, formulation, incumbent, record)
    turns.take()
    is_by_master = turns.is_closed_by_master
    is_closed = is_by_master or search.bound >= incumbent.cutoff or not search.undecided
    if record.best and is_closed:
        is_verified = record.best.status is Status.OPTIMAL
        closed = "the gap is closed" + (BY_MASTER if is_by_master else "")
        reason = closed if is_verified else f"at the best point, {record.best.message}"
        return record.finish(record.best.status, reason)
    if is_closed:
        return _infeasible(problem, record, BY_MASTER if is_by_master else "")
    if search.undecided & UNSOLVED:
        return _given_up(record, "for some values of the integers, the rest could not be solved")
    reason = "for some values of the integers, the rest was solved only inaccurately"
    if record.best:
        return record.finish(Status.OPTIMAL_INACCURATE, reason)
    record.bound = math.inf
    return record.finish(Status.INFEASIBLE_INACCURATE, reason)


def _given_up(record: Record, reason: str) -> Result:
    """A point and a true bound are what a limit would have left."""
    return record.finish(Status.USER_LIMIT if record.best else Status.SOLVER_ERROR, reason)


def _infeasible(problem: Problem, record: Record, proof: str = "") -> Result:
    """Without any branching, the relaxation may be at fault, and then it has a certificate."""
    record.bound, record.open_nodes = math.inf, 0
    if record.nodes <= 1:
        relaxed = record.solve(constraints_only(problem))
        if relaxed.status is Status.INFEASIBLE:
            return record.finish(Status.INFEASIBLE, relaxed.message, relaxed)
        record.warnings += relaxed.warnings
    reason = "no values of the integers let the constraints hold"
    return record.finish(Status.INFEASIBLE, reason + proof)


def _unbounded(record: Record, ray: Result) -> Result:
    record.best, record.value, record.bound = None, -math.inf, -math.inf
    reason = "from an integer point, the objective improves without limit along the ray x"
    return record.finish(Status.UNBOUNDED, reason, ray)


def _along_whole_ray(problem: Problem, record: Record) -> Result:
    """Settle a problem whose relaxation is unbounded, if an integer point and a whole ray do.

    The ray alone is not enough: it may have no integer point to start from. Nor is the relaxation's
    ray: along an irrational one, no second integer point need follow.
    """
    settings = record.inner_settings()
    point = _part(replace(constraints_only(problem), integer=problem.integer), settings, record)
    if point.status is Status.INFEASIBLE:
        return _infeasible(problem, record)
    if point.status is not Status.OPTIMAL:
        return _given_up(
            record, f"the relaxation is unbounded, and no integer point is known: {point.message}"
        )
    cone, descent = directions_only(problem)[0], record.sign * problem.q / abs(problem.q).max()
    rays = Problem(
        0 * descent,
        sp.vstack([cone.A, descent[None]]),
        np.append(cone.b, -1),
        [*cone.cones, NonnegativeCone(1)],
        integer=problem.integer,
    )
    ray = _part(rays, replace(record.inner_settings(), mip_max_nodes=RAY_NODES), record)
    if ray.status is not Status.OPTIMAL:
        return _given_up(
            record,
            f"the relaxation is unbounded, but no ray of whole steps was found; {GIVE_BOUNDS}",
        )
    rows = problem.b.size
    return _unbounded(record, replace(ray, s=ray.s[:rows], z=np.full(rows, np.nan)))


def _part(problem: Problem, settings: Settings, record: Record) -> Result:
    result = solve_integers(problem, settings)[0]
    record.count_work(result.iterations, result.timings)
    record.nodes += result.nodes
    record.linear_masters += result.linear_masters
    record.check_time()
    return result
