"""Derivatives in each kind of cone, against closed forms."""

import math

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.plugin import derivatives
from tests.derivatives.checks import TIGHT, assert_close, delta_of
from tests.parametric_models import MODELS, definite, given

pytestmark = pytest.mark.filterwarnings(
    "error:The solution may have no derivative", "ignore:Reading from a sparse"
)


@pytest.mark.parametrize("n", [20, 1000])
def test_capped_entropy_has_its_closed_form_even_with_bounds_that_are_nearly_active(n):
    rng, x, cap = np.random.default_rng(n), cp.Variable(n), 1.5 / n
    c = given(rng.normal(size=n))
    c.delta = rng.normal(size=n)
    prob = cp.Problem(cp.Maximize(cp.sum(cp.entr(x)) + c @ x), [cp.sum(x) == 1, x <= cap])
    level = brentq(lambda v: np.minimum(cap, np.exp(c.value - v)).sum() - 1, -50, 50, xtol=1e-15)
    free = np.exp(c.value - level) * (np.exp(c.value - level) < cap)
    assert_close(delta_of(prob, x), free * (c.delta - free @ c.delta / free.sum()))


@pytest.mark.parametrize("side", [3, 12])
def test_projection_on_the_semidefinite_cone_has_loewners_derivative(side):
    X, (C, delta) = (
        cp.Variable((side, side), PSD=True),
        np.random.default_rng(0).normal(size=(2, side, side)),
    )
    target = given(C + C.T, symmetric=True)
    target.delta = delta + delta.T
    spectrum, Q = np.linalg.eigh(target.value)
    kept, sizes = np.maximum(spectrum, 0), np.abs(spectrum)
    expected = (
        Q @ (np.add.outer(kept, kept) / np.add.outer(sizes, sizes) * (Q.T @ target.delta @ Q)) @ Q.T
    )
    assert_close(delta_of(cp.Problem(cp.Minimize(cp.norm(X - target, "fro"))), X), expected)


def test_a_large_log_determinant_is_folded_and_has_its_closed_form():
    rng, X = np.random.default_rng(0), cp.Variable((25, 25), PSD=True)
    S, shift, weight = (
        given(definite(rng, 25), PSD=True),
        given(np.eye(25) / 100),
        given(2.0, nonneg=True),
    )
    S.delta, shift.delta, weight.delta = definite(rng, 25), definite(rng, 25), 0.5
    prob = cp.Problem(cp.Maximize(weight * cp.log_det(X) - cp.trace(S @ X)))
    inverse = np.linalg.inv(S.value)
    assert_close(delta_of(prob, X), 0.5 * inverse - 2 * inverse @ S.delta @ inverse)
    (on_path,) = derivatives._LINEARISED[prob.solver_stats.extra_stats]._response._idle
    assert on_path._sensitivity._path.model.q.size < 330

    # X = weight S^-1 - shift, where the weight makes the log-determinant what the level asks.
    level = given(3.0)
    level.delta = 1.0
    prob = cp.Problem(cp.Minimize(cp.trace(S @ X)), [cp.log_det(X + shift) >= level])
    size = np.exp((3 + np.linalg.slogdet(S.value)[1]) / 25)
    growth = (1 + np.trace(inverse @ S.delta)) / 25
    expected = size * (growth * inverse - inverse @ S.delta @ inverse) - shift.delta
    assert_close(delta_of(prob, X), expected)


def test_a_sparse_inverse_covariance_moves_within_its_support():
    rng = np.random.default_rng(5)
    prob = MODELS["log_det"](rng, 12)
    (X,), S = prob.variables(), next(p for p in prob.parameters() if p.ndim)
    S.delta = definite(rng, 12)
    found = delta_of(prob, X, **TIGHT)
    inverse, support = np.linalg.inv(X.value), np.abs(X.value.ravel()) > 1e-7
    expected, hessian = np.zeros(144), np.kron(inverse, inverse)[support][:, support]
    expected[support] = -np.linalg.solve(hessian, S.delta.ravel()[support])
    assert 12 < support.sum() < 144
    assert_close(found.ravel(), expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"presolve_enable": False},
        {"algorithm": "schurr_oleary_tits"},
        {"tol_feas": 1e-4, "tol_gap_abs": 1e-4, "tol_gap_rel": 1e-4},
    ],
)
def test_a_weighted_geometric_mean_has_its_closed_form_however_it_was_solved(options):
    rng, x, t = np.random.default_rng(0), cp.Variable(11), cp.Variable()
    alpha, price = rng.dirichlet(np.full(11, 5)), given(1 + rng.random(11))
    price.delta = rng.normal(size=11)
    prob = cp.Problem(cp.Maximize(t), [cp.PowConeND(x, t, alpha), price @ x <= 1])
    assert_close(delta_of(prob, x, **options), -alpha * price.delta / price.value**2)


def _scalar_barrier(s):
    return -math.log(s[0] ** 2 - s[1] ** 2 - s[2] ** 2) + 0 * math.log(s[0])


def _gradient(s):
    return -2 * s * [1, -1, -1] / (s @ (s * [1, -1, -1]))


def _hessian(s):
    return np.outer(_gradient(s), _gradient(s)) - 2 * np.diag([1, -1, -1]) / (s @ (s * [1, -1, -1]))


@pytest.mark.parametrize(
    "source, known",
    [
        ("differences", {}),
        ("gradient", {"gradient": _gradient}),
        ("hessian", {"hessian": _hessian}),
    ],
)
def test_a_barrier_without_exact_derivatives_serves_too(source, known):
    cone = nonsym.BarrierCone(_scalar_barrier, [1.0, 0, 0], **known)
    assert cone.derivatives == source
    x, c = cp.Variable(2), given(np.array([3.0, 4.0]))
    c.delta = np.array([4.0, -3.0])
    prob = cp.Problem(cp.Maximize(c @ x), [nonsym.InCone(cp.hstack([1, x]), cone)])
    assert_close(delta_of(prob, x), c.delta / 5, 1e-4)


@pytest.mark.parametrize("alpha", [(0.3, 0.7), (0.2, 0.3, 0.5)])
def test_through_a_dual_cone(alpha):
    """The largest tail of the dual power cone is the product of (c / alpha)^alpha."""
    alpha, t = np.array(alpha), cp.Variable()
    c = given(np.arange(1.0, alpha.size + 1))
    c.delta = np.cos(c.value)
    cone = nonsym.DualCone(nonsym.GeneralizedPowerCone(alpha, 1))
    prob = cp.Problem(cp.Maximize(t), [nonsym.InCone(cp.hstack([c, t]), cone)])
    expected = np.prod((c.value / alpha) ** alpha) * (alpha @ (c.delta / c.value))
    assert_close(delta_of(prob, t), expected, 1e-4)


@pytest.mark.parametrize("last_digits", range(20))
def test_the_central_path_differentiates_at_a_cones_apex_where_its_factor_would_grow(last_digits):
    rng, x = np.random.default_rng(0), cp.Variable(4)
    nudge = 1 + 1e-13 * last_digits
    cost, F = given(rng.normal(size=4)), given(nudge * rng.normal(size=(2, 4)))
    prob = cp.Problem(cp.Minimize(cost @ x), [cp.norm(x) + cp.norm(F @ x - 1) <= 3])
    x.gradient = np.eye(4)[0]
    prob.solve(solver="NONSYM")
    nonsym.backward(prob)
    by_projections = cost.gradient
    prob._solver_cache["NONSYM"]._kept.clear()  # as if another thread had its factor
    nonsym.backward(prob)
    assert_close(cost.gradient, by_projections)
