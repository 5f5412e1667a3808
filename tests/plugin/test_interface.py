import copy

import cvxpy as cp
import numpy as np
import pytest
from scipy import special

import cvxpy_nonsym as nonsym

REWARD = np.array([1.0, 0, -2, 0.5])


def softmax_problem(reward=REWARD):
    p = cp.Variable(4)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(p)) + reward @ p), [cp.sum(p) == 1])


@pytest.mark.parametrize("name", ["NONSYM", "nonsym", "NonSym"])
def test_the_name_works_in_any_letter_case(name):
    problem = softmax_problem()
    assert problem.solve(solver=name) == pytest.approx(special.logsumexp(REWARD))
    assert problem.solver_stats.solver_name == "NONSYM"


def test_it_is_installed_but_not_the_default():
    problem = softmax_problem()
    assert "NONSYM" in cp.installed_solvers()
    assert problem.get_problem_data(None)[1].solver.name() != "NONSYM"


def test_primal_and_dual_values_come_back():
    problem = softmax_problem()
    problem.solve(solver="NONSYM")
    np.testing.assert_allclose(problem.variables()[0].value, special.softmax(REWARD), atol=1e-4)
    multiplier = special.logsumexp(REWARD) - 1
    assert problem.constraints[0].dual_value == pytest.approx(multiplier, abs=1e-4)


def test_a_geometric_program_is_solved():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    problem = cp.Problem(cp.Maximize(x * y), [x + 2 * y <= 4])
    assert problem.solve(solver="NONSYM", gp=True) == pytest.approx(2)


def test_a_quasiconvex_program_is_solved():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(cp.sqrt(x) / cp.exp(x)))
    assert problem.solve(solver="NONSYM", qcp=True) == pytest.approx(np.sqrt(0.5 / np.e), abs=1e-5)


def test_a_solver_path_reaches_it_with_its_options():
    problem = softmax_problem()
    options = {"tol_gap_abs": 1e-3, "tol_feas": 1e-3, "polish_enable": False}
    problem.solve(solver_path=[("OSQP", {}), ("NONSYM", options)])
    loose = problem.solver_stats
    assert loose.solver_name == "NONSYM"
    tight = softmax_problem()
    tight.solve(solver="NONSYM", polish_enable=False)
    assert loose.num_iters < tight.solver_stats.num_iters


@pytest.mark.parametrize("warm_start", [True, False])
def test_each_value_of_a_parameter_gets_its_own_answer(warm_start):
    reward, rng = cp.Parameter(4), np.random.default_rng(0)
    problem = softmax_problem(reward)
    for size in 1, 1.01, 30, 0, 1e-3:
        reward.value = size * REWARD + 0.01 * size * rng.normal(size=4)
        value = problem.solve(solver="NONSYM", warm_start=warm_start)
        assert value == pytest.approx(special.logsumexp(reward.value))


def test_the_sparsity_and_the_status_may_change_between_solves():
    prices, budget, x = cp.Parameter(3), cp.Parameter(), cp.Variable(3)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [prices @ x <= budget, x <= 10])
    for prices.value, budget.value, best in [
        ([1, 2, 4], 3, np.log(1 / 8)),
        ([1, 0, 4], 2, np.log(10 / 4)),
        ([1, 2, 4], -1, -np.inf),
        ([0, 2, 0], 1, np.log(100 / 2)),
        ([0, 0, 0], 0, np.log(1000)),
        ([1, 2, 4], 3, np.log(1 / 8)),
    ]:
        assert problem.solve(solver="NONSYM") == pytest.approx(best)


@pytest.mark.parametrize("use_quad_obj", [True, False])
def test_a_quadratic_objective_is_taken_either_way(use_quad_obj):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 3]) + 5), [cp.sum(x) <= 2])
    assert problem.solve(solver="NONSYM", use_quad_obj=use_quad_obj) == pytest.approx(7)


def test_a_certificate_of_infeasibility_is_in_the_dual_values():
    A, b = np.array([[1.0, 2], [-3, 1], [1, -4]]), np.array([1.0, -2, -3])
    rows = A @ cp.Variable(2) <= b
    problem = cp.Problem(cp.Minimize(0), [rows])
    assert problem.solve(solver="NONSYM") == np.inf and problem.status == "infeasible"
    np.testing.assert_allclose(rows.dual_value @ A, 0, atol=1e-8)
    assert (rows.dual_value >= 0).all() and rows.dual_value @ b == pytest.approx(-1)


def test_an_unbounded_problem_has_its_ray_in_the_statistics():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.exp(x) + x))
    assert problem.solve(solver="NONSYM") == -np.inf and problem.status == "unbounded"
    costs = problem.get_problem_data("NONSYM")[0]["c"]
    assert costs @ problem.solver_stats.extra_stats.x == pytest.approx(-1)


def test_the_statistics_are_filled_in():
    problem = softmax_problem()
    problem.solve(solver="NONSYM")
    stats = problem.solver_stats
    assert isinstance(stats.extra_stats, nonsym.Result)
    assert stats.num_iters == stats.extra_stats.history[-1].iteration > 0
    assert 0 < stats.setup_time < stats.solve_time


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_limit_returns_the_point_so_far():
    problem = softmax_problem()
    problem.solve(solver="NONSYM", max_iter=2)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 2)
    assert np.isfinite(problem.variables()[0].value).all()


def test_only_a_verbose_solve_prints(capfd):
    softmax_problem().solve(solver="NONSYM")
    assert capfd.readouterr() == ("", "")
    problem = softmax_problem()
    problem.solve(solver="NONSYM", verbose=True)
    firsts = [line.split()[0] for line in capfd.readouterr().out.splitlines() if line.strip()]
    assert {str(k) for k in range(problem.solver_stats.num_iters + 1)} <= set(firsts)


@pytest.mark.parametrize("attribute", ["integer", "boolean"])
def test_an_integer_variable_is_whole_and_its_own_limits_have_no_price(attribute):
    x = cp.Variable(**{attribute: True})
    assert cp.Problem(cp.Minimize(x), [bound := x >= 0.5]).solve(solver="NONSYM") == 1
    assert (x.value, bound.dual_value) == (1, 0)


def test_an_unknown_option_is_answered_with_the_nearest():
    with pytest.raises(TypeError, match="did you mean 'max_iter'"):
        softmax_problem().solve(solver="NONSYM", max_iters=5)


def test_the_options_and_the_data_are_left_as_they_were():
    problem, options = softmax_problem(), {"use_quad_obj": True, "max_iter": 50}
    data, chain, _ = problem.get_problem_data("NONSYM")
    before = copy.deepcopy((options, data["A"], data["b"], data["c"]))
    chain.solve_via_data(problem, data, verbose=True, solver_opts=options)
    assert options == before[0] and (data["A"] != before[1]).nnz == 0
    assert np.array_equal(data["b"], before[2]) and np.array_equal(data["c"], before[3])
