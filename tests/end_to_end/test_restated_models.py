import warnings
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from tests.end_to_end.restated_models import AMBIGUOUS, CLEAN, GOODS, LOSSES, Plan

SEEDS = range(2)


@cache
def drawn(loss, seed, with_integers):
    plan = Plan.draw(loss, seed, with_integers=with_integers)
    return plan, plan.least_cost()


@pytest.mark.parametrize("with_integers", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("restate", CLEAN + AMBIGUOUS)
def test_a_restatement_has_the_same_least_cost(restate, loss, with_integers):
    for seed in SEEDS:
        plan, least = drawn(loss, seed, with_integers)
        problem, ratio = restate(plan, np.random.default_rng([seed, *loss.encode()]))
        with warnings.catch_warnings():
            warnings.simplefilter("error" if restate in CLEAN else "ignore", nonsym.DataWarning)
            value = problem.solve(solver="NONSYM")
        assert value / ratio == pytest.approx(least, rel=1e-4 if with_integers else 1e-5), seed
        assert problem.status == "optimal" or restate in AMBIGUOUS, seed


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e6, 1e11])
@pytest.mark.parametrize("power", [1, 2])
def test_a_limit_on_a_length_binds_in_any_units(power, unit, loss):
    def least_cost(unit):
        x = cp.Variable(GOODS)
        length = cp.norm(unit * x) if power == 1 else cp.sum_squares(unit * x)
        return plan.stated(x, rows=[length <= (unit * limit) ** power]).solve(solver="NONSYM")

    plan, free = drawn(loss, 0, False)
    limit = 1.01 * np.linalg.norm(np.linalg.pinv(plan.recipe) @ plan.demand)
    assert least_cost(1) > free * (1 + 1e-4)
    assert least_cost(unit ** (1 / power) if unit < 1 else unit) == pytest.approx(least_cost(1))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("limit", [cp.square, cp.exp, cp.abs])
def test_a_conflict_is_found_whatever_the_costs(limit, loss):
    speed = cp.Variable(2)
    extra = cp.sum(cp.exp(speed)) + cp.sum_squares(speed - 3)
    rows = [speed >= [2, 1], limit(speed[0]) <= 1.5]
    problem = drawn(loss, 0, False)[0].stated(rows=rows, extra=extra)
    problem.solve(solver="NONSYM")
    assert problem.status == "infeasible"


FAR_GAINS = {  # each with the least value of its cost in amounts of size one
    "logarithm": (lambda y, size: (y[0] / size / 2 - cp.log1p(y[0] / size), []), 0.5 - np.log(2)),
    "target": (lambda y, size: (cp.norm(y / size - 1), []), 0),
    "chain": (lambda y, size: (-y[0] / size, [y[0] <= y[1], y[1] <= size]), -1),
    "ball": (lambda y, size: (-y[0] / size, [cp.norm(y) <= size]), -1),
}


@pytest.mark.parametrize("with_integers", [False, True])
@pytest.mark.parametrize("size", [1e8, 1e13])
@pytest.mark.parametrize("loss", ["linear", "squares", "wear"])
@pytest.mark.parametrize(("part", "gain"), FAR_GAINS.values(), ids=FAR_GAINS)
def test_a_gain_that_takes_vast_amounts_is_found(part, gain, loss, size, with_integers):
    plan, least = drawn(loss, 0, with_integers)
    extra, rows = part(cp.Variable(2, nonneg=True), size)
    value = plan.stated(rows=rows, extra=extra).solve(solver="NONSYM")
    assert value == pytest.approx(least + gain, rel=1e-4)


def test_a_conflict_in_a_tiny_square_is_no_plain_optimum():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(0), [cp.sum_squares(1e-8 * (x - 2)) <= 1e-16, cp.sum(x) <= 1])
    problem.solve(solver="NONSYM")
    assert problem.status in ("infeasible", "optimal_inaccurate")
