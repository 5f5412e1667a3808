"""Newton's method on the optimality conditions: the finish of a run, or all of a re-solve."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.conditions import Conditions, error_of, sizes_of
from cvxpy_nonsym.algorithms.embedding import Iterate, Point
from cvxpy_nonsym.linalg.rounding import ACCUMULATED, NOISE, ROUNDING
from cvxpy_nonsym.linalg.vectors import scaled
from cvxpy_nonsym.model import Model

SETTLED, EXACT = 2 * ROUNDING, 3 * ACCUMULATED  # the error to aim for, and the most to accept
# Where q or b spans this ratio, so many more steps take the small entries to their own last digits.
WIDE_SPREAD, SETTLING_STEPS = 1e6, 2
# A factor serves again while it cuts the error to the first. If it leaves more than the second of
# an error below the third, the softening is at fault, and refinement removes that.
REUSE, FAST, LINEAR = 0.03, 1e-3, 1e-6
MOST_REUSES = 10
NOISE_ALLOWANCE, LARGEST_NOISE = 3, 1e-5  # times the error, and as a share of a cone
# A multiplier stays if its fall, to this power, is less than its slack's. Where both vanish, the
# row is then left slack, which lets the curvature decide.
STEADY_POWER = 3
WIDE_POINT, BLUR = 100, 1e-11  # a point this large may cost a row more than this of its size
LONG_SUMS = 1e-10  # up to this error, the terms of the sums may explain it


class Patience(NamedTuple):
    """When to give up: after so many factorisations, in all or in a row without progress."""

    steps: int
    idle_steps: int
    growth: float  # of the error over the first


def newton_steps(conditions: Conditions, start: Iterate, patience: Patience) -> Iterator[Iterate]:
    """Yield the point after each factorisation, until one `is_exact` or the patience is spent."""
    current, idle = start, 0
    least = first = error_of(start)
    for _ in range(patience.steps):
        conditions.factor(error_of(current))
        current = _with_one_factor(conditions, current)
        yield current
        error = error_of(current)
        idle, least = 0 if error < least / 2 else idle + 1, min(least, error)
        if (
            is_exact(conditions.embedding.model, current)
            or idle == patience.idle_steps
            or not error < patience.growth * first
        ):
            return


def is_exact(model: Model, iterate: Iterate) -> bool:
    """Whether each residual is rounding, beside the largest entries or beside its own terms."""
    if not EXACT < (error := error_of(iterate)) < LONG_SUMS:
        return error <= EXACT
    (dual, primal), point = sizes_of(iterate), iterate.point
    row_terms, column_terms = model.A.absolute_products(point.x, point.z)
    column_terms += model.P.absolute_products(point.x, point.x)[0]
    allowed = [EXACT * dual + NOISE * column_terms, EXACT * primal + NOISE * row_terms]
    return bool((abs(iterate.residuals.negated) <= np.concatenate(allowed)).all())


def is_blurred(model: Model, exact: Iterate) -> bool:
    """Whether the rounding of a cone's large entries has cost a constant in it some digits."""
    if not exact.residuals.x_max > WIDE_POINT:
        return False
    residuals = exact.residuals.negated[model.q.size :]
    for batch, rows in model.cones.parts:
        b, s = abs(model.b[rows]), abs(exact.point.s[rows])
        if not batch.is_linear and (abs(residuals[rows]) > BLUR * (b + s))[b > 0].any():
            return True
    return False


def _with_one_factor(conditions: Conditions, current: Iterate) -> Iterate:
    """Take Newton's step, and then others with its factor for as long as they gain much."""
    error, refines, settled, model = error_of(current), False, 0, conditions.embedding.model
    for reuses in range(MOST_REUSES):
        (dual, primal), f = sizes_of(current), current.residuals.negated
        tolerance, noise = max(FAST * error, ROUNDING), min(NOISE_ALLOWANCE * error, LARGEST_NOISE)
        tolerances = tolerance * dual, tolerance * primal
        step = conditions.solve(f, tolerances) if refines else conditions.estimate(f)
        moved = conditions.projected(current.point.moved(1.0, step), noise)
        if reuses and not error_of(moved) <= max(error, SETTLED):
            return conditions.projected(current.point, noise)
        current, before, error = moved, error, error_of(moved)
        settled += error <= SETTLED
        if settled > SETTLING_STEPS or (settled == 1 and not _spans_widely(model)):
            break
        may_refine = SETTLED < error < LINEAR and error > FAST * before
        if error > max(REUSE * before, SETTLED) and (refines or not may_refine):
            break
        refines = refines or may_refine
    return current


def _spans_widely(model: Model) -> bool:
    sizes = (abs(v[v.nonzero()]) for v in (model.q, model.b))
    return any(own.size and own.max() > WIDE_SPREAD * own.min() for own in sizes)


def guess_from(model: Model, point: Point, earlier: Point | None = None) -> Point:
    """Return the solution that an interior point stands for.

    Of a row's slack and multiplier, the one that is still falling since the `earlier` point is on
    its way to zero, whatever their units (El-Bakry, Tapia and Zhang, 1994).
    """
    guess = Point(scaled(1 / point.tau, point.vector), point.x.size, 1.0, 0.0)
    for batch, rows in model.cones.parts:
        if earlier and batch.is_linear:
            s_fall = guess.s[rows] * earlier.tau / earlier.s[rows]
            z_fall = guess.z[rows] * earlier.tau / earlier.z[rows]
            is_slack = s_fall > np.minimum(z_fall, 1) ** STEADY_POWER
            guess.s[rows] *= is_slack
            guess.z[rows] *= ~is_slack
    return guess


def without_noise(model: Model, exact: Iterate) -> Point:
    """Return the point with zero for each entry of x, and each linear row's z, that is rounding."""
    point, (dual, primal) = exact.point.moved(0.0, exact.point), sizes_of(exact)
    linear = [rows for batch, rows in model.cones.parts if batch.is_linear]
    parts = [(point.z[rows], dual) for rows in (slice(model.cones.equalities), *linear)]
    for part, size in [(point.x, min(primal, exact.residuals.x_max)), *parts]:
        np.putmask(part, abs(part) <= SETTLED * size, 0.0)
    return point
