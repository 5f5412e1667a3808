"""Barriers and polynomials as a user would write them, and problems over their cones."""

import math
from functools import cache, partial

import numpy as np

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.scalings.local import hessian_at


def exponential(v):
    x, y, z = v
    return -np.log(y * np.log(z / y) - x) - np.log(y) - np.log(z)


def exponential_by_math(v):
    x, y, z = v
    return -math.log(y * math.log(z / y) - x) - math.log(y) - math.log(z)


def exponential_gradient(v):
    x, y, z = v
    slope = np.array([-1, np.log(z / y) - 1, y / z])
    return -slope / (y * np.log(z / y) - x) - [0, 1 / y, 1 / z]


def exponential_hessian(v):
    x, y, z = v
    psi, slope = y * np.log(z / y) - x, np.array([-1, np.log(z / y) - 1, y / z])
    bend = np.array([0, 1 / y, -1 / z])
    own = np.diag([0, y**-2, z**-2])
    return np.outer(slope, slope) / psi**2 + y / psi * np.outer(bend, bend) + own


def power(v, a=0.3):
    x, y, z = v
    if min(x, y) <= 0 or abs(z) >= x**a * y ** (1 - a):
        return np.inf
    gap = x ** (2 * a) * y ** (2 - 2 * a) - abs(z) ** 2
    return -np.log(gap) - (1 - a) * np.log(x) - a * np.log(y)


def second_order(v):
    """Finite on the cone's mirror image too, and with a root that has no derivative at 0."""
    return -np.log(v[0] ** 2 - np.linalg.norm(v[1:]) ** 2)


@cache
def _packing(rows):
    side = math.isqrt(2 * rows)
    places = np.zeros((side, side), int)
    places[np.tril_indices(side)] = np.arange(rows)
    return np.maximum(places, places.T), np.where(np.eye(side), 1, math.sqrt(0.5))


def unpacked(v):
    """The inverse of SemidefiniteCone's packing."""
    places, weights = _packing(len(v))
    return v[places] * weights


def packed_identity(side):
    return np.eye(side)[np.tril_indices(side)]


def determinant(v):
    return np.linalg.det(unpacked(v))


def log_determinant(v):
    return -2 * np.log(np.linalg.cholesky(unpacked(v)).diagonal()).sum()


def on_floats(function, v):
    return function(np.asarray(v, float))


Barrier, Hyperbolic, INSIDE = nonsym.BarrierCone, nonsym.HyperbolicCone, [-1, 1, 1]
# Each own cone, and the built-in cone that it equals.
PAIRS = {
    "exponential": lambda: (Barrier(exponential, INSIDE), nonsym.ExponentialCone()),
    "exponential by math": lambda: (Barrier(exponential_by_math, INSIDE), nonsym.ExponentialCone()),
    "exponential with gradient": lambda: (
        Barrier(exponential_by_math, INSIDE, exponential_gradient),
        nonsym.ExponentialCone(),
    ),
    "exponential with hessian": lambda: (
        Barrier(exponential_by_math, INSIDE, exponential_gradient, exponential_hessian),
        nonsym.ExponentialCone(),
    ),
    "power": lambda: (Barrier(power, [1, 1, 0]), nonsym.PowerCone(0.3)),
    "power on floats": lambda: (
        Barrier(partial(on_floats, power), [1, 1, 0]),
        nonsym.PowerCone(0.3),
    ),
    "second-order": lambda: (Barrier(second_order, np.eye(6)[0]), nonsym.SecondOrderCone(6)),
    "second-order on floats": lambda: (
        Barrier(partial(on_floats, second_order), np.eye(6)[0]),
        nonsym.SecondOrderCone(6),
    ),
    "log-determinant": lambda: (
        Barrier(log_determinant, packed_identity(3)),
        nonsym.SemidefiniteCone(3),
    ),
    "determinant": lambda: (
        Hyperbolic(determinant, packed_identity(4)),
        nonsym.SemidefiniteCone(4),
    ),
    "product": lambda: (Hyperbolic(np.prod, np.ones(8)), nonsym.NonnegativeCone(8)),
    "product by e_k": lambda: (nonsym.ElementarySymmetricCone(8, 8), nonsym.NonnegativeCone(8)),
}


@cache
def pair(name):
    return PAIRS[name]()


def own_batch(name, count):
    cone, _ = pair(name)
    return cone._batch([cone] * count)


def random_data(cone, count, seed):
    """(q, A, b) with interior points on both sides, so that an optimum exists."""
    rng, batch = np.random.default_rng(seed), cone._batch([cone] * count)
    centre, _ = batch.central_point()

    def interior():
        line = rng.standard_normal((count, cone.rows))
        while np.isinf(values := batch.barrier(centre + line.ravel())).any():
            line[np.isinf(values)] *= 0.7
        return (centre + 0.9 * line.ravel()) * np.repeat(rng.lognormal(size=count), cone.rows)

    A = rng.standard_normal((batch.rows, max(2, batch.rows // 2)))
    return A.T @ batch.gradient(interior()), A, A @ rng.standard_normal(A.shape[1]) + interior()


def estimates(batch, share, kind="random", seed=0):
    """The domain, gradient and Hessian of a batch of one cone, wrong by just this share."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(seed).normal(size=batch.rows)

    def domain(v):
        return rng.normal() if np.isfinite(batch.barrier(v).sum()) else np.inf

    def gradient(v):
        (R,), exact = hessian_at(batch, v).factors(), batch.gradient(v)
        if kind == "scaled":
            return exact * (1 + share * rng.choice([-1, 1]))
        error = fixed if kind == "biased" else rng.normal(size=v.size)
        return exact + share * np.sqrt(batch.degree) * error @ R / np.linalg.norm(error)

    def hessian(v):
        R = np.linalg.qr(rng.normal(size=(v.size, v.size))).Q @ hessian_at(batch, v).factors()[0]
        signs = 1 if kind == "biased" else rng.choice([-1, 1], v.size)
        return R.T * (1 + share * signs) @ R

    return domain, gradient, hessian


def inexact_twin(cone, share, kind="random", with_hessian=True):
    batch = cone._batch([cone])
    domain, gradient, hessian = estimates(batch, share, kind)
    inside = batch.central_point()[0]
    return Barrier(domain, inside, gradient, hessian if with_hessian else None, inexact=share)
