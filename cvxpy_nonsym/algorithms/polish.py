"""Newton's method on the optimality conditions: the finish of a run, or all of a re-solve."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms._polish import drop_falling, zero_below
from cvxpy_nonsym.algorithms.conditions import Conditions, error_of, rounding_of, sizes_of, terms_of
from cvxpy_nonsym.algorithms.embedding import Iterate, Point
from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.linalg.rounding import ACCUMULATED, ROUNDING
from cvxpy_nonsym.linalg.vectors import scaled, spread
from cvxpy_nonsym.model import Model

SETTLED, EXACT = 2 * ROUNDING, 3 * ACCUMULATED  # the error to aim for, and the most to accept
# Where q or b spans this ratio, so many more steps take the small entries to their own last digits.
WIDE_SPREAD, SETTLING_STEPS = 1e6, 2
# A factor serves again while it cuts the error to the first. If it leaves more than the second of
# an error below the third, the softening is at fault, and refinement removes that.
REUSE, FAST, LINEAR = 0.03, 1e-3, 1e-6
MOST_REUSES = 10
NOISE_ALLOWANCE, LARGEST_NOISE = 3, 1e-5  # times the error, and as a share of a cone
WIDE_POINT, LOST_SHARE = 100, 1e-11  # a point this large may cost a row more than this of its size
LONG_SUMS = 1e-10  # up to this error, the terms of the sums may explain it


class Patience(NamedTuple):
    """When to give up: at a guess with too large an error, or after so many factorisations."""

    first_error: float
    steps: int
    idle_steps: int  # in a row, without progress
    growth: float  # of the error over the first


def newton_steps(conditions: Conditions, start: Iterate, patience: Patience) -> Iterator[Iterate]:
    """Yield the point after each factorisation, until one `is_exact` or the patience is spent."""
    current, idle = start, 0
    error = least = first = error_of(start)
    for _ in range(patience.steps):
        conditions.factor(error)
        current = _with_one_factor(conditions, current, error)
        yield current
        if is_exact(conditions.embedding.model, current):
            return
        error = error_of(current)
        idle = 0 if error < least / 2 else idle + 1
        least = min(least, error)
        if idle == patience.idle_steps or not error < patience.growth * first:
            return


def _with_one_factor(conditions: Conditions, current: Iterate, error: float) -> Iterate:
    """Take Newton's step, and then others with its factor for as long as they gain much."""
    model, refines, settled_steps = conditions.embedding.model, False, 0
    for reuses in range(MOST_REUSES):
        f, noise = current.residuals.negated, min(NOISE_ALLOWANCE * error, LARGEST_NOISE)
        if refines:
            (dual, primal), share = sizes_of(current), max(FAST * error, ROUNDING)
            step = conditions.solve(f, (share * dual, share * primal))
        else:
            step = conditions.estimate(f)
        moved = conditions.projected(current.point.moved(1.0, step), noise)
        before, error = error, error_of(moved)
        if reuses and not error <= max(before, SETTLED):
            return conditions.projected(current.point, noise)
        current = moved
        if error <= SETTLED:
            settled_steps += 1
            if settled_steps > SETTLING_STEPS or not _spans_widely(model):
                break
        elif not refines and FAST * before < error < LINEAR:
            refines = True
        elif error > REUSE * before:
            break
    return current


def _spans_widely(model: Model) -> bool:
    return spread(model.q) > WIDE_SPREAD or spread(model.b) > WIDE_SPREAD


def is_exact(model: Model, iterate: Iterate) -> bool:
    """Whether each residual is rounding, beside the largest entries or beside its own terms."""
    error = error_of(iterate)
    if EXACT < error < LONG_SUMS:
        return not inexact_entries(model, iterate, *sizes_of(iterate)).any()
    return error <= EXACT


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


def guess_from(model: Model, point: Point, earlier: Point | None = None) -> Point:
    """Return the solution that an interior point stands for.

    Of a row's slack and multiplier, the one that is still falling since the `earlier` point is on
    its way to zero, whatever their units (El-Bakry, Tapia and Zhang, 1994).
    """
    guess = Point(scaled(1 / point.tau, point.vector), point.x.size, 1.0, 0.0)
    for batch, rows in model.cones.parts:
        if earlier and batch.is_linear:
            drop_falling(
                guess.s[rows], guess.z[rows], earlier.s[rows], earlier.z[rows], earlier.tau
            )
    return guess


def without_noise(model: Model, exact: Iterate) -> Point:
    """Return the point with zero for each entry of x, and each linear row's z, that is rounding."""
    point = Point(exact.point.vector.copy(), model.q.size, 1.0, 0.0)
    dual_size, primal_size = sizes_of(exact)
    zero_below(point.x, SETTLED * min(primal_size, exact.residuals.x_max))
    zero_below(point.z[: model.cones.equalities], SETTLED * dual_size)
    for batch, rows in model.cones.parts:
        if batch.is_linear:
            zero_below(point.z[rows], SETTLED * dual_size)
    return point
