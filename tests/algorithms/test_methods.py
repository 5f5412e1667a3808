"""Every algorithm and every scaling, from the caller's side."""

import sys
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.algorithms.embedding import Stalled
from cvxpy_nonsym.algorithms.papers.neighbourhood import Steps
from cvxpy_nonsym.settings import ALGORITHMS, SCALINGS
from tests.planted import plant

OTHERS = ALGORITHMS[1:]
METHODS = [{"algorithm": name} for name in OTHERS] + [{"scaling": name} for name in SCALINGS[1:]]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: next(iter(m.values())))


@cache
def planted(family, kind="solution", quadratic=False):
    traits = {"quadratic": quadratic, "degenerate": False, "scaled": False}
    return plant(1, kind=kind, families=["zero", family], **traits)


@each_method
@pytest.mark.parametrize(
    "family", ["nonnegative", "second_order", "semidefinite", "exponential", "power"]
)
def test_each_method_reaches_the_default_answer(method, family):
    case = planted(family)
    result = nonsym.solve(case.problem, **method)
    assert case.judge(result) == ("solved", "optimal")
    assert result.objective == pytest.approx(nonsym.solve(case.problem).objective, 1e-6, 1e-6)


@pytest.mark.parametrize("algorithm", OTHERS)
@pytest.mark.parametrize(
    "family, kind, quadratic, status",
    [
        ("power", "solution", True, "optimal"),
        ("exponential", "certificate", False, "infeasible"),
        ("nonnegative", "ray", False, "unbounded"),
    ],
)
def test_each_algorithm_takes_any_kind_of_problem(algorithm, family, kind, quadratic, status):
    case = planted(family, kind, quadratic)
    result = nonsym.solve(case.problem, algorithm=algorithm, presolve_enable=False)
    assert case.judge(result) == ("solved", status)


@pytest.mark.parametrize("algorithm", OTHERS)
def test_each_algorithm_solves_models_without_cones_or_without_an_interior(algorithm):
    x = cp.Variable(2)
    for constraints, value in ([], 0), ([x[0] == x[1]], 0.5), ([x >= 0, x <= 0], 5):
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 2])), constraints)
        problem.solve(solver="NONSYM", algorithm=algorithm, presolve_enable=False)
        assert problem.status == "optimal" and problem.value == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("algorithm", OTHERS)
@pytest.mark.parametrize("scaling", ["primal_integral", "hessian"])
def test_each_algorithm_takes_another_scaling(algorithm, scaling):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    value = problem.solve(solver="NONSYM", algorithm=algorithm, scaling=scaling)
    assert problem.status == "optimal" and value == pytest.approx(np.log(2), abs=1e-6)


@each_method
def test_each_method_works_on_a_cone_known_by_its_barrier(method):
    cone = nonsym.ElementarySymmetricCone(3, 2)  # a round cone about (1, 1, 1)
    result = nonsym.solve(nonsym.Problem([1], [[-1], [0], [0]], [0, 1, 3], [cone]), **method)
    assert result.status == "optimal" and result.x == pytest.approx([-0.75], abs=1e-6)


@pytest.mark.parametrize("method", [{"scaling": "midpoint"}, {"algorithm": "schurr_oleary_tits"}])
def test_second_order_cones_of_any_sizes_share_a_problem(method):
    sizes, rng = [7, 7, 200, 9, 3], np.random.default_rng(0)
    points = [rng.normal(size=size - 1) for size in sizes]
    A = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    A[np.concatenate([np.arange(size) > 0 for size in sizes])] = 0
    b = np.concatenate([np.r_[0, point] for point in points])
    cones = [nonsym.SecondOrderCone(size) for size in sizes]
    problem = nonsym.Problem(np.ones(len(sizes)), -A, b, cones)
    result = nonsym.solve(problem, presolve_enable=False, **method)
    assert result.x == pytest.approx([np.linalg.norm(point) for point in points], rel=1e-6)


@pytest.mark.parametrize("algorithm", OTHERS)
def test_proven_steps_reach_the_history_and_obey_max_iter(algorithm):
    problem = planted("exponential").problem
    result = nonsym.solve(problem, algorithm=algorithm, proven_steps=True, max_iter=4)
    assert result.status == "user_limit" and 0.9 < result.history[-1].mu < 1
    assert all(row.details for row in result.history)


def test_the_default_algorithm_refuses_proven_steps():
    with pytest.raises(ValueError, match="has no proven steps"):
        nonsym.Settings(proven_steps=True)


@pytest.mark.parametrize("edge", [1e-3, 0.3, 0.97])
@pytest.mark.parametrize("power", [1, 2, 4])
def test_the_search_finds_the_edge_of_the_neighbourhood(edge, power):
    def trial(step):
        return (step, (step / edge) ** power) if step < 1.02 * edge else None

    _, step = Steps(1e-4, fixed=False).take(trial)
    assert 0.9 * edge <= step <= edge


def test_the_search_stalls_when_not_even_the_proven_step_fits():
    with pytest.raises(Stalled):
        Steps(1e-4, fixed=False).take(lambda step: (step, step / 1e-5))


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks run on Linux")
def test_the_benchmark_fills_its_table_with_answers_that_agree(capsys):
    from benchmarks import methods

    methods.main(["--features", "4", "--repeats", "1"])
    assert capsys.readouterr().out.count(" / ") == 1 + 5 * (1 + len(METHODS))
