"""Answers that rest on the linear master, against enumeration and dynamic programming."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.integers.outer import approximation
from tests.integers.models import COSTS, LIMITS, assert_right, enumerated, lattice, switched
from tests.integers.plans import lot_sizing, roster


def solved(problem, **settings):
    return nonsym.solve(nonsym.from_cvxpy(problem), **settings)


@pytest.mark.parametrize("plan", [lot_sizing, roster])
def test_a_plan_that_the_tree_cannot_finish_is_proved_by_the_master(plan):
    problem, optimum = plan(seed=0)
    result = solved(problem, mip_max_nodes=1000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert result.linear_masters > 0 and "HiGHS" in result.message and "HiGHS" in str(result)
    alone = solved(problem, mip_max_nodes=1000, linear_master=False)
    assert (alone.status, alone.linear_masters) == ("user_limit", 0)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("big_m", [1e4, 1e9])
def test_a_plan_is_proved_in_any_units_and_under_any_big_m(big_m, unit):
    problem, optimum = lot_sizing(seed=2, big_m=big_m, unit=unit)
    result = solved(problem, mip_max_nodes=1000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.usefixtures("master_first")
@pytest.mark.parametrize("seed", [3, 4])
@pytest.mark.parametrize("name", [*COSTS, *LIMITS])
def test_a_switched_model_has_the_optimum_of_its_best_assignment(name, seed):
    problem = nonsym.from_cvxpy(switched(name, seed))
    assert_right(problem, enumerated(problem), presolve_enable=seed == 3)


@pytest.mark.usefixtures("master_first")
@pytest.mark.parametrize("seed", range(4))
def test_general_integers_have_the_optimum_of_their_best_assignment(seed):
    problem = nonsym.from_cvxpy(lattice(seed))
    assert_right(problem, enumerated(problem, range(-1, 3)))


@pytest.mark.usefixtures("master_first")
def test_cuts_from_certificates_show_that_no_corner_lies_in_a_small_ball():
    x = cp.Variable(12, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x - 0.5) <= 1.7])
    result = solved(problem, presolve_enable=False)
    assert result.status == "infeasible" and "HiGHS" in result.message and result.nodes < 2**10


@pytest.mark.usefixtures("master_first")
def test_a_model_with_no_cost_ends_with_no_gap():
    rng, x = np.random.default_rng(0), cp.Variable(20, boolean=True)
    A = rng.integers(1, 30, (2, 20))
    problem = cp.Problem(cp.Minimize(0), [A @ x == A @ rng.integers(0, 2, 20)])
    result = nonsym.solve(nonsym.from_cvxpy(problem))
    assert (result.status, result.gap, result.linear_masters) == ("optimal", 0, 1)


@pytest.mark.usefixtures("master_first")
def test_a_big_m_that_nothing_shrinks_leaves_the_proof_to_the_tree():
    """Four jobs in sequence, at any time: only the distances between them cost anything."""
    length, start, pairs = np.array([2.0, 2.9, 1.3, 2.8]), cp.Variable(4), np.triu_indices(4, 1)
    (i, j), first = pairs, cp.Variable(6, boolean=True)
    end = start + length
    for big_m, has_master in (20, True), (1e7, False):
        rows = [end[i] <= start[j] + big_m * (1 - first), end[j] <= start[i] + big_m * first]
        result = solved(cp.Problem(cp.Minimize(cp.max(end) - cp.min(start)), rows))
        assert (result.status, result.objective) == ("optimal", pytest.approx(9))
        assert ("HiGHS" in result.message) == has_master


@pytest.mark.usefixtures("master_first")
def test_a_bound_that_our_own_point_refutes_is_not_believed(monkeypatch):
    def inflated(*arguments, **keywords):
        for report in honest(*arguments, **keywords):
            yield report._replace(bound=np.inf, x=None)

    honest = approximation.reports
    monkeypatch.setattr(approximation, "reports", inflated)
    problem, optimum = lot_sizing(seed=0, periods=8)
    result = solved(problem)
    assert result.linear_masters > 0 and "HiGHS" not in result.message
    assert result.objective == pytest.approx(optimum)
