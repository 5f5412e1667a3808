"""Small planning models, and their optima by dynamic programming or by a closed form."""

import cvxpy as cp
import numpy as np


def lot_sizing(seed, periods=24, big_m=2000.0, unit=1.0):
    """Each lot covers a run of periods (Wagner and Whitin, 1958)."""
    need = np.random.default_rng(seed).integers(20, 100, periods)
    best = [0.0]
    for end in range(1, periods + 1):
        best.append(min(best[t] + 200 + np.arange(end - t) @ need[t:end] for t in range(end)))
    make, setup = cp.Variable(periods, nonneg=True), cp.Variable(periods, boolean=True)
    stock = cp.cumsum(make - unit * need)
    cost = 200 * cp.sum(setup) + cp.sum(stock) / unit
    return cp.Problem(cp.Minimize(cost), [stock >= 0, make <= big_m * unit * setup]), best[-1]


def roster(seed, staff=10, days=14):
    """The shifts can be shared so that no two people's differ by more than one."""
    need = np.random.default_rng(seed).integers(4, 8, days)
    works, (each, extra) = cp.Variable((staff, days), boolean=True), divmod(need.sum(), staff)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(works.sum(1))), [works.sum(0) >= need])
    return problem, extra * (each + 1) ** 2 + (staff - extra) * each**2


def market_split(rows=4):
    """No solver proves it soon (Cornuéjols and Dawande, 1999)."""
    A = np.random.default_rng(0).integers(0, 100, (rows, 10 * rows))
    x = cp.Variable(10 * rows, boolean=True)
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - A.sum(axis=1) // 2)))


def index_fund(n=30):
    """Return weights, their error against an index, and weights that have drifted from it."""
    rng, w = np.random.default_rng(0), cp.Variable(n)
    index, exposures = rng.dirichlet(np.ones(n)), rng.normal(0, 5, (3, n))
    drifted = index * rng.lognormal(0, 0.6, n)
    error = cp.hstack([exposures @ (w - index), cp.multiply(rng.uniform(15, 40, n), w - index)])
    return w, error, drifted / drifted.sum()
