from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym


def solved(objective, *rows, **settings):
    problem = cp.Problem(objective, list(rows))
    problem.solve(solver="NONSYM", mip_max_nodes=2000, **settings)
    assert problem.status == "optimal"
    return problem.value


def best_subset(A, y, size):
    subsets = combinations(range(A.shape[1]), size)
    return min(np.linalg.lstsq(A[:, own], y)[1][0] for own in subsets)


@pytest.mark.parametrize("unit", [1e-7, 1e-3, 1e5])
def test_the_gap_is_relative_however_small_the_objective(unit):
    rng, x, kept = np.random.default_rng(0), cp.Variable(8), cp.Variable(8, boolean=True)
    A, y = unit * rng.normal(size=(12, 8)), unit * rng.normal(size=12)
    value = solved(cp.Minimize(cp.sum_squares(A @ x - y)), cp.abs(x) <= 3 * kept, sum(kept) <= 3)
    assert value == pytest.approx(best_subset(A, y, 3), rel=1e-4, abs=0)


def test_an_absolute_gap_acts_only_if_it_is_set():
    weights = np.random.default_rng(0).uniform(1, 2, 12)
    taken = cp.Variable(12, boolean=True)
    problem = cp.Problem(cp.Maximize(1e-9 * weights**1.1 @ taken), [weights @ taken <= 8])
    default, loose = (
        nonsym.solve(nonsym.from_cvxpy(problem), **own) for own in ({}, {"mip_abs_gap": 1e-6})
    )
    assert default.gap <= 1e-4 < loose.gap and loose.status == "optimal"


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm, cp.norm1])
def test_an_optimum_of_zero_closes_the_gap(loss, unit):
    A, x, kept = (
        np.random.default_rng(0).normal(size=(8, 20)),
        cp.Variable(20),
        cp.Variable(20, boolean=True),
    )
    miss = unit * (A @ x - A[:, :3].sum(axis=1))
    value = solved(cp.Minimize(loss(miss)), cp.abs(x) <= 2 * kept, cp.sum(kept) <= 9)
    assert value < 1e-8 * loss(np.full(8, unit)).value


@pytest.mark.parametrize("fund", [1e4, 1e7, 1e12])
def test_a_position_is_held_where_its_square_costs_more_than_its_fee(fund):
    target, x, held = np.array([0.6, 0.35, 0.05]), cp.Variable(3), cp.Variable(3, boolean=True)
    cost = cp.sum_squares(x / fund - target) + 0.02 * cp.sum(held)
    assert solved(cp.Minimize(cost), x >= 0, x <= fund * held) == pytest.approx(0.0425)


@pytest.mark.parametrize("size", [1e6, 1e12])
def test_a_gain_in_tiny_units_is_seen_on_an_open_side(size):
    x, is_open = cp.Variable(), cp.Variable(boolean=True)
    gain = cp.log1p(x / size) - x / (2 * size) - 0.05 * is_open
    value = solved(cp.Maximize(gain), x >= 0, x <= 5 * size * is_open)
    assert value == pytest.approx(np.log(2) - 0.55)


@pytest.mark.parametrize("now", [1e4, 1.7e9])
def test_a_square_is_not_expanded_about_a_time_stamp(now):
    t = cp.Variable(2, integer=True)
    cost = cp.sum_squares(t - now - [0.25, 3.25])
    assert solved(cp.Minimize(cost), t[1] - t[0] <= 1) == pytest.approx(2.125)


@pytest.mark.parametrize("price", [1e9, 1e20])
@pytest.mark.parametrize("plants", [4, 15])
def test_a_prohibitive_price_is_paid_only_for_what_no_choice_covers(plants, price):
    sizes, power, shed = (
        np.linspace(1, 2, 15),
        cp.Variable(15, nonneg=True),
        cp.Variable(nonneg=True),
    )
    on = cp.Variable(15, boolean=True)
    cost = cp.sum(on) + 0.01 * cp.sum_squares(power) + price * shed
    solved(
        cp.Minimize(cost),
        power <= cp.multiply(sizes, on),
        cp.sum(power) + shed == 9,
        cp.sum(on) <= plants,
    )
    assert shed.value == pytest.approx(max(9 - sizes[-plants:].sum(), 0), abs=1e-9)
    assert on.value.sum() == min(plants, 5)


def test_a_budget_in_tiny_units_limits_the_integers():
    made = cp.Variable(2, integer=True)
    with pytest.warns(nonsym.DataWarning, match="taken as meant"):
        value = solved(cp.Maximize([3, 5] @ made), made >= 0, [3e-19, 7e-19] @ made <= 2.05e-18)
    assert value == 18


def test_supplies_that_balance_in_their_typed_digits_leave_a_network_feasible():
    flow, used = cp.Variable(3), cp.Variable(3, boolean=True)
    incidence = np.eye(3) - np.roll(np.eye(3), 1, axis=0)
    rows = incidence @ flow == [0.33333333, 0.33333333, -0.66666667], cp.abs(flow) <= used
    assert solved(cp.Minimize(cp.sum(used) + cp.norm1(flow)), *rows) == pytest.approx(8 / 3)


def test_a_computed_bound_of_a_geometric_integer_keeps_its_value():
    n = cp.Variable(pos=True, integer=True)
    assert solved(cp.Maximize(n), n <= 0.7 / 0.1, gp=True) == 7
    assert solved(cp.Minimize(n), n >= 0.1 * 3 * 10, n <= 9, gp=True) == 3


@pytest.mark.parametrize("big_m", [1, 1e6])
def test_a_big_m_does_not_widen_the_gap_of_a_small_variance(big_m):
    S = 1e-10 * np.cov(np.random.default_rng(0).normal(size=(9, 30)) + np.sin(np.arange(30)))
    w, held = cp.Variable(9), cp.Variable(9, boolean=True)
    rows = cp.sum(w) == 1, cp.abs(w) <= big_m * held, cp.sum(held) <= 3
    least = min(1 / np.linalg.inv(S[np.ix_(own, own)]).sum() for own in combinations(range(9), 3))
    assert solved(cp.Minimize(cp.quad_form(w, S)), *rows) == pytest.approx(least, rel=1e-4, abs=0)
