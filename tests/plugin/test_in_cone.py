import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from numpy.testing import assert_allclose

from cvxpy_nonsym import ExponentialCone, InCone, from_cvxpy, solve
from cvxpy_nonsym.plugin.interface import Nonsym
from tests.cones.barriers import pair


@pytest.fixture
def cone():
    return pair("exponential")[0]


def above_exp(x, t, cone):
    """exp(x) <= t. Read as nonnegative rows, it would say something quite different."""
    return InCone(cp.hstack([x, 1, t]), cone)


def least_exp(cone):
    x, t = cp.Variable(), cp.Variable()
    return cp.Problem(cp.Minimize(t), [x >= 1, above_exp(x, t, cone), t <= 10])


@pytest.mark.parametrize("solver", ["NONSYM", "nonsym", Nonsym()])
def test_the_value_and_the_duals_are_the_closed_forms(cone, solver):
    problem = least_exp(cone)
    assert problem.solve(solver=solver) == pytest.approx(np.e, abs=1e-6)
    for constraint, dual in zip(problem.constraints, [np.e, [-np.e, 0, 1], 0], strict=True):
        assert_allclose(constraint.dual_value, dual, atol=1e-3)  # the root of the gap, as built in


def test_own_cones_mix_with_each_other_and_with_every_built_in_one(cone):
    x, t, y, X = cp.Variable(4), cp.Variable(4), cp.Variable(6), cp.Variable((2, 2), PSD=True)
    shared = [cp.sum(x) == 1, X[0, 1] == x[0] + 1, cp.PowCone3D(t[0], t[1], x[2] + 2, 0.4)]
    cost = cp.Minimize(cp.sum(t) + y[0] + cp.trace(X) + cp.sum_squares(x) + cp.exp(y[5]))
    links = [y[1:5] == x - 1, cp.norm(x) <= 3]
    columns = InCone(cp.vstack([x, np.ones(4), t]), cone)
    round_cone = InCone(y, pair("second-order")[0])
    own = cp.Problem(cost, [columns, x <= 2, round_cone, *shared, *links])
    reference = cp.ExpCone(x, np.ones(4), t)
    built_in = cp.Problem(cost, [reference, x <= 2, cp.norm(y[1:]) <= y[0], *shared, *links])
    assert own.solve(solver="NONSYM") == pytest.approx(built_in.solve(solver="NONSYM"), rel=1e-7)
    assert_allclose(columns.dual_value, np.vstack(reference.dual_value), atol=1e-3)


def test_an_infeasible_problem_has_a_certificate_in_the_dual_cone(cone):
    x, t = cp.Variable(), cp.Variable()
    low, inside, high = x >= 1, above_exp(x, t, cone), t <= 2
    problem = cp.Problem(cp.Minimize(0), [low, inside, high])
    problem.solve(solver="NONSYM")
    assert problem.status == "infeasible"
    u, v, w = inside.dual_value
    assert 0 < -u * np.exp(v / u - 1) <= w
    assert_allclose([low.dual_value, high.dual_value], [-u, w], rtol=1e-6)
    assert v - low.dual_value + 2 * high.dual_value < 0


def test_an_unbounded_problem_has_a_ray_in_the_cone(cone):
    v = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(v[0] + v[2]), [InCone(v, cone), v[1] >= 1])
    problem.solve(solver="NONSYM")
    assert problem.status == "unbounded"
    ray = problem.solver_stats.extra_stats.x
    assert ray[0] + ray[2] < 0
    assert InCone(ray, cone).violation() < 1e-7


@pytest.mark.parametrize("ignore_dpp", [False, True])
def test_parameters_may_change_between_solves(cone, ignore_dpp):
    t, level = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(t), [inside := above_exp(level, t, cone)])
    assert problem.is_dpp()
    for level.value in (0.5, 0.51, -2.0):
        value = problem.solve(solver="NONSYM", ignore_dpp=ignore_dpp)
        assert value == pytest.approx(np.exp(level.value), abs=1e-6)
        assert inside.dual_value[0] == pytest.approx(-value, abs=1e-3)


def test_the_cone_survives_the_other_reductions(cone):
    x, t, c = cp.Variable(bounds=[1, 2]), cp.Variable(nonneg=True), cp.Variable(complex=True)
    constraints = [above_exp(x, t, cone), c == 1j, cp.Variable(0) >= 0, InCone([0, 1, 2], cone)]
    problem = cp.Problem(cp.Maximize(-t - cp.abs(c)), constraints)
    assert problem.solve(solver="NONSYM") == pytest.approx(-np.e - 1, abs=1e-6)


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_of_a_problem_keeps_the_cone(cone, twin):
    assert twin(least_exp(cone)).solve(solver="NONSYM") == pytest.approx(np.e, abs=1e-6)


def test_a_pickle_holds_the_arguments_and_the_solution_but_no_internals(cone):
    problem = least_exp(cone)
    problem.solve(solver="NONSYM")
    inside = problem.constraints[1].set_label("above")
    inside.note = "mine"
    twin = pickle.loads(stored := pickle.dumps(inside))
    assert b"dual_variables" not in stored
    assert (twin.id, twin.label, twin.note) == (inside.id, "above", "mine")
    assert_allclose(twin.dual_value, inside.dual_value)


def test_a_pickle_of_all_the_attributes_still_opens(cone, monkeypatch):
    problem = least_exp(cone)
    problem.solve(solver="NONSYM")
    inside = problem.constraints[1].set_label("above")
    inside.note = "mine"
    with monkeypatch.context() as patch:
        patch.delattr(InCone, "__getstate__")
        stored = pickle.dumps(problem)
    opened = pickle.loads(stored)
    twin = opened.constraints[1]
    assert (twin.id, twin.label, twin.note) == (inside.id, "above", "mine")
    assert_allclose(twin.dual_value, inside.dual_value)
    assert opened.solve(solver="NONSYM") == pytest.approx(np.e, abs=1e-6)
    assert_allclose(twin.dual_value, inside.dual_value, atol=1e-4)


def test_the_exported_problem_keeps_the_cone(cone):
    assert solve(from_cvxpy(least_exp(cone))).objective == pytest.approx(np.e, abs=1e-6)


@pytest.mark.parametrize("cached", [False, True])
@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS", "OSQP", "SCIPY", "HIGHS"])
def test_every_other_solver_refuses(cone, solver, cached):
    problem = least_exp(cone)
    if cached:
        problem.solve(solver="NONSYM")
    with pytest.raises(cp.SolverError, match="cannot handle an InCone"):
        problem.solve(solver=solver)
    assert problem.solve(solver="NONSYM") == pytest.approx(np.e, abs=1e-6)


@pytest.mark.parametrize("solver", [None, "OSQP"])
def test_a_quadratic_programs_chain_refuses_a_subclass_too(cone, solver):
    class Own(InCone):
        pass

    v = cp.Variable(3)
    with pytest.raises(cp.SolverError, match="cannot handle an InCone"):
        cp.Problem(cp.Minimize(cp.sum_squares(v)), [Own(v, cone)]).solve(solver=solver)


def test_a_solver_path_moves_on_to_the_solver_that_can(cone):
    assert least_exp(cone).solve(solver_path=["SCS", "NONSYM"]) == pytest.approx(np.e, abs=1e-6)


@pytest.mark.parametrize("solver", [None, "NONSYM"])
def test_it_is_not_geometric(cone, solver):
    v = cp.Variable(3, pos=True)
    with pytest.raises(cp.error.DGPError):
        cp.Problem(cp.Minimize(v[2]), [InCone(v, cone)]).solve(solver=solver, gp=True)


@pytest.mark.filterwarnings("ignore:Solver failed")
def test_bisection_keeps_the_cone_or_fails(cone):
    x, t = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.ceil(t)), [x >= 1, above_exp(x, t, cone)])
    with pytest.raises(cp.SolverError):
        problem.solve(solver="CLARABEL", qcp=True)
    assert problem.solve(solver="NONSYM", qcp=True) == 3


def test_inside_an_expression_it_is_kept_or_refused(cone):
    x, t, s = cp.Variable(), cp.Variable(), cp.Variable(nonneg=True)
    inside = above_exp(x, t, cone)
    walled = t + cp.transforms.indicator([inside])
    lowest = partial_optimize(cp.Problem(cp.Minimize(t), [inside]), [t], solver="NONSYM")
    for cost in walled, lowest:
        problem = cp.Problem(cp.Minimize(cost), [x >= 1])
        with pytest.raises(cp.SolverError, match="InCone"):
            problem.solve(solver="SCS")
        problem.solve(solver="NONSYM")
        assert problem.solution.opt_val == pytest.approx(np.e, abs=1e-6)
    with pytest.raises(cp.SolverError, match="perspective"):
        cp.Problem(cp.Minimize(cp.perspective(walled, s)), [s == 1]).solve(solver="NONSYM")


def test_a_problem_without_variables_is_judged_by_membership(cone):
    for level, status in [(2.8, "optimal"), (2.7, "infeasible")]:
        problem = cp.Problem(cp.Minimize(0), [InCone([1, 1, level], cone)])
        problem.solve(solver="NONSYM")
        assert problem.status == status


@pytest.mark.parametrize("name", ["product", "product by e_k"])
def test_the_residual_is_the_distance_along_the_central_ray(name):
    X = cp.Variable((8, 5))
    constraint = InCone(X, pair(name)[0])
    assert constraint.residual is None
    values = np.ones((8, 5))
    values[:2, 1], values[:, 2], values[:3, 3], values[0, 4] = -0.5, 0, 0, -1e-5
    X.value = values
    assert_allclose(constraint.residual, np.sqrt(8) * np.array([0, 0.5, 0, 0, 1e-5]), atol=1e-9)
    assert constraint.violation() == pytest.approx(np.sqrt(2))
    assert not constraint.value()


def test_bad_arguments_are_named(cone):
    with pytest.raises(ValueError, match=r"\(3,\) or \(3, count\), not \(4,\)"):
        InCone(cp.Variable(4), cone)
    with pytest.raises(ValueError, match="not a list"):
        InCone([cp.Variable(), 1, 1], cone)
    with pytest.raises(ValueError, match="real expression"):
        InCone(cp.Variable(3, complex=True), cone)
    with pytest.raises(TypeError, match="needs a BarrierCone"):
        InCone(cp.Variable(3), ExponentialCone())
    with pytest.raises(cp.error.DCPError):
        cp.Problem(cp.Minimize(0), [InCone(cp.Variable(3) ** 2, cone)]).solve(solver="NONSYM")


def test_a_deep_copy_of_a_solved_problem_keeps_the_cone_on_its_rows(cone):
    t = cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [InCone(cp.hstack([-1, 1, t]), cone)])
    assert copy.deepcopy(problem).solve(solver="NONSYM") == pytest.approx(np.exp(-1))
    problem.solve(solver="NONSYM")
    data, chain, _ = copy.deepcopy(problem).get_problem_data("NONSYM")
    assert chain.solver.solve_via_data(data, False, False, {}).objective == pytest.approx(
        np.exp(-1)
    )
