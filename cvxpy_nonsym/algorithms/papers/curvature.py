"""The embedding curvature along the central path (Ohara and Tsuchiya, §5).

Their curve is t w, where w is the central point of the extended embedding with mu = 1 / t. By
Lemma 5.4 its curvature H is its second derivative in t, and so t^2 |H| = mu^2 |w''(mu)| in the
local norm at w. That product has no unit, and we call it the scaled curvature.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Embedding, Newton, Point, Stalled, Target
from cvxpy_nonsym.algorithms.papers.barrier_problem import BarrierHessian
from cvxpy_nonsym.algorithms.papers.extended import moved_within, quadratic_term
from cvxpy_nonsym.algorithms.papers.neighbourhood import is_interior
from cvxpy_nonsym.algorithms.papers.schurr_oleary_tits import proximity
from cvxpy_nonsym.arrays import Vector

LONGEST_STRIDE = 0.25  # in log t; the trapezoidal rule is then good to about one part in a hundred
MOST_DRIFT = 0.1  # how far from the path a stride along the tangent may lead
CENTRED, NEAR_ENOUGH = 1e-7, 1e-2  # the proximity that we seek, and the one that we accept
MOST_CORRECTORS = 8


class Sample(NamedTuple):
    point: Point
    t: float
    scaled_curvature: float


def trace(embedding: Embedding, final_mu: float) -> Iterator[Sample]:
    """Central points from mu = 1 to `final_mu`, or as far as rounding allows."""
    point, log_t, last = embedding.central_point(), 0.0, -math.log(final_mu)
    try:
        while True:
            first, second = derivatives(embedding, point)
            scaled_curvature = local_norm(embedding, point, second)
            yield Sample(point, 1 / embedding.mu(point), scaled_curvature)
            if log_t >= last:
                return
            stride = min(
                LONGEST_STRIDE, math.sqrt(2 * MOST_DRIFT / max(scaled_curvature, MOST_DRIFT))
            )
            stride, log_t = min(stride, last - log_t), min(log_t + stride, last)
            point = centred(embedding, moved_within(embedding, point, math.expm1(-stride), first))
    except Stalled:
        return


def derivatives(embedding: Embedding, point: Point) -> tuple[Point, Point]:
    """mu w'(mu) and mu^2 w''(mu), from z = -mu F'(s) and tau kappa = mu at a central point."""
    newton, _ = _linearise(embedding, point)
    mu, s = embedding.mu(point), point.s
    first = newton.solve(Target(-1.0, point.z, mu))
    z_target = 2 * (first.z - point.z)  # which is -2 mu F''(s) ds
    for batch, rows in embedding.cones.parts:
        z_target[rows] -= mu * batch.third_order(s[rows], first.s[rows], first.s[rows])
    kappa_target = 2 * (quadratic_term(embedding, point, first) - first.tau * first.kappa)
    return first, newton.solve(Target(0.0, z_target, kappa_target))


def centred(embedding: Embedding, point: Point) -> Point:
    """The central point with the same mu, by Newton's method."""
    best, nearest = point, math.inf
    for _ in range(MOST_CORRECTORS):
        if not (
            is_interior(embedding, point) and (gone := proximity(embedding, point)) < nearest / 2
        ):
            break
        best, nearest = point, gone
        if nearest <= CENTRED:
            break
        (newton, shadow), mu = _linearise(embedding, point), embedding.mu(point)
        corrector = newton.solve(Target(0.0, mu * shadow - point.z, mu - point.tau * point.kappa))
        point = moved_within(embedding, point, 1.0, corrector)
    if not nearest <= NEAR_ENOUGH:
        raise Stalled("rounding errors hide the central path")
    return best


def local_norm(embedding: Embedding, point: Point, direction: Point) -> float:
    flat = np.append(direction.vector, (direction.tau, direction.kappa))
    return math.sqrt(abs(flat @ BarrierHessian(embedding, point).times(flat)))


def _linearise(embedding: Embedding, point: Point) -> tuple[Newton, Vector]:
    """On the path, every batch's own scaling is mu F''(s)."""
    scaling = embedding.cones.scaling(point.s, point.z)
    return embedding.linearise(embedding.evaluate(point), scaling), scaling.shadow
