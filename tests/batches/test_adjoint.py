"""A member that its stack cannot differentiate gets the gradient that it would get alone."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym


@pytest.mark.parametrize("large", [1, 1e2, 1e3])
def test_a_slope_beside_a_large_entry_is_right(large):
    """x is the square of c."""
    x, c = cp.Variable(2), cp.Parameter(2)
    prob = cp.Problem(cp.Minimize(cp.sum(cp.power(cp.abs(x), 1.5)) / 1.5 - c @ x))
    values = np.array([[large, 1.0]] * 4)
    slopes = nonsym.solve_batch(prob, {c: values}).backward({x: np.ones((4, 2))})[c]
    assert slopes == pytest.approx(2 * values, rel=1e-7)


def test_a_member_with_no_derivative_spoils_no_other():
    """The first member's costs tie; the others' solution is the cheaper entry, at its budget."""
    x, cost, budget = cp.Variable(2, nonneg=True), cp.Parameter(2), cp.Parameter()
    prob = cp.Problem(cp.Minimize(cost @ x), [cp.sum(x) == budget])
    values = {cost: np.c_[np.ones(6), 1 + np.arange(6)], budget: np.ones(6)}
    with pytest.warns(UserWarning, match="member 0 may have no derivative") as heard:
        found = nonsym.solve_batch(prob, values).backward({x: np.tile([3.0, 1], (6, 1))})
    assert len(heard) == 1
    assert found[budget][1:] == pytest.approx(3, abs=1e-12) and abs(found[cost][1:]).max() < 1e-12
