"""The figures of docs/cones.md: `python -m benchmarks.own_cone [side ...]`.

First the accuracy of each way of differentiating. Then the correlation matrix that is nearest in
quantum relative entropy, with that cone as a `BarrierCone` and in CVXPY's own form under Clarabel.
Last, a polynomial's least value over a dual cone, and an inexact barrier. `python -m
benchmarks.own_cone none` leaves out the entropy, which takes a minute.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from unittest import mock

import cvxpy as cp
import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import solve_triangular

from cvxpy_nonsym import BarrierCone, InCone
from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.dual import DualCone
from cvxpy_nonsym.cones.exponential import ExponentialBatch
from cvxpy_nonsym.cones.user.oracle import Oracle

DEPTHS = 1, 1e-3, 1e-6, 1e-9
POINTS = 50


def exponential(v: Vector, log: Callable[[float], float] = np.log) -> float:
    x, y, z = v
    return -log(y * log(z / y) - x) - log(y) - log(z)


def print_accuracy() -> None:
    """The worst errors of F', F'' and F''' in the norm of F'', against the built-in cone."""
    one, exact, inside = (
        ExponentialBatch(np.zeros(1)),
        ExponentialBatch(np.zeros(POINTS)),
        [-1, 1, 1],
    )

    def hessian(v: Vector) -> Vector:
        return one.hessian_factors(v)[0].T @ one.hessian_factors(v)[0]

    def opaque(v: Vector) -> float:
        return exponential(v, math.log)

    print("| `derivatives` | " + " | ".join(f"distance {depth:g}" for depth in DEPTHS) + " |")
    for cone in (
        BarrierCone(opaque, inside, one.gradient, hessian),
        BarrierCone(opaque, inside, one.gradient),
        BarrierCone(exponential, inside),
        BarrierCone(opaque, inside),
    ):
        batch, rng, cells = cone._batch([cone] * POINTS), np.random.default_rng(0), []
        for depth in DEPTHS:
            y, z = rng.uniform(0.5, 2, (2, POINTS))
            s = np.c_[y * np.log(z / y) - depth, y, z].ravel()
            axes, lines = (
                np.linalg.inv(exact.hessian_factors(s)),
                rng.normal(size=(2, POINTS, 3, 1)),
            )
            u, v = (axes @ (lines / np.linalg.norm(lines, axis=2, keepdims=True))).reshape(2, -1)
            errors = (
                batch.gradient(s) - exact.gradient(s),
                batch.hessian_product(s, u) - exact.hessian_product(s, u),
                batch.third_order(s, u, v) - exact.third_order(s, u, v),
            )
            worst = (np.abs(error.reshape(-1, 1, 3) @ axes).max() for error in errors)
            cells.append(", ".join(f"{error:.0e}" for error in worst))
        print(f'| `"{cone.derivatives}"` | ' + " | ".join(cells) + " |")


@cache
def places(side: int) -> Indices:
    """Where each entry of a symmetric matrix is in its upper triangle."""
    upper = np.zeros((side, side), int)
    upper[np.triu_indices(side)] = np.arange(side * (side + 1) // 2)
    return np.maximum(upper, upper.T)


def spectra(v: Vector) -> tuple[Vector, Vector]:
    return np.linalg.eigh(v[1:].reshape(2, -1)[:, places(math.isqrt(v.size - 1))])


def entropy_barrier(v: Vector) -> float:
    """-log(t - tr X (log X - log Y)) - log det X - log det Y, for v = (t, X, Y)."""
    (x, y), (U, V) = spectra(v)
    gap = v[0] - x @ (np.log(x) - (U.T @ V) ** 2 @ np.log(y))
    return -np.log(gap) - np.log(x).sum() - np.log(y).sum()


def entropy_gradient(v: Vector) -> Vector:
    (x, y), (U, V) = spectra(v)
    X, log_Y = (U * x) @ U.T, (V * np.log(y)) @ V.T
    gap = v[0] - x @ np.log(x) + np.vdot(X, log_Y)
    ratio = y[:, None] / y - 1
    log_slopes = np.where(ratio == 0, 1, np.log1p(ratio) / ratio) / y
    by_X = (U * ((np.log(x) + 1) / gap - 1 / x)) @ U.T - log_Y / gap
    by_Y = -V @ (log_slopes * (V.T @ X @ V) / gap + np.diag(1 / y)) @ V.T
    folded = (np.bincount(places(x.size).ravel(), part.ravel()) for part in (by_X, by_Y))
    return np.concatenate([[-1 / gap], *folded])


def nearest_correlation(M: Vector, form: str) -> tuple[cp.Problem, cp.Variable]:
    side, upper = len(M), np.triu_indices(len(M))
    Y = cp.Variable(M.shape, symmetric=True)
    if form == "CVXPY":
        problem = cp.Problem(cp.Minimize(cp.quantum_rel_entr(M, Y)), [cp.diag(Y) == 1])
        problem.solve(solver="CLARABEL")
        return problem, Y
    identity, t = np.eye(side)[upper], cp.Variable()
    gradient = entropy_gradient if form == "gradient" else None
    cone = BarrierCone(entropy_barrier, np.r_[1, identity, identity], gradient)
    inside = InCone(cp.hstack([t, M[upper], Y[upper]]), cone)
    problem = cp.Problem(cp.Minimize(t), [inside, cp.diag(Y) == 1])
    problem.solve(solver="NONSYM")
    return problem, Y


@contextmanager
def hessian_counts() -> Iterator[list[int]]:
    """The number of points in each request for Hessians, by whatever way they are found."""
    counts, derivatives = [], Oracle.derivatives

    def counted(oracle: Oracle, points: Vector, *rest: Vector) -> object:
        counts.append(len(points))
        return derivatives(oracle, points, *rest)

    with mock.patch.object(Oracle, "derivatives", counted):
        yield counts


def print_timing(side: int, forms: tuple[str, ...] = ("barrier", "gradient", "CVXPY")) -> None:
    """CPU seconds with all set-up, and how far the reported value is from the entropy of Y."""
    factor = np.random.default_rng(side).standard_normal((side, 2 * side))
    M = factor @ factor.T / (2 * side)
    for form in forms:
        start = time.process_time()
        with hessian_counts() as counts:
            problem, Y = nearest_correlation(M, form)
        seconds = time.process_time() - start
        (x, y), (U, V) = np.linalg.eigh([M, Y.value])
        entropy = x @ (np.log(x) - (U.T @ V) ** 2 @ np.log(y))
        print(
            f"side {side} {form:8} {problem.status} {problem.solver_stats.num_iters:2} iterations"
            f"  {sum(counts) / problem.solver_stats.num_iters:4.1f} Hessians each"
            f"  {seconds:6.2f} s  entropy {entropy:.9f}"
            f"  reported {problem.solution.opt_val - entropy:+.0e}",
            flush=True,
        )


def moment_cone(nodes: Vector) -> BarrierCone:
    """The weights on the nodes that integrate like a measure on [-1, 1]."""
    V = chebyshev.chebvander(nodes, nodes.size // 2)
    bases = V, np.sqrt(1 - nodes**2)[:, None] * V[:, :-1]

    def root(B: Vector, y: Vector) -> Vector:
        return np.linalg.cholesky(B.T * y @ B)

    def frames(y: Vector) -> list[Vector]:
        return [solve_triangular(root(B, y), B.T, lower=True) for B in bases]

    return BarrierCone(
        lambda y: -2 * sum(np.log(root(B, y).diagonal()).sum() for B in bases),
        np.ones(nodes.size),
        lambda y: -sum((Q**2).sum(axis=0) for Q in frames(y)),
        lambda y: sum((Q.T @ Q) ** 2 for Q in frames(y)),
    )


def print_polynomial(degree: int, seed: int) -> None:
    p = chebyshev.Chebyshev(np.random.default_rng(seed).normal(size=degree + 1))
    start, nodes, t = time.process_time(), chebyshev.chebpts2(degree + 1), cp.Variable()
    problem = cp.Problem(cp.Maximize(t), [InCone(p(nodes) - t, DualCone(moment_cone(nodes)))])
    with hessian_counts() as counts:
        problem.solve(solver="NONSYM")
    seconds, iterations = time.process_time() - start, problem.solver_stats.num_iters
    least = p(np.r_[-1, 1, p.deriv().roots().real.clip(-1, 1)]).min()
    print(
        f"degree {degree} {problem.status} {iterations} iterations  "
        f"{sum(counts) / iterations:.1f} Hessians each  {seconds:.2f} s  "
        f"error {problem.value - least:+.0e}"
    )


def universal_derivatives(v: Vector, nodes: int) -> tuple[Vector, Vector]:
    """F' and F'' of the universal barrier of t >= |x|_3, by the midpoint rule around the peak."""
    t, x = v[0], v[1:]
    width = (1 - np.linalg.norm(x, 3) / t) ** (2 / 3)
    spread = np.arcsinh(np.pi / width) * np.linspace(-1, 1, 2 * nodes + 1)[1::2]
    angles = np.arctan2(*(-x * abs(x))[::-1]) + width * np.sinh(spread)
    u = np.array([np.cos(angles), np.sin(angles)])
    a = np.vstack([np.linalg.norm(u, 1.5, axis=0), u])
    b, weights = a / (v @ a), np.cosh(spread) / (v @ a) ** 2
    mean, square = b @ weights / weights.sum(), b * weights @ b.T / weights.sum()
    return -2 * mean - [1 / t, 0, 0], 6 * square - 4 * np.outer(mean, mean) + np.diag([t**-2, 0, 0])


def print_inexact(nodes: int, share: float, count: int = 50) -> None:
    """The centre of `count` points in the 3-norm, and the derivatives' worst error at 20 points."""
    derivatives, rng = partial(universal_derivatives, nodes=nodes), np.random.default_rng(0)
    points, centre, t = rng.normal(size=(2, count)), cp.Variable((2, 1)), cp.Variable((1, count))
    start = time.process_time()
    cone = BarrierCone(
        lambda v: 0.0 if v[0] > np.linalg.norm(v[1:], 3) else np.inf,
        [1, 0, 0],
        lambda v: derivatives(v)[0],
        lambda v: derivatives(v)[1],
        inexact=share,
    )
    problem = cp.Problem(cp.Minimize(cp.sum(t)), [InCone(cp.vstack([t, points - centre]), cone)])
    problem.solve(solver="NONSYM")
    seconds, worst = time.process_time() - start, 0.0
    exact = cp.Problem(cp.Minimize(sum(cp.pnorm(point - centre[:, 0], 3) for point in points.T)))
    for x, depth in zip(points.T, np.geomspace(0.9, 1e-4, 20), strict=False):
        v = np.r_[1, (1 - depth) * x / np.linalg.norm(x, 3)]
        (g, H), (true_g, true_H) = derivatives(v), universal_derivatives(v, 200_000)
        R = np.linalg.inv(np.linalg.cholesky(true_H))
        errors = (
            np.linalg.norm(R @ (g - true_g)) / 3**0.5,
            np.linalg.norm(R @ (H - true_H) @ R.T, 2),
        )
        worst = max(worst, *errors)
    print(
        f"{nodes} nodes, wrong by {worst:.0e}, inexact={share:g} {problem.status} "
        f"{problem.solver_stats.num_iters} iterations  {seconds:.2f} s  "
        f"error {problem.value / exact.solve(solver='NONSYM') - 1:+.0e}"
    )


if __name__ == "__main__":
    print_accuracy()
    for argument in filter(str.isdigit, sys.argv[1:] or ["3", "4", "5"]):
        print_timing(int(argument))
    for seed in range(3):
        print_polynomial(100, seed)
    print_inexact(100, 0.01)
    print_inexact(10_000, 1e-6)
