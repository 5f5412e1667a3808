"""The gradients of the members' data, for those of their solutions."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np

from cvxpy_nonsym.algorithms.conditions import Conditions
from cvxpy_nonsym.algorithms.embedding import Stalled, point_at
from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.batches.members import Answers, Members, largest
from cvxpy_nonsym.batches.stack import Stack, can_be_stacked
from cvxpy_nonsym.derivatives.located import locate
from cvxpy_nonsym.derivatives.projected import ProjectedResponse
from cvxpy_nonsym.derivatives.response import Derivative, Response
from cvxpy_nonsym.driver.resources import resources_for
from cvxpy_nonsym.driver.run import embedding_of
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.units.equilibrate import first_units
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.warm_start import WarmStart

LARGEST_RESPONSE = 1e9  # to a change of size one; a member with a larger one may be singular


def data_gradients(
    members: Members, answers: Answers, of_x: Vector, of_z: Vector, settings: Settings, first: int
) -> Members:
    """Return the gradient of each entry of the data; NaN for a member that is not optimal."""
    members, n = members.without_free_rows(), of_x.shape[1]
    f = -np.hstack([of_x, of_z])
    response, x, z = np.full(f.shape, np.nan), answers.x.copy(), answers.z.copy()
    is_optimal = answers.status == Status.OPTIMAL
    response[is_optimal & ~f.any(axis=1)] = 0
    with resources_for(members.form, settings, math.inf):
        own = is_optimal & np.isnan(response[:, 0]) & can_be_stacked(members)
        if own.any() and members.form._has_projections:
            response[own] = _in_a_stack(members.only(own), answers.only(own), f[own], settings)
        for k in np.flatnonzero(is_optimal & np.isnan(response).any(axis=1)).tolist():
            solution = Candidate(answers.x[k], answers.s[k], answers.z[k], 1.0)
            found, doubt = _alone(members.problem(k), solution, f[k], settings)
            if found:
                response[k, :n], response[k, n:], x[k], z[k] = found
            if doubt:
                message = f"The solution of member {first + k} may have no derivative: {doubt}."
                warnings.warn(message, stacklevel=2)
    return _outer_products(members, x, z, response[:, :n], response[:, n:])


def _alone(
    problem: Problem, solution: Candidate, f: Vector, settings: Settings
) -> tuple[Derivative | None, str | None]:
    """Return a member's derivative as a single solve has it, and any doubt about that."""
    quiet = replace(settings, verbose=False, callback=None)
    watched = f[: solution.x.size] != 0
    response = Response(lambda: problem, solution, watched, 0 * f, WarmStart(), quiet)
    try:
        return response.to(lambda x, z: f), response.doubt
    except Stalled:
        return None, "the solver cannot differentiate it"


def _outer_products(members: Members, x: Vector, z: Vector, dx: Vector, dz: Vector) -> Members:
    """Return the gradient of dx'(Px + A'z + q) + dz'(Ax - b)."""
    form, of_P = members.form, members.P
    rows, columns = form.A.indices, columns_of(form.A)
    of_A = z[:, rows] * dx[:, columns] + dz[:, rows] * x[:, columns]
    if form.P is not None:
        rows, columns = form.P.indices, columns_of(form.P)
        of_P = (x[:, rows] * dx[:, columns] + dx[:, rows] * x[:, columns]) / 2
    return Members(form, dx, of_A, -dz, of_P, np.zeros(members.size))


def _in_a_stack(members: Members, answers: Answers, f: Vector, settings: Settings) -> Vector:
    """Return [dx | dz] from one factor; NaN where a solution is not exact, or is singular."""
    stack, n = Stack(members), answers.x.shape[1]
    problem, solution = stack.problem, stack.candidate(answers.x, answers.s, answers.z)
    needed = np.ones(problem.q.size, bool)
    located = locate(problem, solution, needed, lambda model, _: first_units(model, settings))
    model, steps, in_model = located
    point = point_at(in_model)
    conditions = Conditions(embedding_of(model, settings), point)
    conditions.project(point)
    conditions.factor(1.0)  # the softest, whose factor loses the fewest digits

    dual, primal = f[:, :n] / stack.dual, f[:, n:] / stack.primal
    size = _largest_of(dual, primal)[:, None]
    joined = np.concatenate([(dual / size).ravel(), stack.joined(primal / size)])
    dx, dz = stack.apart(*ProjectedResponse(problem, steps, conditions, point).to(joined))
    is_sound = (_largest_of(dx, dz) < LARGEST_RESPONSE) & _are_complementary(stack, solution)
    response = size * np.hstack([dx * stack.primal, dz * stack.dual])
    return np.where(is_sound[:, None], response, np.nan)


def _largest_of(*parts: Vector) -> Vector:
    return np.maximum(*map(largest, parts))


def _are_complementary(stack: Stack, solution: Candidate) -> Mask:
    """An answer that was not polished lies inside the cones, and its faces are a guess."""
    _, s, z = stack.apart(solution.x, solution.s, solution.z)
    return abs(np.vecdot(s, z)) <= NOISE * largest(s) * largest(z)
