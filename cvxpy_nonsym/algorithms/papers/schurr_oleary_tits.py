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
from cvxpy_nonsym.algorithms.papers.neighbourhood import Steps, limit_for
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.scalings.general import hessian_scaling
from cvxpy_nonsym.scalings.local import hessian_at
from cvxpy_nonsym.scalings.registry import SCALING_RULES
from cvxpy_nonsym.settings import Settings

# The constants that follow Theorem 4.10.
PROVEN_FALL = 0.02  # over the square root of the degree
INEXACT_NEIGHBOURHOOD = 0.1  # leaves room for errors of 0.015 in F' and 3.5% in F''
EXACT_NEIGHBOURHOOD = 0.28  # the widest that the same fall is proven to keep
LEAST_FALL = 1e-4  # over the square root of the degree: all that is required at the largest errors


def iterate(embedding: Embedding, point: Point, settings: Settings) -> Iterator[Iterate]:
    """Full Newton steps, each for the greatest fall that keeps the neighbourhood."""
    inexact = any(_blur(batch) for batch, _ in embedding.cones.parts)
    width = INEXACT_NEIGHBOURHOOD if inexact else EXACT_NEIGHBOURHOOD
    fall = PROVEN_FALL / math.sqrt(embedding.degree)
    steps: Steps[Iterate] = Steps(fall, fixed=settings.proven_steps)
    details = {"proximity": proximity(embedding, point), "mu_ratio": 1.0}
    current = embedding.evaluate(point, 0.0, details)
    while True:
        yield current
        to_path, along_path = directions(embedding, current, settings.scaling)
        centred = current.point.moved(1.0, to_path)
        current, _ = steps.take(partial(trial, embedding, centred, along_path, current.mu, width))


def directions(embedding: Embedding, current: Iterate, name: str | None) -> tuple[Point, Point]:
    """Eq. 3.10's solution is the first plus `fall` times the second.

    A scaling other than the Hessian stands in for mu F_2, as an estimate of mu F''.
    """
    point, mu = current.point, current.mu
    rule = partial(hessian_scaling, mu=mu) if name in (None, "hessian") else SCALING_RULES[name]
    scaling = embedding.cones.scaling(point.s, point.z, rule)
    newton = FeasibleNewton(embedding, current, scaling, mu / point.tau**2)
    return (
        newton.solve(mu * scaling.shadow - point.z, mu / point.tau - point.kappa),
        newton.solve(-mu * scaling.shadow, -mu / point.tau),
    )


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
    """The least theta for which eq. 3.9's N(theta) may hold the point.

    An inexact cone counts only what two errors of its gradient cannot explain: one placed the
    point, and one measures it. Summed over many cones, those would fill any neighbourhood.
    """
    mu = embedding.mu(point)
    square = (point.tau * point.kappa / mu - 1) ** 2
    for batch, rows in embedding.cones.parts:
        s = point.s[rows]
        offset = hessian_at(batch, s).dual_framed(point.z[rows] / mu + batch.gradient(s))
        lengths = np.sqrt(np.add.reduceat(offset**2, batch.starts[:-1]))
        square += np.sum(np.maximum(lengths - 2 * _blur(batch), 0) ** 2)
    return math.sqrt(square)


def _blur(batch: Batch) -> float:
    """How far off each cone's gradient may be, in the dual local norm."""
    return getattr(batch, "blur", 0.0)
