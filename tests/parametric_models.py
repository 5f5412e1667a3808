"""CVXPY models whose solutions are unique and smooth in their parameters.

Each takes a random generator and a size. Those named in `GEOMETRIC` are solved with gp=True.
"""

import cvxpy as cp
import numpy as np

import cvxpy_nonsym as nonsym

MODELS = {}
GEOMETRIC = {"geometric", "geometric_matrix"}


def model(build):
    MODELS[build.__name__] = build
    return build


def given(value, **attributes):
    return cp.Parameter(np.shape(value), value=value, **attributes)


def definite(rng, n):
    root = rng.normal(size=(n, 2 * n))
    return root @ root.T / (2 * n)


@model
def linear(rng, n):
    x, A = cp.Variable(n), rng.normal(size=(3 * n, n))
    cost, limits = given(-A.T @ rng.random(3 * n)), given(1 + rng.random(3 * n))
    return cp.Problem(cp.Minimize(cost @ x), [given(A) @ x <= limits])


@model
def lasso(rng, n):
    x, A, b = cp.Variable(n), given(rng.normal(size=(2 * n, n))), given(rng.normal(size=2 * n))
    weight = given(np.sqrt(n), nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))


@model
def ridge(rng, n):
    x, b = cp.Variable(n), given(rng.normal(size=2 * n))
    fit = cp.sum_squares(rng.normal(size=(2 * n, n)) @ x - b)
    return cp.Problem(cp.Minimize(fit + given(0.7, nonneg=True) * cp.sum_squares(x)))


@model
def unconstrained(rng, n):
    x = cp.Variable(n)
    cost = cp.quad_form(x, given(definite(rng, n), PSD=True)) + given(rng.normal(size=n)) @ x
    return cp.Problem(cp.Minimize(cost))


@model
def portfolio(rng, n):
    w, risk = cp.Variable(n, nonneg=True), given(definite(rng, n), PSD=True)
    utility = given(rng.normal(size=n) / 3) @ w - cp.quad_form(w, risk)
    return cp.Problem(cp.Maximize(utility), [cp.sum(w) == given(1.0)])


@model
def second_order(rng, n):
    x, A = cp.Variable(n), given(rng.normal(size=(2 * n, n)))
    cost = cp.norm(A @ x - rng.normal(size=2 * n)) + given(0.5, nonneg=True) * cp.norm(x[:2])
    return cp.Problem(cp.Minimize(cost), [cp.norm(x) <= given(0.2), cp.norm(x - 1) <= given(n + 9)])


@model
def group_lasso(rng, n):
    X, B = cp.Variable((n, 3)), given(rng.normal(size=(n, 3)))
    penalty = given(3.0, nonneg=True) * cp.sum(cp.norm(X, axis=1))
    return cp.Problem(cp.Minimize(cp.sum_squares(X - B) + penalty))


@model
def logistic(rng, n):
    w, X = cp.Variable(n), given(rng.normal(size=(4 * n, n)))
    loss = cp.sum(cp.logistic(X @ w))
    return cp.Problem(cp.Minimize(loss + given(0.8, nonneg=True) * cp.norm1(w)))


@model
def entropy(rng, n):
    x = cp.Variable(n)
    gain = cp.sum(cp.entr(x)) + given(rng.normal(size=n)) @ x
    return cp.Problem(cp.Maximize(gain), [cp.sum(x) == given(1.0), x <= given(1.5 / n)])


@model
def power(rng, n):
    x, t = cp.Variable(n), cp.Variable(n)
    cones = cp.PowCone3D(x, given(1 + rng.random(n)), t, rng.uniform(0.2, 0.8, n))
    return cp.Problem(cp.Maximize(cp.sum(t)), [cones, given(1 + rng.random(n)) @ x <= n])


@model
def generalised_power(rng, n):
    x, t, alpha = cp.Variable(n), cp.Variable(), rng.dirichlet(np.full(n, 5))
    active, idle = cp.PowConeND(x, t, alpha), cp.PowConeND(x + 1, t / 2, alpha[::-1])
    return cp.Problem(cp.Maximize(t), [active, idle, given(1 + rng.random(n)) @ x <= given(2.0)])


@model
def semidefinite(rng, n):
    X, C = cp.Variable((n, n), PSD=True), given(definite(rng, n) - np.eye(n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - C)), [cp.trace(X) == given(1.0)])


@model
def max_cut(rng, n):
    X = cp.Variable((n, n), symmetric=True)
    cost = cp.trace(given(rng.normal(size=(n, n))) @ X)
    return cp.Problem(cp.Minimize(cost), [X >> 0, cp.diag(X) == given(1 + rng.random(n))])


@model
def log_det(rng, n):
    X, S = cp.Variable((n, n), PSD=True), given(definite(rng, n), PSD=True)
    penalty = given(0.1, nonneg=True) * cp.sum(cp.abs(X))
    return cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(S @ X) - penalty))


@model
def hermitian(rng, n):
    root = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    X, H = cp.Variable((3, 3), hermitian=True), given(root + root.conj().T, hermitian=True)
    u, c = cp.Variable(3, complex=True), given(root[0], complex=True)
    cost = cp.real(cp.trace(H @ X)) + cp.norm(u - c) + cp.sum_squares(u - X[0])
    return cp.Problem(cp.Minimize(cost), [X >> 0, cp.real(cp.trace(X)) == 1])


def _ball(s):
    return -np.log(s[0] ** 2 - s[1] ** 2 - s[2] ** 2 - s[3] ** 2) + 0 * np.log(s[0])


@model
def own_barrier(rng, n):
    x, cone = cp.Variable(3), nonsym.BarrierCone(_ball, np.eye(4)[0])
    inside = nonsym.InCone(cp.hstack([given(1.5), x - given(rng.normal(size=3))]), cone)
    return cp.Problem(cp.Minimize(given(rng.normal(size=3)) @ x), [inside])


@model
def hyperbolic(rng, n):
    x, cone = cp.Variable(5), nonsym.ElementarySymmetricCone(5, 3)
    cost = cp.sum_squares(x - given(rng.normal(size=5) / 3 + [-2, 1, 1, 1, 1]))
    return cp.Problem(cp.Minimize(cost), [nonsym.InCone(x, cone)])


@model
def geometric(rng, n):
    x, y, z = (cp.Variable(pos=True) for _ in range(3))
    a, b, c = given(2 + rng.random(), pos=True), given(1.0, pos=True), given(0.5)
    limits = [a * (x * y + x * z + y * z) <= b, x >= y**c]
    return cp.Problem(cp.Maximize(x * y * z), limits)


@model
def geometric_matrix(rng, n):
    X, S = cp.Variable((3, 3), pos=True), given(np.exp(definite(rng, 3)), pos=True)
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(S, X)) + cp.sum(X**-1) + X[0, 1] * X[2, 0]))


@model
def attributes(rng, n):
    pattern = [0, 1, 2], [1, 2, 2]
    D, S = cp.Variable((3, 3), diag=True), cp.Variable((3, 3), sparsity=pattern)
    N, u = cp.Variable((3, 3), NSD=True), cp.Variable(3, nonpos=True)
    v = cp.Variable(3, bounds=[given(-0.1 * np.ones(3)), given(0.2)])
    T, scale = given(rng.normal(size=(3, 3))), given(np.diag([1.0, 2, 3]), diag=True)
    cost = sum(cp.sum_squares(M - T - scale) for M in (D, S)) + cp.sum_squares(N - T)
    return cp.Problem(cp.Minimize(cost + cp.sum_squares(u - T[0]) + cp.sum_squares(v - T[1])))


@model
def presolved(rng, n):
    """Fixed variables, repeated rows, an infinite bound, and a parameter that is zero."""
    x, y, t = cp.Variable(n), cp.Variable(2), cp.Variable()
    level, link, upper = given(0.3), given(0.0), np.r_[np.inf, np.full(n - 1, 2.0)]
    rows = [y[0] == level, y[1] == 2 * x[0] + link * x[1] + y[0], cp.exp(y[0]) <= t, x <= upper]
    rows += [cp.sum(x) == level, 2 * cp.sum(x) == 2 * level, x[1] >= level, x[1] <= level]
    cost = cp.sum_squares(x - given(rng.normal(size=n))) + cp.exp(y[1]) + t
    return cp.Problem(cp.Minimize(cost), rows)


@model
def far_from_unit_size(rng, n):
    x, budget = cp.Variable(n), given(1e6)
    utility = given(1e3 * (1 + rng.random(n)), nonneg=True) @ cp.log(x)
    return cp.Problem(cp.Maximize(utility), [given(10 ** rng.uniform(-2, 2, n)) @ x <= budget])
