"""`power`, `pnorm` and `geo_mean`, written with CVXPY's defaults, against closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxpy_nonsym as nonsym

pytestmark = pytest.mark.filterwarnings("error:.*approximated")
SHAPES = (), (1,), (4,), (2, 3), (2, 1, 2)


def solved(objective, *constraints):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(solver="NONSYM")
    assert problem.status == "optimal"
    return problem


def curved_cones(expression):
    objective = (cp.Minimize if expression.is_convex() else cp.Maximize)(cp.sum(expression))
    cones = nonsym.from_cvxpy(cp.Problem(objective)).cones
    return {type(cone) for cone in cones} - {nonsym.ZeroCone, nonsym.NonnegativeCone}


@pytest.mark.filterwarnings("ignore:.*dimension greater than 2")
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("p", [-np.pi, -0.3, 0.25, 0.5002, 2**-0.5, 1.5, 2.0004, np.e, 4, 6])
def test_a_power_has_the_users_own_exponent(p, shape):
    best, x = np.random.default_rng(0).uniform(0.5, 2, shape), cp.Variable(shape)
    excess = cp.sum(cp.power(x, p) - cp.multiply(p * best ** (p - 1), x))
    solved(cp.Maximize(excess) if 0 < p < 1 else cp.Minimize(excess))
    assert_allclose(x.value, best, rtol=1e-11)


@pytest.mark.parametrize(("p", "best"), [(4, -1), (8, -1), (3, 0), (6, 0), (4 / 3, 0), (1.5, 0)])
def test_only_a_power_of_two_takes_a_negative_argument(p, best):
    solved(cp.Minimize(cp.power(x := cp.Variable(), p) + p * x))
    assert x.value == pytest.approx(best, abs=1e-6)


def test_trades_that_do_not_cover_their_spread_are_zero():
    gain, trade = np.random.default_rng(1).normal(size=200), cp.Variable(200)
    solved(cp.Maximize(gain @ trade - 0.5 * cp.norm1(trade) - cp.sum(cp.abs(trade) ** 1.5)))
    best = np.sign(gain) * (np.maximum(abs(gain) - 0.5, 0) / 1.5) ** 2
    assert abs(trade.value - best).max() < 1e-12 and not trade.value[best == 0].any()


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
@pytest.mark.parametrize("shape", [(), (5,), (2, 3)], ids=str)
@pytest.mark.parametrize("p", [-2.5, -1, 0.3, 0.5, 1.3, np.pi, 4])
def test_a_norm_meets_hoelders_inequality_at_the_exponent_that_cvxpy_evaluates(p, shape, unit):
    rng, x = np.random.default_rng(0), cp.Variable(shape)
    price = rng.uniform(1, 2, shape) * (rng.choice([-1, 1], shape) if p > 1 else 1)
    norm = cp.pnorm(x, p)
    sense, evaluated = cp.Minimize if p > 1 else cp.Maximize, float(norm.p)
    problem = solved(sense(norm), cp.sum(cp.multiply(price, x)) == unit)
    best = unit / np.linalg.norm(np.ravel(price), evaluated / (evaluated - 1))
    assert (problem.value, problem.solution.opt_val) == pytest.approx((best, best), rel=1e-9)


@pytest.mark.parametrize(
    "weights",
    [[1], [1, 1], [1, 2], [1] * 7, [3, 0, 1, 5], [np.pi, 1, 2], [1, 1e-6, 2], [1, 1e-6]],
    ids=str,
)
def test_a_mean_shares_a_budget_by_the_weights_that_cvxpy_evaluates(weights):
    x = cp.Variable(len(weights), nonneg=True)
    mean = cp.geo_mean(x, weights)
    problem, shares = solved(cp.Maximize(mean), cp.sum(x) == 1), np.array(mean.w, float)
    assert_allclose(x.value[np.flatnonzero(weights)], shares, atol=1e-9)
    assert problem.solution.opt_val == pytest.approx(np.prod(shares**shares), rel=1e-9)


def test_means_of_different_lengths_go_together():
    x, y = cp.Variable(3), cp.Variable(5)
    problem = solved(cp.Maximize(cp.geo_mean(x) + cp.geo_mean(y)), cp.sum(x) == 3, cp.sum(y) == 10)
    assert problem.value == pytest.approx(3)


@pytest.mark.skipif(cp.__version__ == "1.9.0", reason="its geo_mean has no axis")
@pytest.mark.parametrize("keepdims", [False, True])
@pytest.mark.parametrize("axis", [0, 1])
def test_means_along_an_axis_are_apart(axis, keepdims):
    most, X = np.random.default_rng(0).uniform(1, 5, (3, 3)), cp.Variable((3, 3))
    means = cp.geo_mean(X, [1, 2, 4], axis=axis, keepdims=keepdims)
    solved(cp.Maximize(cp.sum(t := cp.Variable(means.shape))), t <= means, most >= X)
    logarithms = np.average(np.log(most), axis, [1, 2, 4], keepdims=keepdims)
    assert_allclose(t.value, np.exp(logarithms), rtol=1e-7)


def test_one_second_order_cone_stays_and_a_tower_goes():
    x = cp.Variable(4)
    for single in cp.sqrt(x), cp.inv_pos(x), cp.norm(x), cp.geo_mean(x[:2]), cp.harmonic_mean(x):
        assert curved_cones(single) == {nonsym.SecondOrderCone}
    for tower in x**4, x**0.3, x**-2, cp.pnorm(x, 3), cp.geo_mean(x), cp.inv_prod(x[:3]):
        assert curved_cones(tower) == {nonsym.PowerCone}


@pytest.mark.filterwarnings("ignore:.*approximated")
def test_another_solver_still_gets_the_tower():
    problem = cp.Problem(cp.Minimize(cp.sum(cp.Variable(2) ** 1.5)))
    problem.solve(solver="NONSYM")
    dims = problem.get_problem_data("CLARABEL")[0]["dims"]
    assert dims.soc and not dims.p3d


def test_a_perspective_and_a_support_function_take_a_power():
    x, s, t = cp.Variable(), cp.Variable(nonneg=True), cp.Variable()
    problem = solved(cp.Minimize(t), cp.perspective(x**3, s) <= t, x == 3, s == 2)
    assert problem.value == pytest.approx(27 / 4)
    v, y = cp.Variable(2), cp.Variable(2)
    problem = solved(cp.Minimize(t), cp.suppfunc(v, [cp.pnorm(v, 3) <= 1])(y) <= t, y == [1, -2])
    assert problem.value == pytest.approx(np.linalg.norm([1, 2], 1.5))


def test_a_power_has_its_derivative_alone_and_in_a_batch():
    """x is the root of c."""
    x, c = cp.Variable(2), cp.Parameter(2, value=[4.0, 9.0])
    nonsym.backward(problem := solved(cp.Minimize(cp.sum(x**3) / 3 - c @ x)))
    slopes = nonsym.solve_batch(problem, {c: [c.value] * 3}).backward({x: np.ones((3, 2))})[c]
    assert_allclose([c.gradient, *slopes], [[1 / 4, 1 / 6]] * 4, rtol=1e-9)


def test_integers_take_a_power():
    k = cp.Variable(3, integer=True)
    solved(cp.Maximize(cp.geo_mean(k, [1, 2, 4])), cp.sum(k) <= 7.9)
    assert k.value.tolist() == [1, 2, 4]
