"""Solutions stay exact where sums are long and faces are degenerate."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from benchmarks.exactness import dispatch, raking
from benchmarks.families import generate


def solved_exactly(prob):
    prob.solve(solver="NONSYM")
    result = prob.solver_stats.extra_stats
    assert (result.status, result.polished, len(result.attempts)) == ("optimal", True, 1)
    return result


@pytest.mark.parametrize("people", [2_000, 250_000])
def test_raked_weights_are_the_products_of_their_factors(people):
    survey = raking(np.random.default_rng(0), people)
    solved_exactly(survey.problem)
    assert abs(survey.weights.value / survey.solution - 1).max() < 1e-11


@pytest.mark.parametrize("curvature", [0, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_no_battery_charges_while_it_discharges_unless_power_is_free(seed, curvature):
    day = dispatch(np.random.default_rng(seed), 150, curvature)
    result = solved_exactly(day.problem)
    assert day.charge.value.any() and np.mean(day.prices() > 0) > 0.8
    assert not day.wasted_at_a_price().any()
    assert not (result.s * result.z).any()


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_trade_that_does_not_cover_its_spread_is_not_made(unit):
    """The gain left over the spread is the impact's slope, 1.5 sqrt(trade)."""
    gain, trade = np.random.default_rng(0).normal(size=5_000), cp.Variable(5_000)
    size = cp.abs(trade) / unit
    solved_exactly(cp.Problem(cp.Maximize(gain @ trade / unit - cp.sum(size + size**1.5))))
    expected = np.sign(gain) * (np.maximum(abs(gain) - 1, 0) / 1.5) ** 2
    assert np.array_equal(trade.value == 0, expected == 0)
    assert abs(trade.value / unit - expected).max() < 1e-12


@pytest.mark.parametrize(("seed", "scale"), [(7, 3), (4, 10)])
def test_a_holding_of_a_billionth_does_not_cause_a_second_run(seed, scale):
    result = nonsym.solve(generate("market_impact", seed, scale))
    assert result.polished and len(result.attempts) == 1


def test_a_long_nonnegative_smoothing_meets_its_optimality_conditions():
    n, rng = 15_000, np.random.default_rng(0)
    x, y = cp.Variable(n, nonneg=True), np.cos(np.arange(n) / 5) + rng.normal(size=n)
    D = sp.vstack([sp.eye_array(n - lag, n, k=lag) - sp.eye_array(n - lag, n) for lag in (1, 30)])
    solved_exactly(cp.Problem(cp.Minimize(cp.sum_squares(x - y) + 8 * cp.sum_squares(D @ x))))
    slope = x.value - y + 8 * D.T @ (D @ x.value)
    assert abs(np.minimum(x.value, slope)).max() < 1e-11 and (x.value == 0).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_of_several_tasks_meets_each_features_optimality_condition(seed):
    rng, W = np.random.default_rng(seed), cp.Variable((600, 4))
    X = sp.random_array((1800, 600), density=0.007, random_state=rng)
    truth = rng.normal(size=W.shape) * (rng.random((600, 1)) < 0.2)
    Y = X @ truth + rng.normal(0, 0.1, (1800, 4))
    cost = cp.sum_squares(X @ W - Y) + cp.sum(cp.norm(W, axis=1)) / 2
    solved_exactly(cp.Problem(cp.Minimize(cost)))
    pull, sizes = 4 * X.T @ (Y - X @ W.value), np.linalg.norm(W.value, axis=1, keepdims=True)
    assert abs(pull * sizes - W.value).max() < 1e-11 and (sizes == 0).any()
    assert np.linalg.norm(pull, axis=1).max() < 1 + 1e-9


@pytest.mark.parametrize("groups", [20, 3_000, 20_000])
@pytest.mark.parametrize("width", [2, 3, 7])
def test_a_group_below_the_threshold_is_zero_and_the_others_shrink(groups, width):
    X = cp.Variable((groups, width))
    target = np.random.default_rng(width).normal(size=X.shape)
    cost = cp.sum_squares(X - target) / 2 + width**0.5 * cp.sum(cp.norm(X, axis=1))
    solved_exactly(cp.Problem(cp.Minimize(cost)))
    expected = target * np.maximum(1 - width**0.5 / np.linalg.norm(target, axis=1), 0)[:, None]
    assert np.array_equal(X.value == 0, expected == 0) and abs(X.value - expected).max() < 1e-12
