"""A model is as easy in one wording as in another, and at one size as at the next."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.integers._lattices import common_step
from cvxpy_nonsym.integers.formulation import formulate
from tests.integers.models import assert_right, enumerated
from tests.integers.plans import index_fund


def by_tree(cost, *rows, nodes=100, **settings):
    problem = cp.Problem(cp.Minimize(cost), list(rows))
    problem.solve(solver="NONSYM", linear_master=False, mip_max_nodes=nodes, **settings)
    assert problem.status == "optimal"
    return problem.value


def test_tracking_is_as_easy_under_a_norm_as_under_its_square():
    (w, error, _), held, t = index_fund(), cp.Variable(30, boolean=True), cp.Variable(nonneg=True)
    rows = cp.sum(w) == 1, w >= 0, w <= held, cp.sum(held) <= 8
    least = by_tree(cp.sum_squares(error), *rows) ** 0.5
    assert by_tree(3 * cp.norm(error) - 2, *rows) == pytest.approx(3 * least - 2, rel=1e-4)
    assert by_tree(t, cp.norm(error) <= t, *rows) == pytest.approx(least, rel=1e-4)
    assert by_tree(cp.square(cp.norm(error)), *rows) == pytest.approx(least**2, rel=1e-4)
    gain, limit = np.sin(np.arange(30)) @ w, 1.2 * least
    best = by_tree(-gain, cp.sum_squares(error) <= limit**2, *rows, nodes=200)
    assert by_tree(-gain, cp.norm(error) <= limit, *rows, nodes=200) == pytest.approx(best, 2e-4)


def trades(change, buys, sells):
    """The ways to say that each change needs a switch to buy or one to sell."""
    buy, sell = cp.Variable((2, change.size), nonneg=True)
    return [
        [change == buy - sell, buy <= buys, sell <= sells, buys + sells <= 1],
        [change <= buys, -change <= sells],
        [cp.abs(change) <= buys + sells],
        [change <= buys - 1e-4 * sells, change >= 1e-4 * buys - sells, buys + sells <= 1],
    ]


@pytest.mark.parametrize("wording", range(4))
def test_two_switches_for_a_trade_are_as_easy_as_one(wording):
    (w, error, old), (buys, sells) = index_fund(), cp.Variable((2, 30), boolean=True)
    cost, rows = cp.sum_squares(error), [cp.sum(w) == 1, cp.sum(buys + sells) <= 8]
    least = by_tree(cost, cp.abs(w - old) <= buys, sells == 0, *rows)
    value = by_tree(cost, *trades(w - old, buys, sells)[wording], *rows)
    assert value == pytest.approx(least, rel=2e-4)


@pytest.mark.parametrize("wording", range(4))
@pytest.mark.parametrize("loss", [cp.square, cp.exp, lambda x: cp.power(cp.abs(x), 1.5)])
def test_a_term_with_two_switches_keeps_its_value_where_both_are_on(loss, wording):
    """A negative fee turns both on, where the wording allows it."""
    x, (buys, sells) = cp.Variable(3), cp.Variable((2, 3), boolean=True)
    cost = cp.sum(loss(x - 0.3)) + [1, -2, 0.2] @ x + [0.1, -0.1, 0.4] @ (buys + sells)
    problem = nonsym.from_cvxpy(cp.Problem(cp.Minimize(cost), trades(x, buys, sells)[wording]))
    assert_right(problem, enumerated(problem))


def test_an_amount_that_is_named_by_its_two_parts_gets_its_convex_hull():
    (buy, sell), on = cp.Variable((2, 40), nonneg=True), cp.Variable((2, 40), boolean=True)
    a = np.random.default_rng(0).normal(size=40)
    cost = cp.sum(cp.exp(buy - sell) - 1) - np.exp(a) @ (buy - sell) + 0.3 * cp.sum(on)
    least = np.minimum(np.exp(a) * (1 - a) - 0.7, 0).sum()
    value = by_tree(cost, buy <= 9 * on[0], sell <= 9 * on[1], nodes=5)
    assert value == pytest.approx(least, rel=1e-4)


LOADS = {  # of two machines, and the step of each
    "max": (lambda load: cp.max(load), 5),
    "mean": (lambda load: cp.mean(load[:1] + load), 2.5),
    "thirds": (lambda load: load[0] / 3 + 0.123, 5 / 3),
    "misses": (lambda load: cp.norm1(load - 20), 5),
    "worst miss": (lambda load: cp.norm_inf(load - 21), 1),
    "overtime": (lambda load: 0.1 * cp.sum(cp.pos(load - 22.5)), 0.25),
    "squares": (lambda load: cp.sum_squares(load - 2.5), 50),
    "max beside an offset": (lambda load: cp.max(load + np.array([0, np.pi])), 0),
    "exponential": (lambda load: cp.sum(cp.exp(load / 50)), 0),
}


@pytest.mark.parametrize("name", LOADS)
@pytest.mark.parametrize("is_named", [False, True])
def test_the_step_divides_the_differences_of_all_the_objectives(name, is_named):
    (cost, step), minutes = LOADS[name], np.array([5, 10, 15, 35])
    runs, named = cp.Variable((2, 4), boolean=True), cp.Variable(2)
    rows = [named == runs @ minutes] if is_named else []
    problem = cp.Problem(cp.Minimize(cost(named if is_named else runs @ minutes)), rows)
    assert formulate(nonsym.from_cvxpy(problem), strengthen=True).step == pytest.approx(step)
    if step:
        loads = itertools.product(range(0, 70, 5), repeat=2)
        steps = np.diff([cost(cp.Constant(np.array(load))).value for load in loads]) / step
        assert steps == pytest.approx(steps.round())


def test_a_variable_that_a_continuous_one_limits_has_no_step():
    k, (t, x) = cp.Variable(integer=True), cp.Variable(2)
    problem = cp.Problem(cp.Minimize(t), [t >= k + x, cp.exp(-x) <= k, k <= 9])
    assert formulate(nonsym.from_cvxpy(problem), strengthen=True).step == 0


@pytest.mark.parametrize("seed", range(20))
def test_a_common_step_is_found_in_any_unit_and_only_where_there_is_one(seed):
    rng = np.random.default_rng(seed)
    unit, multiples = 10 ** rng.uniform(-9, 9), rng.integers(-1000, 1000, 6)
    assert common_step(unit * multiples) == pytest.approx(unit * np.gcd.reduce(multiples), 1e-12)
    assert np.isnan(common_step(unit * (multiples + 1e-9 * rng.normal(size=6))))


def test_a_budget_is_rounded_down_to_what_whole_items_can_use():
    target, x, kept = np.linspace(1, 1.05, 21), cp.Variable(21), cp.Variable(21, boolean=True)
    rows = cp.abs(x) <= 2 * kept, 0.4 * cp.sum(kept) <= 4.2
    assert by_tree(cp.sum_squares(x - target), *rows) == pytest.approx(target[:11] @ target[:11])


def test_each_of_many_switches_is_found():
    a = np.random.default_rng(0).normal(size=6000)
    x, on = cp.Variable(a.size), cp.Variable(a.size, boolean=True)
    value = by_tree(cp.sum_squares(x - a) + 0.5 * cp.sum(on), cp.abs(x) <= 5 * on, nodes=1)
    assert value == pytest.approx(np.minimum(a * a, 0.5).sum(), rel=1e-4)


def test_a_long_knapsack_is_filled_by_one_rounding():
    value, weight = np.random.default_rng(0).uniform(1, 2, (2, 40_000))
    taken, order = cp.Variable(value.size, boolean=True), np.argsort(weight / value)
    greedy = value[order][weight[order].cumsum() <= 20_000].sum()
    best = -by_tree(-value @ taken, weight @ taken <= 20_000, nodes=10)
    assert best == pytest.approx(greedy, rel=1e-4)


def test_an_integer_near_a_time_stamp_in_milliseconds_is_exact():
    stamp = cp.Variable(integer=True)
    assert by_tree(stamp - 1.7e12, stamp >= 1.7e12 + 0.5) == 1


def test_integers_in_the_millions_meet_their_equalities():
    rng, made = np.random.default_rng(0), cp.Variable(5, integer=True)
    parts, cost = rng.integers(1, 9, (2, 5)), rng.uniform(1, 3, 5)
    stock, share = parts @ rng.integers(10**6, 10**7, 5), cp.Variable(5, nonneg=True)
    least = cp.Problem(cp.Minimize(cost @ share), [parts @ share == stock]).solve(solver="NONSYM")
    value = by_tree(cost @ made, parts @ made == stock, made >= 0, nodes=500)
    assert value == pytest.approx(least, rel=1e-4)
