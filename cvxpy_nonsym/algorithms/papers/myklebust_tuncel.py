"""Myklebust and Tuncel's short-step method (§7): predictors and correctors take turns.

It runs on the extended embedding (see extended.py), whose degree is their theta.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import cycle

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point, Stalled, Target
from cvxpy_nonsym.algorithms.papers.extended import FORCING
from cvxpy_nonsym.algorithms.papers.neighbourhood import (
    Steps,
    dual_shadow,
    is_interior,
    limit_for,
    norm_at_z,
)
from cvxpy_nonsym.cones.product import ProductScaling
from cvxpy_nonsym.kkt.weights import Blocks
from cvxpy_nonsym.scalings import factors
from cvxpy_nonsym.scalings.local import conjugate_hessian_at, hessian_at
from cvxpy_nonsym.scalings.registry import SCALING_RULES
from cvxpy_nonsym.settings import Settings

NEIGHBOURHOOD = 1 / 64  # Theorem 6.8
PROVEN_STEP = 0.005  # over the square root of theta; Lemma 7.3


def iterate(embedding: Embedding, point: Point, settings: Settings) -> Iterator[Iterate]:
    """Eq. 5, with gamma = 0 for a predictor and gamma = alpha = 1 for a corrector."""
    rule = SCALING_RULES[settings.scaling or "midpoint"]
    steps: Steps[Iterate] = Steps(_proven_alpha(embedding), fixed=settings.proven_steps)
    forcing = FORCING if settings.proven_steps else None
    current = embedding.evaluate(point, 0.0, {"proximity": proximity(embedding, point)})
    for gamma in cycle((0.0, 1.0)):
        point, aim = current.point, gamma * current.mu
        scaling = embedding.cones.scaling(point.s, point.z, rule)
        bounds = scaling_bounds(embedding, current, scaling) if settings.proven_steps else {}
        yield current.with_details(bounds)
        target = Target(1 - gamma, aim * scaling.shadow - point.z, aim - point.tau * point.kappa)
        direction = embedding.linearise(current, scaling, forcing).solve(target)
        attempt = partial(trial, embedding, point, direction)
        if (taken := attempt(1.0) if gamma else steps.take(attempt)) is None:
            raise Stalled("rounding errors took the corrector out of the cones")
        current, _ = taken


def iteration_limit(embedding: Embedding, settings: Settings) -> int:
    return 2 * limit_for(embedding, _proven_alpha(embedding) if settings.proven_steps else None)


def trial(
    embedding: Embedding, point: Point, direction: Point, alpha: float
) -> tuple[Iterate, float] | None:
    moved = point.moved(alpha, direction)
    if not is_interior(embedding, moved):
        return None
    distance = proximity(embedding, moved)
    return embedding.evaluate(moved, alpha, {"proximity": distance}), distance / NEIGHBOURHOOD


def scaling_bounds(
    embedding: Embedding, current: Iterate, scaling: ProductScaling
) -> dict[str, float]:
    """Theorem 6.8's extreme eigenvalues of T^2, relative to mu F*''(z) and to (mu F''(s))^-1.

    They are left out unless each batch has one stack of dense blocks.
    """
    point, mu, parts = current.point, current.mu, embedding.cones.parts
    stacks = [weight.factors for weight in scaling.weights if isinstance(weight, Blocks)]
    if not len(stacks) == len(scaling.weights) == len(parts):
        return {}
    dual, primal = [point.tau * point.kappa / mu], [mu / (point.tau * point.kappa)]
    for V, (batch, rows) in zip(stacks, parts, strict=True):
        at_s, at_z = hessian_at(batch, point.s[rows]), conjugate_hessian_at(batch, point.z[rows])
        dual += [1 / (mu * end) for end in factors.extremes(V, factors.inverse(at_z.factors()))]
        primal += [mu * end for end in factors.extremes(at_s.factors(), V)]
    return {
        "dual_low": min(dual), "dual_high": max(dual),
        "primal_low": min(primal), "primal_high": max(primal),
    }  # fmt: skip


def proximity(embedding: Embedding, point: Point) -> float:
    """The norm of delta_D = z + mu F'(s) at z, with kappa as one more entry of z."""
    cones, mu = embedding.cones, embedding.mu(point)
    offset = point.z - mu * dual_shadow(cones, point.s)
    return math.hypot(norm_at_z(cones, point.z, offset), 1 - mu / (point.tau * point.kappa))


def _proven_alpha(embedding: Embedding) -> float:
    return PROVEN_STEP / math.sqrt(embedding.degree)
