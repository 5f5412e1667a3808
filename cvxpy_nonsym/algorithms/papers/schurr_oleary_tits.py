"""Schurr, O'Leary and Tits's Short_step, which asks only for F' and F'', and those inexactly.

It runs on the extended embedding (see extended.py), with tau as one more entry of s. Their centring
parameter tau is 1 - `fall` here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point
from cvxpy_nonsym.algorithms.papers.extended import FeasibleNewton
from cvxpy_nonsym.algorithms.papers.neighbourhood import (
    Steps,
    dual_norm_at_s,
    dual_shadow,
    limit_for,
)
from cvxpy_nonsym.scalings.general import hessian_scaling
from cvxpy_nonsym.scalings.registry import SCALING_RULES
from cvxpy_nonsym.settings import Settings

# The constants that follow Theorem 4.10.
PROVEN_FALL = 0.02  # over the square root of the degree
INEXACT_NEIGHBOURHOOD = 0.1  # leaves room for errors of 0.015 in F' and 3.5% in F''
EXACT_NEIGHBOURHOOD = 0.28  # the widest that the same fall is proven to keep
LEAST_FALL = 1e-4  # over the square root of the degree: all that is required at the largest errors


def iterate(embedding: Embedding, point: Point, settings: Settings) -> Iterator[Iterate]:
    """A scaling other than the Hessian stands in for mu F_2, as an estimate of mu F''."""
    width = INEXACT_NEIGHBOURHOOD if settings.proven_steps else EXACT_NEIGHBOURHOOD
    fall = PROVEN_FALL / math.sqrt(embedding.degree)
    steps: Steps[Iterate] = Steps(fall, fixed=settings.proven_steps)
    details = {"proximity": proximity(embedding, point), "mu_ratio": 1.0}
    current = embedding.evaluate(point, 0.0, details)
    while True:
        yield current
        point, mu = current.point, current.mu
        if settings.scaling in (None, "hessian"):
            scaling = embedding.cones.scaling(point.s, point.z, partial(hessian_scaling, mu=mu))
        else:
            scaling = embedding.cones.scaling(point.s, point.z, SCALING_RULES[settings.scaling])
        # Eq. 3.10, whose right-hand side is affine in the centring parameter.
        newton = FeasibleNewton(embedding, current, scaling, mu / point.tau**2)
        to_path = newton.solve(mu * scaling.shadow - point.z, mu / point.tau - point.kappa)
        along_path = newton.solve(-mu * scaling.shadow, -mu / point.tau)
        centred = point.moved(1.0, to_path)
        current, _ = steps.take(partial(trial, embedding, centred, along_path, mu, width))


def iteration_limit(embedding: Embedding, settings: Settings) -> int:
    fall = LEAST_FALL / math.sqrt(embedding.degree)
    return limit_for(embedding, fall if settings.proven_steps else None)


def trial(
    embedding: Embedding, centred: Point, along_path: Point, mu: float, width: float, fall: float
) -> tuple[Iterate, float] | None:
    """The dual cones are never asked: a proximity below 1 puts z inside them."""
    moved = centred.moved(fall, along_path)
    barriers = (batch.barrier(moved.s[rows]) for batch, rows in embedding.cones.parts)
    if not (
        moved.tau > 0 and embedding.mu(moved) > 0 and all(np.isfinite(F).all() for F in barriers)
    ):
        return None
    distance = proximity(embedding, moved)
    if not distance < 1:
        return None
    details = {"proximity": distance, "mu_ratio": embedding.mu(moved) / mu}
    return embedding.evaluate(moved, fall, details), distance / width


def proximity(embedding: Embedding, point: Point) -> float:
    """The least theta for which eq. 3.9's N(theta) holds the point."""
    cones, mu = embedding.cones, embedding.mu(point)
    offset = point.z / mu - dual_shadow(cones, point.s)
    return math.hypot(dual_norm_at_s(cones, point.s, offset), point.tau * point.kappa / mu - 1)
