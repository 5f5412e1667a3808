"""The last digits of a solution, and re-solves that start from them."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import softmax

import cvxpy_nonsym as nonsym
from benchmarks.exactness import dispatch
from cvxpy_nonsym.algorithms.termination import Termination


def solved(prob, **settings):
    prob.solve(solver="NONSYM", **settings)
    assert prob.status == "optimal"
    return prob.solver_stats.extra_stats


def softmax_model(n=20):
    x, scores = cp.Variable(n), cp.Parameter(n, value=np.random.default_rng(0).normal(size=n))
    return cp.Problem(cp.Maximize(scores @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1]), x, scores


@pytest.mark.parametrize("seed", range(5))
def test_soft_thresholding_has_exact_zeros(seed):
    target, x = np.random.default_rng(seed).normal(size=30), cp.Variable(30)
    assert solved(cp.Problem(cp.Minimize(cp.sum_squares(x - target) / 2 + cp.norm1(x)))).polished
    expected = np.sign(target) * np.maximum(abs(target) - 1, 0)
    assert ((x.value == 0) == (expected == 0)).all() and abs(x.value - expected).max() < 1e-14


def test_an_inactive_constraint_has_a_multiplier_of_exactly_zero():
    x = cp.Variable(3)
    prob = cp.Problem(cp.Minimize(cp.sum_squares(x - [0.5, 2, 3])), [x <= 1])
    solved(prob)
    assert prob.constraints[0].dual_value[0] == 0 and x.value[1:].tolist() == [1, 1]


def test_the_finish_can_be_turned_off_and_is_off_for_the_papers_algorithms():
    prob, x, scores = softmax_model(4)
    for settings, is_polished in [
        ({}, True),
        ({"polish_enable": False}, False),
        ({"algorithm": "badenbroek_dahl"}, False),
        ({"algorithm": "badenbroek_dahl", "polish_enable": True}, True),
    ]:
        assert solved(prob, warm_start=False, **settings).polished == is_polished
        assert (abs(x.value - softmax(scores.value)).max() < 1e-14) == is_polished


def test_the_log_marks_newtons_steps(capsys):
    history = solved(softmax_model()[0], verbose=True).history
    marked = [line for line in capsys.readouterr().out.splitlines() if line.endswith("Newton")]
    assert len(marked) == sum("newton" in row.details for row in history) > 0


def test_a_small_change_is_solved_by_a_few_of_newtons_steps():
    prob, x, scores = softmax_model()
    cold = solved(prob).iterations
    scores.value = 1.05 * scores.value
    warm = solved(prob)
    assert [run.name for run in warm.attempts] == ["warm start"] and warm.iterations <= cold / 2
    assert abs(x.value - softmax(scores.value)).max() < 1e-14


def test_warm_starts_that_keep_failing_are_tried_ever_more_seldom():
    rng, x, cost = np.random.default_rng(0), cp.Variable(40), cp.Parameter(40)
    prob, tries = cp.Problem(cp.Minimize(cost @ x), [rng.normal(size=(160, 40)) @ x <= 1]), 0
    for _ in range(20):
        cost.value = rng.normal(size=40)
        tries += solved(prob).attempts[0].name == "warm start"
    assert 2 <= tries <= 5


@pytest.fixture
def failing_finish(monkeypatch):
    monkeypatch.setattr(Termination, "judge_polished", lambda *_: None)


def test_a_finish_that_keeps_failing_is_tried_ever_more_seldom(failing_finish, monkeypatch):
    prob, _, scores = softmax_model()

    def tries_the_finish():
        scores.value = 1.01 * scores.value
        return any("newton" in row.details for row in solved(prob).history)

    assert [step for step in range(19) if tries_the_finish()] == [0, 1, 3, 6, 11]
    monkeypatch.undo()
    assert not tries_the_finish() and tries_the_finish() and tries_the_finish()


def test_a_finish_that_falls_short_costs_no_second_run_and_leaves_true_zeros(failing_finish):
    day = dispatch(np.random.default_rng(0), 150)
    plain, result = solved(day.problem, polish_enable=False), solved(day.problem, warm_start=False)
    assert len(plain.attempts) == len(result.attempts) == 1 and not result.polished
    assert result.objective == pytest.approx(plain.objective, rel=1e-8)
    assert not day.wasted_at_a_price().any()


def test_a_budget_far_from_unit_size_is_shared_to_the_last_digits():
    rng, x = np.random.default_rng(0), cp.Variable(7)
    weights, prices = 1e3 * (1 + rng.random(7)), 10 ** rng.uniform(-2, 2, 7)
    result = solved(cp.Problem(cp.Maximize(weights @ cp.log(x)), [prices @ x <= 1e6]))
    assert all(later.iterations <= 3 for later in result.attempts[1:])
    assert abs(x.value * prices / (1e6 * weights / weights.sum()) - 1).max() < 1e-11


@pytest.mark.parametrize("seed", range(8))
def test_an_atom_has_a_value_on_the_boundary_of_its_domain(seed):
    weights, x = np.random.default_rng(seed).uniform(1, 2, 5), cp.Variable(5)
    left = 1 - weights @ x
    prob = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [cp.sqrt(left) >= 0])
    solved(prob)
    assert 0 <= prob.constraints[0].args[1].value < 1e-4


@pytest.mark.parametrize("seed", range(5))
def test_the_dual_of_a_hermitian_constraint_is_what_the_projection_removed(seed):
    rng, X = np.random.default_rng(seed), cp.Variable((3, 3), hermitian=True)
    C = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    C += C.conj().T
    prob = cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), [X >> 0, cp.real(cp.trace(X)) == 1])
    assert solved(prob).polished
    expected = C - np.linalg.eigvalsh(C)[0] * np.eye(3)
    found = prob.constraints[0].dual_value
    prob.solve(solver="CLARABEL")  # CVXPY 1.9.0 halves this dual for any solver
    factor = round(np.trace(expected).real / np.trace(prob.constraints[0].dual_value).real)
    assert abs(factor * found - expected).max() < 1e-10


def test_s_and_z_are_exactly_complementary():
    rng = np.random.default_rng(0)
    A, cones = rng.normal(size=(12, 4)), [nonsym.NonnegativeCone(12)]
    result = nonsym.solve(nonsym.Problem(-A.T @ rng.random(12), A, np.ones(12), cones))
    assert result.polished and not (result.s * result.z).any()


@pytest.mark.parametrize("budget", [1e4, 1e6])
@pytest.mark.parametrize("seed", range(10))
def test_the_tiny_price_of_a_large_variable_keeps_its_digits(seed, budget):
    rng, x = np.random.default_rng(seed), cp.Variable(7)
    weights, prices = 1e3 * (1 + rng.random(7)), 10 ** rng.uniform(-2, 2, 7)
    cp.Problem(cp.Maximize(weights @ cp.log(x)), [prices @ x <= budget]).solve(solver="NONSYM")
    assert x.value == pytest.approx(budget * weights / weights.sum() / prices, rel=5e-10)
