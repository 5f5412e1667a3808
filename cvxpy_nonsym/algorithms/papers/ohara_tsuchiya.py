"""Ohara and Tsuchiya's predictor-corrector (§4.2), whose iterations the path's curvature counts.

Their dual feasible set is the extended embedding (see barrier_problem.py). As in their Appendix B,
the iterate is divided by t, and the tangent step is then one against the centring direction.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point, Stalled
from cvxpy_nonsym.algorithms.papers.barrier_problem import BarrierNewton
from cvxpy_nonsym.algorithms.papers.extended import moved_within
from cvxpy_nonsym.algorithms.papers.neighbourhood import Steps, is_interior, limit_for
from cvxpy_nonsym.cones.batch import ScalingRule
from cvxpy_nonsym.scalings.registry import SCALING_RULES
from cvxpy_nonsym.settings import Settings

BETA, ETA = 1 / 4, 1 / 2  # step 1 of the implementable algorithm
FILLED = 0.9  # a longest predictor has a decrement of at least this share of beta


def iterate(embedding: Embedding, point: Point, settings: Settings) -> Iterator[Iterate]:
    """The scaling only preconditions the Newton equations, and leaves the iterates as they are."""
    rule = SCALING_RULES[settings.scaling]
    return follow(embedding, point, BETA, FILLED, rule, proven=settings.proven_steps)


def iteration_limit(embedding: Embedding, settings: Settings) -> int:
    return limit_for(embedding, proven_fall(embedding, BETA) if settings.proven_steps else None)


def follow(
    embedding: Embedding,
    point: Point,
    beta: float,
    filled: float,
    rule: ScalingRule | None = None,
    *,
    proven: bool = False,
) -> Iterator[Iterate]:
    """From a central point, with predictors whose decrement is between `filled` beta and beta."""
    t = 1 / embedding.mu(point)
    steps: Steps[tuple[Point, float]]
    steps = Steps(proven_fall(embedding, beta), fixed=proven, filled=filled)
    fall = predicted = 0.0
    while True:
        current = embedding.evaluate(point, fall)
        newton = BarrierNewton(embedding, current, rule)
        (centring, _), (_, decrement) = newton.step(0.0), newton.step(t)
        details = {"t": t, "predictor_decrement": predicted, "decrement": decrement}
        yield current.with_details(details)
        attempt = partial(trial, embedding, rule, point, centring, t, beta)
        (point, predicted), fall = steps.take(attempt)
        if not is_interior(embedding, point):
            raise Stalled("rounding errors took the corrector out of the cones")
        t /= 1 - fall


def trial(
    embedding: Embedding,
    rule: ScalingRule | None,
    point: Point,
    centring: Point,
    t: float,
    beta: float,
    fall: float,
) -> tuple[tuple[Point, float], float] | None:
    """Steps 3 and 4 with dt / (t + dt) = `fall` (Proposition 9.3); the predictor's decrement."""
    predicted = moved_within(embedding, point, -fall, centring)
    if not is_interior(embedding, predicted):
        return None
    newton = BarrierNewton(embedding, embedding.evaluate(predicted), rule)
    corrector, decrement = newton.step(t / (1 - fall))
    return (moved_within(embedding, predicted, 1.0, corrector), decrement), decrement / beta


def proven_fall(embedding: Embedding, beta: float) -> float:
    """dt / (t + dt) for the step dt = t lambda / sqrt(p) of Theorem 9.2."""
    root_p, before, after = math.sqrt(2 * embedding.degree), 16 / 9 * beta**2, (1 - ETA) * beta
    # Lemma 9.1's equation times (1 - lambda)^2 is a lambda^2 + b lambda = after - before.
    a, b = 2 - after - before / root_p, 2 * after - before + before / root_p
    lambda_ = (math.sqrt(b * b + 4 * a * (after - before)) - b) / (2 * a)
    return lambda_ / (lambda_ + root_p)
