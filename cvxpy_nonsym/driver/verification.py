"""The check of a claimed answer, which sees nothing but the caller's data and the claim.

docs/statuses.md has the formulas. Each error is in units of its tolerance, and has a name by which
a failure can be explained.
"""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import Cone, placed
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.driver._accuracy import Accuracy, squares_hold
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import EPSILON, NEAR_UNDERFLOW, NOISE
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Tolerances

# In tolerances. The objective's error is a sum of three bounds, each of them pessimistic.
DESIRED_OBJECTIVE, DESIRED_GAP = 10, 3
DESIRED_ROWS = 10  # against a row's own terms alone, however small they are
MAX_ROUNDING_COST = 3  # in objective errors: the last bits of x and z, under large terms
# Large terms may be only an offset, so a row should hold to this many tolerances in the
# caller's units, or to this many of its terms.
DESIRED_VIOLATION, OFFSET_SHARE = 100, 1e-4
OFFSET_FLOOR = DESIRED_VIOLATION / OFFSET_SHARE
REQUIRED_OFFSET = 100  # times the desired
SMALLEST_UNIT, LEAST_COST = 1e-3, 1e-100
FAR, DROWNED = 1e6, 10  # an entry of b, and a cost beside the dual residual
TWO_ROWS = 4  # tolerances for the sum of two rows, each of which has its slack among its terms


def verify(problem: Problem, claim: Candidate, tolerances: Tolerances) -> Errors:
    if claim.tau:
        errors = optimality_errors(problem, claim, tolerances)
    else:
        measure = _infeasibility if claim.z.any() else _descent
        found = Accuracy(problem, claim, problem._row_kinds, OFFSET_FLOOR)
        errors = Errors(measure(problem, claim, found, tolerances))
    if errors.required <= 1 and not in_cones(problem, claim, tolerances):
        return Errors({"cones": math.inf}).joined(errors)
    return errors


def optimality_errors(problem: Problem, claim: Candidate, tolerances: Tolerances) -> Errors:
    """Return all of a solution's errors but those of `in_cones`."""
    found = Accuracy(problem, claim, problem._row_kinds, OFFSET_FLOOR)
    is_missed = max(found.rows, found.columns) > tolerances.feas
    if is_missed and (by_cones := _terms_by_cones(problem, claim, found)) is not None:
        found = Accuracy(problem, claim, problem._row_kinds, OFFSET_FLOOR, by_cones)
    sign = -1 if problem.maximize else 1
    named, desired, in_small_units = _optimality(found, sign * problem.constant, tolerances)
    if (reach := max_abs(problem.b)) > FAR:
        gain = reach * _unseen_costs(problem, found)
        allowed = tolerances.objective * tolerances.gap(abs(found.objective))
        in_small_units = max(in_small_units, gain / allowed)
    squares = _second_order_runs(problem)
    if squares and not squares_hold(problem, found, squares, TWO_ROWS * tolerances.feas):
        named["cones"] = named["rows"] if named["rows"] > 1 else math.inf
    terms = found.xPx_terms + found.qx_terms
    condition = found.largest_product / max(terms, NEAR_UNDERFLOW)
    return Errors(
        named, desired, sign * found.objective + problem.constant, condition, in_small_units
    )


def _unseen_costs(problem: Problem, found: Accuracy) -> float:
    """Return the sum of the costs that d drowns. Up to a far limit they may still add up."""
    costs = abs(problem.q)
    residual = (abs(found.d) - NOISE * (costs + found.column_terms)).max(initial=0)
    return float(costs.sum(where=costs < DROWNED * residual))


def _terms_by_cones(problem: Problem, claim: Candidate, found: Accuracy) -> Vector | None:
    """Return those of the columns and the rows, with each entry at its size within its cone.

    None means that no cone gives an entry more than its own.
    """
    if all(type(cone)._share_sizes is Cone._share_sizes for cone in problem.cones):
        return None
    own = np.array([abs(problem.b) + found.row_terms, abs(claim.z)])
    rows, multipliers = sizes = own.copy()
    for cone, part in placed(problem.cones):
        for vector in sizes if cone.rows else ():
            cone._share_sizes(vector[part].reshape(cone._count, -1))
    if not (sizes > own).any():
        return None
    columns = Matrix.transpose_of(problem.A).absolute_products(multipliers, claim.x)[0]
    return np.append(columns, rows)


def _second_order_runs(problem: Problem) -> list[tuple[int, int, int]]:
    return [
        (rows.start, cone.dim, cone.count)
        for cone, rows in placed(problem.cones)
        if type(cone) is SecondOrderCone and cone.dim > 2
    ]


def objective_of(problem: Problem, x: Vector) -> float:
    """Return the objective at x, rounded only once."""
    zeros = np.zeros(problem.b.size)
    found = Accuracy(problem, Candidate(x, zeros, zeros, 1.0), problem._row_kinds, 1.0)
    return (-found.objective if problem.maximize else found.objective) + problem.constant


def _optimality(
    a: Accuracy, constant: float, tolerances: Tolerances
) -> tuple[dict[str, float], float, float]:
    """Return the `named` errors, and those that are `desired` and `in_small_units`."""
    # The last bits of x, s and z alone leave this much, as under an offset.
    unavoidable, terms = 2 * EPSILON * a.zr_terms, a.xPx_terms + a.qx_terms
    gap = max(abs(a.sz + a.xd - a.zr) - unavoidable - 2 * EPSILON * terms, 0)
    objective_error = max(abs(a.sz - a.zr) - unavoidable, 0) + a.unexplained
    size = min(abs(a.objective), abs(a.objective + constant))
    allowed = tolerances.gap(size)
    required = tolerances.objective * allowed
    offset = a.against_offset / (OFFSET_SHARE * tolerances.offset)
    named = {
        "rows": max(a.rows / tolerances.feas, offset / REQUIRED_OFFSET),
        "columns": a.columns / tolerances.feas,
        "gap": gap / tolerances.gap(a.xPx + min(a.qx_terms, a.bz_terms)),
        "objective": objective_error / required,
        "rounding": EPSILON * max(terms, a.largest_product) / (MAX_ROUNDING_COST * required),
    }
    # In small units the absolute tolerance alone would leave few digits.
    unit = min(max(terms, a.bz_terms, SMALLEST_UNIT), 1)
    unit *= min(max(a.largest_cost or 1, LEAST_COST), 1)
    in_small_units = max(
        a.without_floor / (DESIRED_ROWS * tolerances.feas),
        objective_error / (DESIRED_OBJECTIVE * max(unit * allowed, tolerances.gap_rel * size)),
    )
    desired = max(offset, gap / (DESIRED_GAP * tolerances.gap(abs(a.objective))))
    return named, desired, in_small_units


def _infeasibility(
    problem: Problem, claim: Candidate, a: Accuracy, tolerances: Tolerances
) -> dict[str, float]:
    """A'z = 0 and b'z < 0."""
    if not -a.bz > max(NOISE * a.bz_terms, tolerances.infeas_abs * max_abs(claim.z)):
        return {"margin": math.inf}
    sizes = _largest_in_cone(problem, claim.z)
    terms = Matrix.transpose_of(problem.A).absolute_products(sizes, claim.x)[0]
    in_norm = max_abs(a.d) / max(max_abs(a.column_terms), -a.bz)
    entrywise = max_abs(a.d / np.where(terms > 0, terms, 1))
    return {
        "cancellation": in_norm / tolerances.cancellation,
        "entries": entrywise / tolerances.entrywise,
    }


def _descent(
    problem: Problem, claim: Candidate, a: Accuracy, tolerances: Tolerances
) -> dict[str, float]:
    """Ax + s = 0, Px = 0 and q'x < 0."""
    if not -a.qx > max(NOISE * a.qx_terms, tolerances.infeas_abs * max_abs(claim.x)):
        return {"margin": math.inf}
    pairs = (a.r, a.row_terms), (a.d, a.column_terms)
    errors = [max_abs(residual) / max(max_abs(terms), -a.qx) for residual, terms in pairs]
    return {"cancellation": sum(errors) / tolerances.cancellation}


def _largest_in_cone(problem: Problem, v: Vector) -> Vector:
    """In each row, the size of v's largest entry in that row's cone."""
    sizes = abs(v)
    for cone, rows in placed(problem.cones):
        if cone.rows > cone._count:
            own = sizes[rows].reshape(cone._count, -1)
            own[:] = own.max(axis=1, keepdims=True)
    return sizes


def in_cones(problem: Problem, claim: Candidate, tolerances: Tolerances) -> bool:
    """To the tolerance of feasibility, relative to each cone's own part of s or z."""
    for cone, rows in placed(problem.cones):
        if rows.stop > rows.start and not (
            cone._holds(claim.s[rows], tolerances.feas, dual=False)
            and cone._holds(claim.z[rows], tolerances.feas, dual=True)
        ):
            return False
    return True
