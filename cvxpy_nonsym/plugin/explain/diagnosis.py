"""Why a CVXPY model is infeasible or unbounded, in its own terms."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask
from cvxpy_nonsym.plugin.compatibility import required
from cvxpy_nonsym.plugin.explain.conflict_search import ConflictSearch, OutOfTime
from cvxpy_nonsym.plugin.explain.explanation import Conflict, Explanation, formula, printed
from cvxpy_nonsym.plugin.explain.integer_model import IntegerModel
from cvxpy_nonsym.plugin.explain.marked import MarkedModel, Origin, Requirement
from cvxpy_nonsym.plugin.explain.runaway import short_ray
from cvxpy_nonsym.plugin.explain.shortfall import Shortfalls, can_be_eased
from cvxpy_nonsym.plugin.export import conic_form
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import settings_from
from cvxpy_nonsym.solver import solve_quietly

_ADVICE = (
    "The model was not shown to be infeasible or unbounded. Some are so only in the limit, and\n"
    "have no certificate: exp(x) <= 0, or the maximum of log(x). Bounds on the variables help."
)


def explain(
    prob: cp.Problem, *, gp: bool = False, time_limit: float = 60.0, **settings: Any
) -> Explanation:
    """Find the constraints that conflict, or the variables that run away.

    `prob` need not have been solved, and is left as it is. It is solved once, and parts of it
    again for at most `time_limit` seconds in all; `settings` apply to every solve.
    """
    settings_from({**settings, "time_limit": time_limit})
    with required("explain"):
        conic = conic_form(prob, gp=gp)
    result = solve_quietly(conic, **settings)
    status, solver = result.status, _Solver(settings, time_limit)
    if status is Status.OPTIMAL:
        summary = "The model is neither infeasible nor unbounded: it has an optimal solution."
        return Explanation(status=status, summary=summary, solves=1)
    has_integers = conic.integer.size or prob.is_mixed_integer()
    with required("explain"):
        model = (IntegerModel if has_integers else MarkedModel)(prob, gp)
    if status.startswith("infeasible"):
        if isinstance(model, IntegerModel):
            is_traceable = not gp and model.own_integers == conic.integer.size
            return _infeasible_with_integers(prob, model, solver, status, gp, is_traceable)
        return _infeasible(prob, model, solver, status, gp)
    try:
        # Neither a ray nor a failure shows whether the constraints can be met.
        start = solver(model.feasibility(np.ones(model.remainder + 1, bool))[0]).status
        if start.startswith("infeasible"):
            return _infeasible(prob, model, solver, start, gp)
        if status.startswith("unbounded"):
            return _unbounded(model, solver, status, gp, feasible=start is Status.OPTIMAL)
        advice = _ADVICE
    except OutOfTime:
        advice = "time_limit ran out before that could be examined."
    summary = f"No cause was found. The solve ended as {status} ({result.message}).\n{advice}"
    return Explanation(status=status, summary=summary, solves=solver.solves)


class _Solver:
    """The solves after the first, which share one time limit."""

    def __init__(self, settings: dict[str, Any], time_limit: float) -> None:
        self._settings, self._deadline = settings, perf_counter() + time_limit
        self.solves = 1

    def __call__(self, problem: Problem) -> Result:
        if (left := self._deadline - perf_counter()) > 0:
            self.solves += 1
            result = solve_quietly(problem, time_limit=left, **self._settings)
            if result.status is not Status.USER_LIMIT or perf_counter() < self._deadline:
                return result
        raise OutOfTime


def _infeasible_with_integers(
    prob: cp.Problem,
    model: IntegerModel,
    solver: _Solver,
    status: Status,
    gp: bool,
    is_traceable: bool,
) -> Explanation:
    """A conflict among integers can be named only if all of them are the user's own variables."""
    relaxed = None
    with suppress(OutOfTime):
        relaxed = solver(model.feasibility(np.ones(model.remainder + 1, bool))[0]).status
    verdict = "The model is infeasible"
    if relaxed is Status.INFEASIBLE:
        verdict += ", and so is its relaxation: the integers are not at fault"
    elif relaxed is Status.OPTIMAL:
        verdict += ", but its relaxation is not: the integers are at fault"
    model.is_whole = relaxed is not Status.INFEASIBLE
    if model.is_whole and not is_traceable:
        return Explanation(status=status, summary=f"{verdict}.", solves=solver.solves)
    return _infeasible(prob, model, solver, status, gp, verdict)


def _infeasible(
    prob: cp.Problem,
    model: MarkedModel,
    solver: _Solver,
    status: Status,
    gp: bool,
    verdict: str = "The model is infeasible",
) -> Explanation:
    search, doubts = ConflictSearch(model, solver), []
    if inaccurate := status is not Status.INFEASIBLE:
        doubts.append("the certificate is inaccurate")
    try:
        search.reduce(inaccurate=inaccurate)
        if search.kept[model.remainder]:
            doubts.append("it also relies on cones that CVXPY made for the objective or an atom")
    except OutOfTime:
        doubts.append("time_limit ran out")
    if search.undecided:
        doubts.append(f"the solver could not decide {search.undecided} of the smaller sets")
    members, constraints = _members(model, search.kept), prob.constraints
    if isinstance(model, IntegerModel) and model.is_whole:
        conflicts = [member.conflict for member in members]
        names = ", ".join(variable.name() for variable in model.integers_in(search.kept))
        verdict += f".\nLet {names or 'them'} be whole"
    else:
        conflicts = _with_shortfalls(members, model, search, solver, gp)
    positions = sorted({r.position for r, _, _ in members if r.position is not None})
    if doubts:
        summary = (
            f"{verdict}. The set below cannot hold, but is not confirmed to be "
            f"irreducible:\n{'; '.join(doubts)}."
        )
    elif sum(member.entries.size for member in members) == 1:
        summary = f"{verdict}. This cannot hold, even alone:"
    else:
        summary = f"{verdict}. These cannot all hold, but without any one the rest can:"
    return Explanation(
        status=status,
        summary=summary,
        solves=solver.solves,
        constraints=[constraints[position] for position in positions],
        conflicts=conflicts,
        irreducible=not doubts,
    )


class _Member(NamedTuple):
    requirement: Requirement
    entries: Indices  # as the model numbers them
    conflict: Conflict


def _members(model: MarkedModel, kept: Mask) -> list[_Member]:
    members = []
    for requirement, start in zip(model.requirements, model.starts, strict=False):
        own = kept[start : start + math.prod(requirement.shape)]
        if own.any():
            indices = np.argwhere(own.reshape(requirement.shape, order="F")).tolist()
            conflict = Conflict(
                _source(requirement), requirement.constraint, [*map(tuple, indices)]
            )
            members.append(_Member(requirement, start + np.flatnonzero(own), conflict))
    return members


def _with_shortfalls(
    members: list[_Member], model: MarkedModel, search: ConflictSearch, solver: _Solver, gp: bool
) -> list[Conflict]:
    """Where each takes a solve, only for the members that are printed."""
    conflicts = [member.conflict for member in members]
    shortfalls = Shortfalls(model, search.kept, search.sole_certificate, solver)
    with suppress(OutOfTime):
        for k in printed(conflicts) if search.sole_certificate is None else range(len(members)):
            requirement, entries, conflict = members[k]
            if can_be_eased(requirement) and (amount := shortfalls.of(entries)) is not None:
                amount = float(np.exp(amount)) if gp else amount
                conflicts[k] = replace(conflict, shortfall=amount, by_factor=gp)
    return conflicts


def _source(requirement: Requirement) -> str:
    position, subject = requirement.position, requirement.subject
    place = "the objective" if position is None else f"constraints[{position}]"
    if subject is None:
        return place
    if requirement.origin is Origin.ATTRIBUTE:
        return f"the declaration of {subject.name()}"
    return f"the domain of {formula(subject)} in {place}"


def _unbounded(
    model: MarkedModel, solver: _Solver, status: Status, gp: bool, *, feasible: bool
) -> Explanation:
    summary = "The model is unbounded"
    if not feasible:
        summary += ", if it is feasible, which could not be confirmed"
    ray = short_ray(model, solver)
    if ray is None:
        summary += ". No direction could be confirmed."
        return Explanation(status=status, summary=summary, solves=solver.solves)
    changes = model.variables_at(ray)
    largest = max(np.abs(change).max() for change in changes.values())
    moving = "the variables' logarithms move" if gp else "the variables move"
    return Explanation(
        status=status,
        summary=f"{summary}. The objective improves without end as {moving} along:",
        solves=solver.solves,
        direction={v: np.asarray(d / largest) for v, d in changes.items() if d.any()},
    )
