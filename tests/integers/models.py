"""Small seeded models in every cone, and their optima by trying every assignment."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym

N = 4


def _switched(rng, big_m):
    """x is off unless y is on; for half the seeds, off is y = 1 and x is then not 0."""
    x, y = cp.Variable(N), cp.Variable(N, boolean=True)
    on, rest = (y, 0) if rng.random() < 0.5 else (1 - y, rng.uniform(0, 0.3, N))
    rows = [x - rest <= big_m * on, x - rest >= rng.choice([0, 0.2]) * on, cp.sum(on) <= 2]
    return x, rng.uniform(0, 0.5, N) @ on - rng.uniform(1, 4, N) @ x, rows


def _covariance(rng):
    F = rng.normal(size=(N + 3, N))
    return F.T @ F / N


COSTS = {
    "squares": lambda x, rng: cp.sum_squares(cp.multiply(rng.uniform(0.5, 2, N), x) - 0.1),
    "quadratic": lambda x, rng: cp.quad_form(x, _covariance(rng)),
    "regression": lambda x, rng: cp.sum_squares(rng.normal(size=(12, N)) @ x - rng.normal(size=12)),
    "norm": lambda x, rng: 9 * cp.norm(x - rng.normal(size=N)),
    "exponential": lambda x, rng: cp.sum(cp.exp(x)),
    "entropy": lambda x, rng: -cp.sum(cp.entr(x)),
    "logarithm": lambda x, rng: 5 * cp.sum(x) - 8 * cp.sum(cp.log(1 + x)),
    "power": lambda x, rng: cp.sum(cp.power(x, 1.7, approx=False)),
    "root": lambda x, rng: 5 * cp.sum(x) - cp.sum(cp.power(x, 0.4, approx=False) + cp.sqrt(x)),
    "mean": lambda x, rng: 6 * cp.sum(x) - 20 * cp.geo_mean(x + 1, approx=False),
    "determinant": lambda x, rng: 5 * cp.sum(x) - 4 * cp.log_det(_covariance(rng) + cp.diag(x)),
}
LIMITS = {  # and whether they can be met depends on the seed
    "ball": lambda x, rng: cp.norm(cp.hstack([x, rng.normal(size=N) @ x / 4])) <= 0.8,
    "ellipsoid": lambda x, rng: cp.norm(rng.normal(size=(N + 2, N)) @ x) <= 1.5,
    "sum of squares": lambda x, rng: cp.sum_squares(x - 0.1) <= 0.3 + x[0] / 2,
    "each square": lambda x, rng: cp.square(x) <= rng.uniform(0.1, 0.6, N),
    "matrix": lambda x, rng: cp.diag(x) << _covariance(rng) + 0.3 * np.eye(N),
}


def switched(name, seed, big_m=3.0):
    rng = np.random.default_rng(seed)
    x, cost, rows = _switched(rng, big_m)
    if name in COSTS:
        return cp.Problem(cp.Minimize(cost + COSTS[name](x, rng)), rows)
    rows += [LIMITS[name](x, rng), cp.sum(x) >= rng.uniform(0.8, 1.6)]
    return cp.Problem(cp.Maximize(-cost), rows)


def lattice(seed):
    """General integers, an equality, and costs whose values are whole for odd seeds."""
    rng, k, x = np.random.default_rng(seed), cp.Variable(3, integer=True), cp.Variable()
    rows = [k >= -1, k <= 2, cp.norm(rng.normal(size=(3, 3)) @ k - rng.normal(size=3)) <= x + 1]
    rows += [x == rng.normal(size=3) @ k / 4]
    cost = 2 * rng.integers(-4, 5, 3) @ k + (0.3 if seed % 2 else cp.exp(x))
    return cp.Problem(cp.Minimize(cost), rows)


def enumerated(problem, values=(0, 1)):
    return (max if problem.maximize else min)(value for _, value in assignments(problem, values))


def assignments(problem, values=(0, 1)):
    """Yield each y with its optimum, found with the integers' columns taken out by hand."""
    integer, sign = problem.integer, -1 if problem.maximize else 1
    rest = np.setdiff1d(np.arange(problem.q.size), integer)
    A, P = (
        problem.A.toarray(),
        (problem.P if problem.P is not None else sp.eye(problem.q.size) * 0).toarray(),
    )
    alone = (problem._row_kinds == 2) & ~A[:, rest].any(axis=1)
    for y in map(np.array, itertools.product(values, repeat=integer.size)):
        if ((b := problem.b - A[:, integer] @ y)[alone] < 0).any():
            yield y, sign * math.inf
            continue
        constant = problem.constant + y @ (problem.q[integer] + P[integer][:, integer] @ y / 2)
        q = problem.q[rest] + P[rest][:, integer] @ y
        b[abs(b) < 1e-12] = 0
        result = nonsym.solve(
            nonsym.Problem(
                q,
                A[:, rest],
                b,
                problem.cones,
                P[rest][:, rest],
                constant=constant,
                maximize=problem.maximize,
            )
        )
        assert result.status in ("optimal", "infeasible")
        yield y, result.objective


def knapsack(n=25, seed=0):
    rng, taken = np.random.default_rng(seed), cp.Variable(n, boolean=True)
    size = rng.integers(5, 60, (3, n))
    value = size.mean(axis=0) + rng.uniform(0, 9, n)
    return cp.Problem(cp.Maximize(value @ taken), [size @ taken <= size.sum(axis=1) // 3])


def assert_right(problem, optimum, **settings):
    result, sign = nonsym.solve(problem, **settings), -1 if problem.maximize else 1
    if math.isinf(optimum):
        assert (result.status, result.objective, result.bound) == ("infeasible", optimum, optimum)
        return
    y = result.x[problem.integer]
    assert result.status == "optimal"
    assert (y == y.round()).all()
    assert problem.A @ result.x + result.s == pytest.approx(problem.b, rel=1e-12, abs=1e-7)
    assert result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-6)
    assert -1e-6 <= sign * (optimum - result.bound) <= 1e-4 * abs(optimum) + 1e-6
