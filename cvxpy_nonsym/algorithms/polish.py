"""Newton's method on the optimality conditions: the finish of a run, or all of a re-solve."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.conditions import SETTLED, Conditions, rounding_of, terms_of
from cvxpy_nonsym.algorithms.embedding import Iterate, Point
from cvxpy_nonsym.algorithms.partition import changed_rows, step_to_first_change
from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.linalg.rounding import EXACT, ROUNDING
from cvxpy_nonsym.linalg.vectors import spread, zero_below
from cvxpy_nonsym.model import Model

# Where q or b spans this ratio, so many more steps take the small entries to their own last digits.
WIDE_SPREAD, SETTLING_STEPS = 1e6, 2
# A factor serves again while it cuts the error to the first. If it leaves more than the second of
# an error below the third, the softening is at fault, and refinement removes that.
REUSE, FAST, LINEAR = 0.03, 1e-3, 1e-6
MOST_REUSES = 10
FEW_CHANGES = 2  # of rows; the next factorisation undoes the leap in the error that they cause
WIDE_POINT, LOST_SHARE = 100, 1e-11  # a point this large may cost a row more than this of its size


class Patience(NamedTuple):
    """When to give up: at a guess with too large an error, or after so many factorisations."""

    first_error: float
    steps: int
    idle_steps: int  # in a row, without progress
    growth: float  # of the error over the first
    least_refined: float = SETTLED  # a smaller error is not worth the solves of refinement
    factors_cheaply: bool = False  # so that a new factor costs less than refining with an old one


def newton_steps(conditions: Conditions, start: Iterate, patience: Patience) -> Iterator[Iterate]:
    """Yield the point after each factorisation, until one `is_exact` or the patience is spent.

    A step makes progress if it halves the least error, or changes fewer rows than any before it.
    """
    model, current, idle = conditions.embedding.model, start, 0
    error = least = first = start.residuals.backward_error
    few_changes = math.inf
    for _ in range(patience.steps):
        conditions.factor(error)
        before, current = current.point, _with_one_factor(conditions, current, patience)
        yield current
        if is_exact(current):
            return
        error = current.residuals.backward_error
        changes = changed_rows(model, before, current.point)
        idle = 0 if error < least / 2 or 0 < changes <= few_changes else idle + 1
        least = min(least, error)
        if changes:
            few_changes = min(few_changes, max(changes - 1, 1))
        is_lost = not (error < patience.growth * first or 0 < changes <= FEW_CHANGES)
        if is_lost or idle == patience.idle_steps:
            return


def _with_one_factor(conditions: Conditions, current: Iterate, patience: Patience) -> Iterate:
    """Take Newton's step, and then others with its factor for as long as they gain much."""
    model, refines, settled_steps = conditions.embedding.model, False, 0
    for reuses in range(MOST_REUSES):
        point, before = current.point, current.residuals.backward_error
        step = _step(conditions, current, refines)
        moved = conditions.projected(point.moved(1.0, step))
        error, has_changed = moved.residuals.backward_error, changed_rows(model, point, moved.point)
        if reuses and not error <= max(before, SETTLED):
            if refines and has_changed and before > EXACT:
                # Along a degenerate face, the first row in the way ends the step.
                point = point.moved(step_to_first_change(model, point, step), step)
            return conditions.projected(point)
        current, is_slow = moved, error > FAST * before
        if error <= SETTLED:
            settled_steps += 1
            if settled_steps > SETTLING_STEPS or not _spans_widely(model):
                break
        elif has_changed and error > EXACT:  # the factor is that of other faces
            break
        elif refines:
            if error > REUSE * before or error < patience.least_refined:
                break
        elif is_slow and reuses and patience.factors_cheaply:
            break
        elif is_slow and patience.least_refined < error < LINEAR:
            refines = True
        elif error > REUSE * before:
            break
    return current


def _step(conditions: Conditions, current: Iterate, refines: bool) -> Point:
    r = current.residuals
    if not refines:
        return conditions.estimate(r.negated)
    share = max(FAST * r.backward_error, ROUNDING)
    return conditions.solve(r.negated, (share * r.dual_size, share * r.primal_size))


def _spans_widely(model: Model) -> bool:
    return spread(model.q) > WIDE_SPREAD or spread(model.b) > WIDE_SPREAD


def is_exact(iterate: Iterate) -> bool:
    """Whether each residual is rounding, beside the largest entries or beside its own terms."""
    return iterate.residuals.backward_error <= EXACT


def inexact_entries(model: Model, iterate: Iterate, dual_size: float, primal_size: float) -> Mask:
    """Mark the residuals [dual | primal] that are more than the rounding of these sizes."""
    allowed, n = rounding_of(model, iterate.point), model.q.size
    allowed[:n] += EXACT * dual_size
    allowed[n:] += EXACT * primal_size
    return ~(abs(iterate.residuals.negated) <= allowed)


def has_lost_digits(model: Model, exact: Iterate) -> bool:
    return exact.residuals.x_max > WIDE_POINT and bool(entries_that_lost_digits(model, exact).any())


def entries_that_lost_digits(model: Model, exact: Iterate) -> Mask:
    """Mark the residuals [dual | primal] whose small terms drown in the rounding of large ones.

    Those terms are the prices of a large variable, and the constants in a cone.
    """
    point, b = exact.point, abs(model.b)
    is_constant = np.zeros(b.size, bool)
    for batch, rows in model.cones.parts:
        if not batch.is_linear:
            is_constant[rows] = b[rows] > 0
    is_at_risk = np.concatenate([abs(point.x) > WIDE_POINT, is_constant])
    terms = np.concatenate([terms_of(model, point)[0], b + abs(point.s)])
    return is_at_risk & (abs(exact.residuals.negated) > LOST_SHARE * terms)


def without_noise(model: Model, exact: Iterate) -> Point:
    """Return the point with zero for each entry of x, and each linear row's z, that is rounding."""
    point, r = Point(exact.point.vector.copy(), model.q.size, 1.0, 0.0), exact.residuals
    noise = min(max(r.backward_error, SETTLED), EXACT)
    zero_below(point.x, noise * r.x_max)
    zero_below(point.z[: model.cones.equalities], noise * r.dual_size)
    zero_below(point.z[model.cones.inequalities], noise * r.dual_size)
    return point
