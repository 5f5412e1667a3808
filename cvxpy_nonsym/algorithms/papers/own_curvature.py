"""Ohara and Tsuchiya's two embedding curvatures, along the central path of a model as it stands.

By Lemma 5.4 the primal feasible set's is the second derivative of t z in t = 1 / mu, and the dual's
that of t s. So t^2 times their norms are the local norms of mu^2 z''(mu) and mu^2 s''(mu).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.central_path import CentralPath
from cvxpy_nonsym.algorithms.embedding import Point, point_at
from cvxpy_nonsym.algorithms.papers.curvature import CENTRED, LONGEST_STRIDE, MOST_DRIFT
from cvxpy_nonsym.algorithms.papers.neighbourhood import dual_norm_at_s, norm_at_s
from cvxpy_nonsym.cones.product import ProductScaling
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate, Model

NEAR_ENOUGH, ROUGHLY = 1e-4, 0.3  # distances from the path
THINNEST = 1e-9  # an interior that holds no ball of this relative size counts as none
LARGEST = 1e30  # the other side grows without bound as an infeasible one runs out of room
EXACT = 1e-4  # the share of a residual that a step may leave, and still count as removing it
SAFE_REACH, MOST_STEPS, MOST_REPAIRS = 1.5, 300, 4
CLIMB = 4.0  # the factor on mu between the points that lead to the first sample
NO_INTERIOR = {
    "primal": "no x puts b - Ax strictly inside the cones",
    "dual": "no z strictly inside the dual cones has Px + q + A'z = 0",
}


class Sample(NamedTuple):
    """Each curvature times t^2. The last is h_PD if the model is a linear program."""

    mu: float
    primal: float
    dual: float
    primal_dual: float


def trace_own_path(model: Model, mu: float, final_mu: float) -> Iterator[Sample]:
    """From `mu`, which is at least 1, down to `final_mu`, or as far as rounding allows."""
    if not model.cones.parts:
        raise ValueError("the problem has no central path, since it has no inequality or cone")
    path, reached = CentralPath(model), 1.0
    point = _on_path(path)
    while reached < mu:
        point, *_ = path.centred(point, reached := min(CLIMB * reached, mu), ROUGHLY)
    while found := _central_point(path, point, mu):
        point, scaling = found
        first, second = _derivatives(path, point, scaling)
        yield (sample := Sample(
            mu,
            dual_norm_at_s(path.cones, point.s, second.z) / mu,
            norm_at_s(path.cones, point.s, second.s),
            float(np.linalg.norm(first.s * first.z)) / mu,
        ))  # fmt: skip
        if mu <= final_mu:
            return
        curvature = max(math.hypot(sample.primal, sample.dual), MOST_DRIFT)
        lower = max(
            mu * math.exp(-min(LONGEST_STRIDE, math.sqrt(2 * MOST_DRIFT / curvature))), final_mu
        )
        point, mu = point.moved(lower / mu - 1, first), lower


def _central_point(
    path: CentralPath, point: Point, mu: float
) -> tuple[Point, ProductScaling] | None:
    """Centring keeps the residuals, so what its errors add to them has a step of its own."""
    for _ in range(MOST_REPAIRS):
        point, scaling, distance = path.centred(point, mu, CENTRED)
        if not distance <= NEAR_ENOUGH:
            break
        residuals = path.residuals(point)
        gap_error = np.abs(residuals) @ np.abs(point.vector[: residuals.size])
        if gap_error <= NEAR_ENOUGH * mu * path.cones.degree**0.5:
            return point, scaling
        repair = path.solve(residuals, np.zeros(point.z.size), _tolerance(point))
        point = point.moved(path.longest_step(point, repair), repair)
    return None


def _derivatives(path: CentralPath, point: Point, scaling: ProductScaling) -> tuple[Point, Point]:
    """mu w'(mu) and mu^2 w''(mu), from z = -mu F'(s)."""
    no_f, tolerance = np.zeros(point.x.size + point.z.size), _tolerance(point)
    first = path.solve(no_f, path.on_cones(point.z), tolerance)
    return first, path.solve(no_f, -2 * scaling.correction(first.s, first.z), tolerance)


def _on_path(path: CentralPath) -> Point:
    """The central point with mu = 1, from that of data that the cones' centres fit."""
    s, z = path.cones.central_point()
    n, lacking = path.model.q.size, []
    point = point_at(Candidate(np.zeros(n), s, z, 1.0))
    for side, rows in ("primal", slice(n, None)), ("dual", slice(n)):
        if (feasible := _without_residual(path, point, rows)) is None:
            lacking.append(f"the {side} has no interior ({NO_INTERIOR[side]})")
        point = feasible or point
    if lacking:
        raise ValueError(
            f"the problem has no central path: {', and '.join(lacking)}; the default, "
            "embedded=True, measures a path that always exists"
        )
    return point


def _without_residual(path: CentralPath, point: Point, rows: slice) -> Point | None:
    """Remove one side's residual by steps, centring after each; None if no step can end that.

    The other side stays strictly feasible for its own data, so only this one can be at fault.
    """
    f, no_target = np.zeros(point.x.size + point.z.size), np.zeros(point.z.size)
    start = max_abs(path.residuals(point)[rows])
    for _ in range(MOST_STEPS):
        point, _, distance = path.centred(point, 1.0, ROUGHLY)
        f[rows] = path.residuals(point)[rows]
        diverged = not (distance <= ROUGHLY and max_abs(point.vector) < LARGEST)
        if diverged or max_abs(f) < THINNEST * start:
            break
        direction = path.solve(f, no_target, EXACT**2 * max_abs(f) + NOISE)
        reach = path.cones.max_step(point.s, point.z, direction.s, direction.z, SAFE_REACH)
        point = point.moved(1.0 if reach >= SAFE_REACH else min(0.8 * reach, 0.9), direction)
        if reach >= SAFE_REACH:
            left = path.residuals(point)[rows]
            rounding = min(_tolerance(point), THINNEST)
            return point if max_abs(left) <= EXACT * max_abs(f) + rounding else None
    return None


def _tolerance(point: Point) -> float:
    return NOISE * max_abs(point.vector)
