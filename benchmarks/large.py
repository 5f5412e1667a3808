"""Large sparse models whose factor fills in, beside the factorisation and SCS without one."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from benchmarks.report import describe, table
from benchmarks.runner import run
from cvxpy_nonsym import from_cvxpy

SOLVERS = ["NONSYM", "NONSYM_DIRECT", "SCS_INDIRECT"]


def incidence(rng: Generator, nodes: int, edges: int) -> sp.csr_array:
    """Of a random graph."""
    tail = rng.integers(nodes, size=edges)
    ends = np.r_[tail, (tail + rng.integers(1, nodes, edges)) % nodes]
    signs, rows = np.repeat([1.0, -1], edges), np.tile(np.arange(edges), 2)
    return sp.csr_array((signs, (rows, ends)), (edges, nodes))


def words(rng: Generator, rows: int, columns: int, each: int) -> sp.csr_array:
    return sp.random_array((rows, columns), density=each / columns, random_state=rng).tocsr()


def player_ranking(rng: Generator, n: int) -> cp.Problem:
    games, skill = incidence(rng, n, 8 * n), cp.Variable(n)
    won = np.sign(games @ rng.normal(size=n) + rng.logistic(size=8 * n))
    loss = cp.sum(cp.logistic(-cp.multiply(won, games @ skill)))
    return cp.Problem(cp.Minimize(loss + 0.1 * cp.sum_squares(skill)))


def text_classifier(rng: Generator, n: int) -> cp.Problem:
    X, w = words(rng, n, 2 * n, 30), cp.Variable(2 * n)
    truth = 5 * rng.normal(size=2 * n) * (rng.random(2 * n) < 0.1)
    y = np.sign(X @ truth + rng.logistic(size=n))
    return cp.Problem(cp.Minimize(cp.sum(cp.logistic(-cp.multiply(y, X @ w))) + cp.norm1(w)))


def sparse_nonnegative_fit(rng: Generator, n: int) -> cp.Problem:
    X, w = words(rng, 3 * n, n, 10), cp.Variable(n, nonneg=True)
    y = X @ np.maximum(rng.normal(size=n), 0) + 0.1 * rng.normal(size=3 * n)
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y)))


def entropic_flow(rng: Generator, n: int) -> cp.Problem:
    links, flow = incidence(rng, n, 8 * n), cp.Variable(8 * n)
    supply = links.T @ rng.lognormal(0, 1, 8 * n)
    cost = rng.random(8 * n) @ flow - cp.sum(cp.entr(flow))
    return cp.Problem(cp.Minimize(cost), [links.T @ flow == supply])


def volume_denoising(rng: Generator, n: int) -> cp.Problem:
    """Total variation on a grid of about 6n voxels, which is ill-conditioned."""
    side = round((6.4 * n) ** (1 / 3))
    d, same = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
    axes = (d, same, same), (same, d, same), (same, same, d)
    D, x = sp.vstack([sp.kron(sp.kron(a, b), c) for a, b, c in axes]), cp.Variable(side**3)
    y = (np.indices(3 * [side]).sum(axis=0).ravel() > 1.5 * side) + rng.normal(0, 0.5, side**3)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - y) + cp.norm1(D @ x)))


MODELS = {
    model.__name__: model
    for model in (
        player_ranking, text_classifier, sparse_nonnegative_fit, entropic_flow, volume_denoising
    )
}  # fmt: skip


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.large", description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--sizes", nargs="+", type=int, default=[10_000], help="default: 10000")
    parser.add_argument("--solvers", nargs="+", type=str.upper, default=SOLVERS)
    parser.add_argument("--limit", type=float, default=60, help="seconds for one solve")
    options, rows = parser.parse_args(arguments), []
    for name in options.models:
        for n in options.sizes:
            problem = from_cvxpy(MODELS[name](np.random.default_rng(0), n))
            runs = (run(problem, solver, options.limit) for solver in options.solvers)
            rows.append([name, f"{n:,}", *map(describe, runs)])
            print(*rows[-1], sep=" | ", file=sys.stderr)
    print(table(["model", "n", *options.solvers], rows))


if __name__ == "__main__":
    main()
