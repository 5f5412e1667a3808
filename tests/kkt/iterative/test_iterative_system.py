import sys

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from benchmarks import check, large
from benchmarks.large import MODELS, incidence, words
from cvxpy_nonsym.kkt import sparse_system
from cvxpy_nonsym.kkt.iterative import conjugate_gradients, iterative_system
from cvxpy_nonsym.kkt.iterative.reduction import Reduction, splits_of
from cvxpy_nonsym.kkt.sparse_system import NewtonMatrix
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.linalg.ldl import analysis
from cvxpy_nonsym.linalg.matrix import Matrix
from tests.kkt.test_newton import FORMS, random_weights

STEPS, FACTOR = "conjugate gradient steps", "sparse LDL'"


def constrained_poisson(rng, n):
    X, w = words(rng, 4 * n, n, 8), cp.Variable(n)
    loss = cp.sum(cp.exp(X @ w)) - rng.poisson(1, 4 * n) @ X @ w + 0.1 * cp.sum_squares(w)
    return cp.Problem(cp.Minimize(loss), [cp.sum(w) == 0, cp.sum(w[:50]) <= -20])


def softmax(rng, n):
    X, W = words(rng, n, n // 2, 8), cp.Variable((n // 2, 5))
    fit = cp.sum(cp.multiply(np.eye(5)[rng.integers(5, size=n)], X @ W))
    return cp.Problem(cp.Minimize(cp.sum(cp.log_sum_exp(X @ W, axis=1)) - fit + cp.sum_squares(W)))


def square_root_lasso(rng, n):
    X, w = words(rng, 2 * n, n, 10), cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(X @ w - rng.normal(size=2 * n)) + 0.05 * cp.norm1(w)))


def least_deviations(rng, n):
    """Its weights end twenty orders apart, on rows that join many variables."""
    X, w = words(rng, 3 * n, n, 10), cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm1(X @ w - rng.laplace(size=3 * n))))


WELL_CONDITIONED = [*list(MODELS.values())[:4], constrained_poisson, softmax, square_root_lasso]


def generate(model, n=300):
    return nonsym.from_cvxpy(model(np.random.default_rng(0), n))


def assert_optimal(problem, result, system):
    assert (result.status, result.newton_system.name) == ("optimal", system)
    assert check.optimality_error(problem, result.x, result.z) < 1e-7


@pytest.fixture
def eager(monkeypatch):
    """The planner starts to iterate on models of the tests' size."""
    monkeypatch.setattr(sparse_system, "MODEST_FLOPS", 10)
    monkeypatch.setattr(iterative_system, "USUAL_STEPS", 0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("place", [0, 1])
def test_the_core_of_either_sign_gives_the_direction_of_dense_algebra(form, place, monkeypatch):
    """A solve stops the steps early and refines. Here they go on, to judge the algebra alone."""
    monkeypatch.setattr(conjugate_gradients, "REDUCTION", 1e-13)
    rng, n, equalities, delta = np.random.default_rng(0), 30, 4, 1e-3
    weights, W = random_weights(FORMS[form], rng)
    m = equalities + len(W)
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < np.linspace(0.02, 0.4, n))
    F = rng.normal(size=(3, n)) * (rng.random((3, n)) < 0.1)
    P = F.T @ F + np.diag(rng.random(n))
    matrix = NewtonMatrix(Matrix.from_scipy(P), Matrix.from_scipy(A), equalities, weights)
    reduction = Reduction(matrix, splits_of(matrix)[place])
    reduction.factor(weights, Regularisation(delta, delta, covers_inequalities=True))
    f, t = rng.normal(size=n + m), np.r_[np.zeros(equalities), rng.normal(size=len(W))]
    dx, dz, ds = np.split(reduction.solve(f, t, (0, 0), lambda: None), [n, n + m])
    alone = np.concatenate([np.full(w.rows, w.blocks.shape[1] == 1) for w in weights])
    softened = alone & (np.count_nonzero(A[equalities:], axis=1) > 1)
    regularised = delta * dz * np.r_[np.ones(equalities), softened]
    assert P @ dx + delta * dx + A.T @ dz == pytest.approx(f[:n], abs=1e-8)
    assert A @ dx + ds - regularised == pytest.approx(f[n:], abs=1e-8)
    assert dz[equalities:] + W @ ds[equalities:] == pytest.approx(t[equalities:], abs=1e-8)


@pytest.mark.parametrize("model", WELL_CONDITIONED)
def test_a_few_steps_take_the_iterations_of_the_factorisation(model, monkeypatch):
    monkeypatch.setattr(iterative_system, "MOST_STEPS", 150)
    problem = generate(model)
    result = nonsym.solve(problem, linear_solver="iterative")
    assert_optimal(problem, result, STEPS)
    assert result.iterations <= nonsym.solve(problem, linear_solver="direct").iterations + 1


def test_the_core_of_a_ranking_is_its_players():
    result = nonsym.solve(generate(MODELS["player_ranking"]), linear_solver="iterative")
    assert result.newton_system.order == 300


def test_the_planner_iterates_only_where_the_factor_fills_in():
    small, filled = (generate(MODELS["sparse_nonnegative_fit"], n) for n in (300, 4000))
    assert_optimal(small, nonsym.solve(small), FACTOR)
    assert_optimal(filled, nonsym.solve(filled), STEPS)


def test_steps_that_overrun_give_way_to_the_factor_in_each_solve_alike(eager, monkeypatch):
    monkeypatch.setattr(iterative_system, "FLOPS_PER_ENTRY", 2)
    problem = generate(least_deviations)
    solver = nonsym.Solver(problem)
    assert solver.solve().newton_system.name == FACTOR
    early = nonsym.Solver(problem, max_iter=2).solve()
    assert early.newton_system.name == STEPS
    again = solver.solve()
    assert_optimal(problem, again, FACTOR)
    assert [row.mu for row in again.history[:3]] == [row.mu for row in early.history]


def test_the_steps_go_on_where_the_factor_does_not_fit(eager, monkeypatch):
    monkeypatch.setattr(analysis, "MOST_ENTRIES", 30_000)
    problem = generate(MODELS["sparse_nonnegative_fit"])
    assert_optimal(problem, nonsym.solve(problem), STEPS)


@pytest.mark.parametrize(
    ("way", "reason"), [("auto", "the factor of the Newton matrix"), ("iterative", "forbids")]
)
def test_a_model_that_neither_way_can_solve_is_told_why(way, reason, eager, monkeypatch):
    monkeypatch.setattr(analysis, "MOST_ENTRIES", 30_000)
    monkeypatch.setattr(iterative_system, "MOST_STEPS", 45)
    result = nonsym.solve(generate(least_deviations), linear_solver=way)
    assert result.status == "solver_error"
    assert "too ill-conditioned for 45 steps" in result.message and reason in result.message


def test_certificates_are_found_by_steps():
    rng, x = np.random.default_rng(0), cp.Variable(1600)
    links = incidence(rng, 200, 1600)
    demands = [links.T @ x == links.T @ rng.lognormal(0, 1, 1600), cp.sum(x) <= 30]
    problem = nonsym.from_cvxpy(cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), demands))
    result = nonsym.solve(problem, linear_solver="iterative")
    assert (result.status, result.newton_system.name) == ("infeasible", STEPS)
    assert check.infeasibility_error(problem, result.z) < 1e-7
    skill = cp.Variable(200)
    goal = cp.Minimize(cp.sum(cp.logistic(links @ skill)) - cp.sum(skill))
    result = nonsym.solve(nonsym.from_cvxpy(cp.Problem(goal)), linear_solver="iterative")
    assert (result.status, result.newton_system.name) == ("unbounded", STEPS)


def test_re_solves_and_derivatives_are_those_of_the_factorisation():
    rng, found = np.random.default_rng(0), []
    games, weights = incidence(rng, 100, 800), rng.normal(size=100)
    for way in "direct", "iterative":
        skill, prior = cp.Variable(100), cp.Parameter(100)
        loss = cp.sum(cp.logistic(games @ skill)) + cp.sum_squares(skill - prior)
        problem = cp.Problem(cp.Minimize(loss))
        for prior.value in weights, 1.01 * weights:
            problem.solve(solver="NONSYM", linear_solver=way)
        skill.gradient = weights
        nonsym.backward(problem)
        found.append(np.r_[skill.value, prior.gradient])
    assert found[1] == pytest.approx(found[0], abs=1e-6)


def test_the_bits_do_not_depend_on_the_threads():
    problem = generate(MODELS["text_classifier"], 1000)
    one, two = (nonsym.solve(problem, linear_solver="iterative", max_threads=k) for k in (1, 2))
    assert (one.x == two.x).all()


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks run on Linux")
def test_the_benchmark_solves_each_of_its_models(capsys):
    large.main(["--sizes", "40", "--solvers", "NONSYM_DIRECT"])
    assert capsys.readouterr().out.count(" MB") == len(MODELS)
