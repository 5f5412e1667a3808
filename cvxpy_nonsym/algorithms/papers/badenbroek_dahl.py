"""Badenbroek and Dahl's Algorithm 1: a predictor and a corrector that keep A1 to A5.

As in the paper, nu and mu belong to the cones alone, and mu_e includes tau kappa.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point, Target
from cvxpy_nonsym.algorithms.papers.neighbourhood import (
    Steps,
    dual_shadow,
    is_interior,
    limit_for,
    norm_at_s,
    primal_shadow,
)
from cvxpy_nonsym.cones.batch import ScalingRule
from cvxpy_nonsym.scalings.registry import SCALING_RULES
from cvxpy_nonsym.settings import Settings

BETA = GAMMA = 0.9  # eq. 67


def iterate(embedding: Embedding, point: Point, settings: Settings) -> Iterator[Iterate]:
    """Proven steps fix alpha and gamma. Longest steps take alpha = 1 and the least gamma."""
    rule, nu = SCALING_RULES[settings.scaling], _nu(embedding)
    steps: Steps[Iterate] = Steps(proven_alpha(nu) * (1 - GAMMA), fixed=settings.proven_steps)
    current = embedding.evaluate(point, 0.0, assumptions(embedding, point))
    while True:
        yield current
        point, mu_e = current.point, current.mu
        scaling = embedding.cones.scaling(point.s, point.z, rule)
        newton = embedding.linearise(current, scaling)
        # Eq. 18 is (1 - gamma) affine + gamma (affine + centring), and the last sum is small.
        affine = newton.solve(Target(1.0, -point.z, -point.tau * point.kappa))
        to_path = newton.solve(
            Target(0.0, mu_e * scaling.shadow - point.z, mu_e - point.tau * point.kappa)
        )
        alpha = proven_alpha(nu) if settings.proven_steps else 1.0
        current, _ = steps.take(partial(trial, embedding, rule, point, affine, to_path, alpha))


def iteration_limit(embedding: Embedding, settings: Settings) -> int:
    fall = proven_alpha(_nu(embedding)) * (1 - GAMMA)
    return limit_for(embedding, fall if settings.proven_steps else None)


def proven_alpha(nu: float) -> float:
    return 1 / (100 * nu)


def eta(nu: float) -> float:
    return 1 / (400 * math.sqrt(nu))


def trial(
    embedding: Embedding,
    rule: ScalingRule | None,
    point: Point,
    affine: Point,
    to_path: Point,
    alpha: float,
    fall: float,
) -> tuple[Iterate, float] | None:
    """One iteration with alpha (1 - gamma) = `fall`, and how much of A2, A4 and A5 it uses."""
    predicted = point.moved(fall, affine).moved(alpha - fall, to_path)
    if not is_interior(embedding, predicted):
        return None
    moved = predicted.moved(1.0, corrector(embedding, rule, predicted))
    if not is_interior(embedding, moved):
        return None
    kept = assumptions(embedding, moved)
    used = max(
        kept["shadow_distance"] / eta(_nu(embedding)),
        (1 - min(kept["tau_kappa"], 1 / kept["shadow_product"])) / (1 - BETA),
    )
    return embedding.evaluate(moved, fall, kept), used


def corrector(embedding: Embedding, rule: ScalingRule | None, point: Point) -> Point:
    """Eq. 20."""
    scaling = embedding.cones.scaling(point.s, point.z, rule)
    newton = embedding.linearise(embedding.evaluate(point), scaling)
    mu = point.s @ point.z / _nu(embedding)
    return newton.solve(Target(0.0, mu * scaling.shadow - point.z, 0.0))


def assumptions(embedding: Embedding, point: Point) -> dict[str, float]:
    """The quantities of A2 (at least beta), A4 (at most 1 / beta) and A5 (at most eta)."""
    cones, nu, mu_e = embedding.cones, _nu(embedding), embedding.mu(point)
    s_shadow, z_shadow = primal_shadow(cones, point.z), dual_shadow(cones, point.s)
    offset = point.s - (point.s @ point.z / nu) * s_shadow
    return {
        "tau_kappa": point.tau * point.kappa / mu_e,
        "shadow_product": float(mu_e * (s_shadow @ z_shadow) / nu) if cones.parts else 1.0,
        "shadow_distance": norm_at_s(cones, point.s, offset),
    }


def _nu(embedding: Embedding) -> float:
    """A problem without cones takes the constants of the smallest one."""
    return max(embedding.cones.degree, 1.0)
