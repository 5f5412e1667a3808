"""The gradients of the members' data, for those of their solutions."""

from __future__ import annotations

import contextlib
import math
import warnings

import numpy as np

from cvxpy_nonsym.algorithms.conditions import Conditions
from cvxpy_nonsym.algorithms.embedding import Embedding, Point, Stalled
from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.batches.members import Answers, Members, largest
from cvxpy_nonsym.batches.stack import Stack, can_be_stacked
from cvxpy_nonsym.derivatives.central import CentralResponse
from cvxpy_nonsym.driver.resources import resources_for
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.coordinates import Coordinates
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings

# The residuals to aim for and to accept, for a right-hand side of size one. A response beyond the
# third shows that the conditions are singular.
ACCURACY, ACCEPTED, LARGEST_RESPONSE = 1e-13, 1e-10, 1e9
MOST_STEPS = 8  # of refinement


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
        if own.any() and all(cone._has_projection for cone in members.form.cones):
            response[own] = _by_projections(Stack(members.only(own)), answers.only(own), f[own])
        for k in np.flatnonzero(is_optimal & np.isnan(response).any(axis=1)).tolist():
            solution = Candidate(answers.x[k], answers.s[k], answers.z[k], 1.0)
            doubt: str | None = "the solver cannot differentiate it"
            with contextlib.suppress(Stalled):
                central = CentralResponse(members.problem(k), solution, of_x[k] != 0, 0 * f[k])
                response[k], x[k], z[k] = np.concatenate(central.to(f[k])), central.x, central.z
                doubt = central.doubt
            if doubt:
                message = f"The solution of member {first + k} may have no derivative: {doubt}."
                warnings.warn(message, stacklevel=2)
    return _outer_products(members, x, z, response[:, :n], response[:, n:])


def _outer_products(members: Members, x: Vector, z: Vector, dx: Vector, dz: Vector) -> Members:
    """Return the gradient of dx'(Px + A'z + q) + dz'(Ax - b)."""
    form, of_P = members.form, members.P
    rows, columns = form.A.indices, columns_of(form.A)
    of_A = z[:, rows] * dx[:, columns] + dz[:, rows] * x[:, columns]
    if form.P is not None:
        rows, columns = form.P.indices, columns_of(form.P)
        of_P = (x[:, rows] * dx[:, columns] + dx[:, rows] * x[:, columns]) / 2
    return Members(form, dx, of_A, -dz, of_P, np.zeros(members.size))


def _by_projections(stack: Stack, answers: Answers, f: Vector) -> Vector:
    """Return [dx | dz] from one factor; NaN where a solution is not exact, or is singular."""
    n, solution = answers.x.shape[1], stack.candidate(answers.x, answers.s, answers.z)
    dual, primal = f[:, :n] / stack.dual, f[:, n:] / stack.primal
    size = _largest_of(dual, primal)[:, None]
    dual, primal = (part / np.where(size > 0, size, 1) for part in (dual, primal))
    own = Coordinates(stack.problem, solution)
    x, s, z, _ = own.solution
    point = Point(np.concatenate([x, z, s]), x.size, 1.0, 0.0)
    conditions = Conditions(Embedding(own.model), point)
    conditions.project(point)
    conditions.factor(1.0)  # the softest, whose factor loses the fewest digits
    f = own.residuals_into(np.concatenate([dual.ravel(), stack.joined(primal)]))
    unit = abs(f).max() or 1.0
    change, error = point.moved(-1.0, point), f / unit
    for _ in range(MOST_STEPS):  # a Krylov method would let one singular member spoil the others
        change.vector += conditions.tangent_estimate(error)
        error = conditions.error(f / unit, change)
        if max_abs(error) <= ACCURACY:
            break
    dx, dz = stack.apart(*own.variables_from(unit * change.x, unit * change.z))
    errors = stack.apart(*own.placed_back(error))
    is_sound = _largest_of(*errors) <= ACCEPTED
    is_sound &= (_largest_of(dx, dz) < LARGEST_RESPONSE) & _are_complementary(stack, solution)
    response = size * np.hstack([dx * stack.primal, dz * stack.dual])
    return np.where(is_sound[:, None], response, np.nan)


def _largest_of(*parts: Vector) -> Vector:
    return np.maximum(*map(largest, parts))


def _are_complementary(stack: Stack, solution: Candidate) -> Mask:
    """An answer that was not polished lies inside the cones, and its faces are a guess."""
    _, s, z = stack.apart(*solution[:3])
    return abs(np.vecdot(s, z)) <= NOISE * largest(s) * largest(z)
