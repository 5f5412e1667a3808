"""The time and the error of a first `backward` after a solve, beside CVXPY's own with diffcp.

Each model has a derivative in closed form. Times are the least CPU time of three, with the
problem already compiled and no warm start. The error is the largest in the gradient, relative to
its largest entry. diffcp's columns need `pip install diffcp`; it runs with CVXPY's defaults.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.random import Generator
from scipy.special import expit

import cvxpy_nonsym
from benchmarks.report import table


class Case(NamedTuple):
    problem: cp.Problem  # its variable has a gradient
    parameter: cp.Parameter
    gradient: np.ndarray  # the parameter's, in closed form


def lasso(rng: Generator, n: int) -> Case:
    A, x, b = rng.normal(size=(2 * n, n)), cp.Variable(n), cp.Parameter(2 * n)
    # Data for which the first fifth of x is its support, with multipliers well inside their bounds.
    signs, support = np.r_[np.ones(n // 5), rng.uniform(-0.8, 0.8, n - n // 5)], slice(n // 5)
    b.value = A[:, support] @ (1 + rng.random(n // 5)) + A @ np.linalg.solve(A.T @ A, n * signs / 2)
    x.gradient = rng.normal(size=n)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + n * cp.norm1(x)))
    return Case(problem, b, np.linalg.pinv(A[:, support]).T @ x.gradient[support])


def softmax(rng: Generator, n: int) -> Case:
    x, c = cp.Variable(10 * n), cp.Parameter(10 * n, value=rng.normal(size=10 * n))
    x.gradient, weights = rng.normal(size=10 * n), np.exp(c.value) / np.exp(c.value).sum()
    problem = cp.Problem(cp.Maximize(c @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    return Case(problem, c, weights * (x.gradient - weights @ x.gradient))


def logistic(rng: Generator, n: int) -> Case:
    A, x, best = rng.normal(size=(5 * n, n)), cp.Variable(n), rng.normal(size=n) / np.sqrt(n)
    chances, x.gradient = expit(A @ best), rng.normal(size=n)
    c = cp.Parameter(n, value=A.T @ chances)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.logistic(A @ x)) - c @ x))
    return Case(problem, c, np.linalg.solve(A.T * (chances * (1 - chances)) @ A, x.gradient))


def semidefinite(rng: Generator, n: int) -> Case:
    side = max(n // 7, 2)
    X, (C, G) = cp.Variable((side, side), PSD=True), rng.normal(size=(2, side, side))
    target, X.gradient = cp.Parameter((side, side), value=C + C.T), G + G.T
    spectrum, Q = np.linalg.eigh(target.value)
    kept, sizes = np.maximum(spectrum, 0), np.abs(spectrum)
    shares = np.add.outer(kept, kept) / np.add.outer(sizes, sizes)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - target)))
    return Case(problem, target, Q @ (shares * (Q.T @ X.gradient @ Q)) @ Q.T)


def measure(case: Case, backward: Callable[[cp.Problem], None], **options: object) -> list[str]:
    """Milliseconds for the solve and for `backward`, and the error."""
    solve, times = partial(case.problem.solve, warm_start=False, **options), []
    solve()
    for _ in range(3):
        start = time.process_time()
        solve()
        solved = time.process_time()
        backward(case.problem)
        times.append((solved - start, time.process_time() - solved))
    error = np.abs(case.parameter.gradient - case.gradient).max() / np.abs(case.gradient).max()
    return [*(f"{1000 * least:.1f}" for least in np.min(times, axis=0)), f"{error:.0e}"]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.derivatives", description=__doc__)
    parser.add_argument("--size", type=int, default=200, help="at least 5")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    header, rows = ["model", "solve, ms", "`backward`, ms", "error"], []
    if beside := "DIFFCP" in cp.installed_solvers():
        header += ["diffcp: solve, ms", "`backward`, ms", "error"]
    for build in lasso, softmax, logistic, semidefinite:
        case = build(np.random.default_rng(options.seed), options.size)
        rows.append([build.__name__, *measure(case, cvxpy_nonsym.backward, solver="NONSYM")])
        if beside:
            rows[-1] += measure(case, cp.Problem.backward, requires_grad=True)
    print(table(header, rows))


if __name__ == "__main__":
    main()
