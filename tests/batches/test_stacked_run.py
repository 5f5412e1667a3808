"""A member of a stack is optimal only on the verifier's word, and is then as exact as alone."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import softmax

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.batches.stack import Stack

SCORES = np.random.default_rng(0).normal(size=(12, 5))


def softmax_batch(**settings):
    x, scores = cp.Variable(5), cp.Parameter(5)
    prob = cp.Problem(cp.Maximize(scores @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1, x <= 2])
    batch = nonsym.solve_batch(prob, {scores: SCORES}, **settings)
    return batch, x, prob.constraints[1]


def test_a_tolerance_that_no_answer_meets_leaves_no_member_optimal():
    batch, *_ = softmax_batch(tol_feas=1e-30, tol_gap_abs=1e-30, tol_gap_rel=1e-30)
    assert set(batch.status) == {"optimal_inaccurate"}


def off_its_equations(x, s, z):
    x[3] *= 1.001


def outside_its_cones(x, s, z):
    """By less than the residuals could show."""
    z[3, 1] = -1e-13


@pytest.mark.parametrize("spoil", [off_its_equations, outside_its_cones])
def test_a_member_that_comes_back_wrong_from_its_stack_is_solved_again(spoil, monkeypatch):
    solutions = Stack.solutions

    def spoilt(stack, candidate):
        spoil(*(found := solutions(stack, candidate)))
        return found

    monkeypatch.setattr(Stack, "solutions", spoilt)
    batch, x, cap = softmax_batch()
    assert set(batch.status) == {"optimal"} and (batch[cap] >= 0).all()
    assert abs(batch[x] - softmax(SCORES, axis=1)).max() < 1e-14


@pytest.mark.parametrize("budget", [1, 1e2, 1e4, 1e6])
def test_a_member_keeps_the_digits_that_it_has_alone_whatever_its_size(budget):
    rng, x = np.random.default_rng(0), cp.Variable(7)
    weight, price = cp.Parameter(7, nonneg=True), cp.Parameter(7)
    prob = cp.Problem(cp.Maximize(weight @ cp.log(x)), [price @ x <= budget])
    weights, prices = 1 + rng.random((40, 7)), 10 ** rng.uniform(-2, 2, (40, 7))
    best = budget * weights / weights.sum(axis=1, keepdims=True) / prices
    batch = nonsym.solve_batch(prob, {weight: 1e3 * weights, price: prices})
    alone = np.empty(best.shape)
    for k in range(len(best)):
        weight.value, price.value = 1e3 * weights[k], prices[k]
        prob.solve(solver="NONSYM", warm_start=False)
        alone[k] = x.value
    assert abs(batch[x] / best - 1).max() <= 10 * abs(alone / best - 1).max()
