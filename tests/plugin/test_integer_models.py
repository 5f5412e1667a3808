"""What users of integer solvers expect of CVXPY: a start from the variables' values, and prices."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SIZES = np.random.default_rng(0).integers(1, 100, (3, 24))
HIDDEN = np.random.default_rng(1).integers(0, 2, 24)


def needle(x):
    """Only the hidden values meet the rows, and a short search does not find them."""
    return cp.Problem(cp.Minimize(cp.sum(x)), [SIZES @ x == SIZES @ HIDDEN])


@pytest.mark.parametrize("attributes", [{"boolean": True}, {"integer": True, "bounds": [0, 1]}])
def test_the_variables_values_start_each_search_unless_warm_start_is_off(attributes):
    X = cp.Variable((4, 6), **attributes)
    problem = needle(cp.vec(X, order="C"))
    with pytest.raises(cp.SolverError, match="before any integer point"):
        problem.solve(solver="NONSYM", mip_max_nodes=3)
    X.value = HIDDEN.reshape(4, 6)
    for own in pickle.loads(pickle.dumps(problem)), problem:
        assert own.solve(solver="NONSYM", mip_max_nodes=0) == HIDDEN.sum()
    with pytest.raises(cp.SolverError, match="before any integer point"):
        problem.solve(solver="NONSYM", mip_max_nodes=3, warm_start=False)


def test_the_values_of_some_variables_are_completed():
    given, rest = cp.Variable(21, boolean=True), cp.Variable(3, boolean=True)
    given.value = HIDDEN[3:]
    assert needle(cp.hstack([rest, given])).solve(solver="NONSYM", mip_max_nodes=0) == HIDDEN.sum()


def test_values_that_break_the_rows_do_no_harm():
    k = cp.Variable(2, integer=True, value=[9, 9])
    assert cp.Problem(cp.Maximize(cp.sum(k)), [cp.norm(k) <= 5]).solve(solver="NONSYM") == 7


def test_a_symmetric_matrix_and_a_geometric_integer_start_the_search_too():
    links = cp.Variable(
        (3, 3), symmetric=True, integer=True, value=[[1, 2, 3], [2, 4, 5], [3, 5, 6]]
    )
    start = links.value.copy()
    cp.Problem(cp.Minimize(cp.sum(links)), [links >= 0]).solve(solver="NONSYM", mip_max_nodes=0)
    assert (links.value == start).all()
    n = cp.Variable(2, pos=True, integer=True, bounds=[2, 20], value=[7, 13])
    assert (
        cp.Problem(cp.Minimize(cp.prod(n))).solve(solver="NONSYM", gp=True, mip_max_nodes=0) == 91
    )


def test_the_price_of_a_dispatch_is_the_marginal_cost_of_the_plants_that_run():
    power, running, need = cp.Variable(3), cp.Variable(3, boolean=True), cp.Parameter()
    demand, most = cp.sum(power) >= need, power <= 10 * running
    cost = [2, 3, 30] @ power + 0.05 * cp.sum_squares(power) + 5 * cp.sum(running)
    problem = cp.Problem(cp.Minimize(cost), [demand, most, power >= 0])
    for need.value, price, rent in (6, 2.6, 0), (15, 3.5, 0.5):
        problem.solve(solver="NONSYM")
        assert (demand.dual_value, most.dual_value[0]) == pytest.approx((price, rent), abs=1e-9)
    need.value = 31
    problem.solve(solver="NONSYM")
    assert problem.status == "infeasible" and demand.dual_value > 0  # the relaxation's certificate


def test_a_conflict_among_the_integers_leaves_no_stale_price():
    k, gap = cp.Variable(integer=True), cp.Parameter(value=0.5)
    problem = cp.Problem(cp.Minimize(k), [near := cp.abs(k - 0.5) <= gap])
    problem.solve(solver="NONSYM")
    assert near.dual_value is not None
    gap.value = 0.4
    problem.solve(solver="NONSYM")
    assert (problem.status, near.dual_value) == ("infeasible", None)


def test_a_finite_set_and_a_geometric_program_have_prices_on_their_other_rows():
    x, y = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x + 3 * y), [cp.FiniteSet(x, [1, 4]), row := x + y >= 6])
    assert (problem.solve(solver="NONSYM"), row.dual_value) == pytest.approx((10, 3))
    n, t = cp.Variable(pos=True, integer=True, bounds=[1, 5]), cp.Variable(pos=True)
    cp.Problem(cp.Minimize(t**2), [row := n * t >= 7]).solve(solver="NONSYM", gp=True)
    assert row.dual_value == pytest.approx(2)
