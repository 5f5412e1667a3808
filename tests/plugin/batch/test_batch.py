"""A batch gives what its members would get alone."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import softmax

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.batches import chunks, solving
from tests.parametric_models import GEOMETRIC, MODELS


def dense(value):
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def assert_close(found, expected, tolerance):
    assert np.shape(found) == np.shape(expected)
    assert np.abs(found - expected).max() <= tolerance * (1e-3 + np.abs(expected).max())


def softmax_model(n=6):
    x, scores = cp.Variable(n, name="x"), cp.Parameter(n, name="scores")
    total = cp.Parameter(name="total", value=1.0)
    prob = cp.Problem(cp.Maximize(scores @ x + cp.sum(cp.entr(x))), [cp.sum(x) == total])
    return prob, x, scores, total


@pytest.fixture
def alone(monkeypatch):
    """The problems that were solved outside any stack."""
    problems, solve = [], solving.solve_quietly
    monkeypatch.setattr(
        solving,
        "solve_quietly",
        lambda one, **settings: problems.append(one) or solve(one, **settings),
    )
    return problems


def test_softmax_and_its_gradient_are_exact_and_need_no_single_solve(alone):
    (prob, x, scores, total), rng = softmax_model(), np.random.default_rng(0)
    values, weights = rng.normal(size=(2, 200, 6))
    batch, expected = nonsym.solve_batch(prob, {scores: values}), softmax(values, axis=1)
    assert len(batch) == 200 and (batch.status == "optimal").all() and not alone
    assert_close(batch[x], expected, 1e-14)
    assert_close(batch.value, np.log(np.exp(values).sum(axis=1)), 1e-14)
    assert_close(batch[prob.constraints[0]], batch.value - 1, 1e-13)
    gradients, means = batch.backward({x: weights}), np.vecdot(expected, weights)
    assert_close(gradients[scores], expected * (weights - means[:, None]), 1e-12)
    assert_close(gradients[total], means, 1e-12)
    assert (x.value, scores.value, prob.status, prob.constraints[0].dual_value) == 4 * (None,)


@pytest.mark.filterwarnings("ignore:.*(inaccurate|sparse CVXPY|no derivative)")
@pytest.mark.parametrize("name", MODELS)
def test_values_duals_and_gradients_are_those_of_single_solves(name):
    rng, gp, count = np.random.default_rng(0), name in GEOMETRIC, 5
    prob = MODELS[name](rng, 7)
    values = {
        p: np.multiply.outer(rng.uniform(0.97, 1, count), dense(p.value)) for p in prob.parameters()
    }
    weights = {v: rng.normal(size=(count, *v.shape)) for v in prob.variables()}
    batch = nonsym.solve_batch(prob, values, gp=gp)
    gradients = batch.backward(weights)
    for k in 0, count - 1:
        for p in values:
            p.value = values[p][k]
        prob.solve(solver="NONSYM", gp=gp, warm_start=False)
        tolerance = 1e-9 if prob.solver_stats.extra_stats.polished else 1e-4
        assert batch.status[k] == prob.status
        assert batch.value[k] == pytest.approx(prob.value, rel=1e-7, abs=1e-7)
        for v in weights:
            assert_close(batch[v][k], dense(v.value), tolerance)
            v.gradient = weights[v][k]
        for constraint in prob.constraints:
            found = batch[constraint]
            parts = found if isinstance(found, list) else [found]
            for own, dual in zip(parts, constraint.dual_variables, strict=True):
                assert_close(own[k], dual.value, 1e3 * tolerance)
        nonsym.backward(prob)
        for p in values:
            assert_close(gradients[p][k], p.gradient, 1e-3)


def test_members_without_a_solution_are_nan_and_spoil_no_other(alone):
    x, cost, level = cp.Variable(3), cp.Parameter(3), cp.Parameter()
    prob = cp.Problem(cp.Minimize(cost @ x), [x >= 0, cp.norm(x[:2]) <= level])
    costs, levels = np.tile([-3.0, -4, 1], (100, 1)), np.linspace(1, 2, 100)
    levels[[7, 50]], costs[20, 2] = -1, -1
    batch = nonsym.solve_batch(prob, {cost: costs, level: levels})
    assert list(batch.status[[7, 20, 50]]) == ["infeasible", "unbounded", "infeasible"]
    gradients, good = batch.backward({x: np.ones((100, 3))}), batch.status == "optimal"
    for array in batch.value, batch[x], batch[prob.constraints[0]], gradients[cost]:
        assert np.isnan(array[~good]).all()
    assert_close(batch[x][good], np.outer(levels[good], [0.6, 0.8, 0]), 1e-14)
    assert_close(gradients[level][good], np.full(97, 1.4), 1e-11)
    assert len(alone) == 3


def test_each_member_has_its_own_units(alone):
    rng, x, target, weight = (
        np.random.default_rng(0),
        cp.Variable(5),
        cp.Parameter(5),
        cp.Parameter(),
    )
    prob = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= weight])
    units = 10.0 ** rng.integers(-8, 9, 60)
    targets = rng.normal(size=(60, 5))
    batch = nonsym.solve_batch(prob, {target: units[:, None] * targets, weight: units / 10})
    assert_close(batch[x] / units[:, None], np.maximum(targets, 0.1), 1e-13)
    assert len(alone) < 6


def test_a_bound_may_be_infinite():
    x, bound = cp.Variable(2), cp.Parameter(2)
    prob = cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [x <= bound])
    bounds = np.array([[1, np.inf], [np.inf, np.inf], [1, 2], [2, 1], [-np.inf, 1]])
    batch = nonsym.solve_batch(prob, {bound: bounds})
    assert batch.status[4] == "infeasible"
    assert_close(batch[x][:4], np.minimum(bounds[:4], 3), 1e-14)
    assert_close(batch.backward({x: np.ones((5, 2))})[bound][:4], bounds[:4] < 3, 1e-12)


def test_integer_members_are_searched_alone():
    x, y, target = cp.Variable(2, integer=True), cp.Variable(boolean=True), cp.Parameter(2)
    prob = cp.Problem(cp.Minimize(cp.sum_squares(x - target) - y))
    batch = nonsym.solve_batch(prob, {target: [[0.2, 2.7], [-1.6, 5.1]]})
    assert batch[x].tolist() == [[0, 3], [-2, 5]] and batch[y].tolist() == [1, 1]
    with pytest.raises(ValueError, match="integer variables"):
        batch.backward({x: np.ones((2, 2))})


def test_chunks_give_the_same_bits_on_threads_and_in_processes(monkeypatch, capsys):
    monkeypatch.setattr(chunks, "CHUNK_SIZE", 500)
    (prob, x, scores, _), values = softmax_model(), np.random.default_rng(0).normal(size=(50, 6))
    first = nonsym.solve_batch(prob, {scores: values}, max_threads=1, verbose=True)
    assert capsys.readouterr().out.splitlines()[-1].split()[1:4] == ["50", "of", "50"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for options in {"max_threads": 3}, {"executor": pool}:
            assert (nonsym.solve_batch(prob, {scores: values}, **options)[x] == first[x]).all()


def test_settings_apply_to_each_member_and_a_batch_may_be_empty():
    prob, x, scores, _ = softmax_model()
    limited = nonsym.solve_batch(prob, {scores: np.ones((5, 6))}, max_iter=1)
    assert repr(limited) == "<Batch of 5: 5 user_limit>"
    assert nonsym.solve_batch(prob, {scores: np.ones((0, 6))})[x].shape == (0, 6)


def test_bad_input_names_the_parameter_and_the_member():
    x, weight, shift = cp.Variable(2), cp.Parameter(2, "w", nonneg=True), cp.Parameter(name="c")
    prob, ones = cp.Problem(cp.Minimize(weight @ cp.exp(x) - shift * cp.sum(x))), np.ones((3, 2))
    for values, message in [
        ({weight: ones}, "parameter c has no value"),
        ({weight: ones, shift: [1, 2]}, "w has values for 3 members, but c for 2"),
        ({weight: np.ones((3, 4))}, r"parameter w has shape \(3, 4\)"),
        ({weight: [[1, 2], [3]]}, r"parameter w: member 1 has shape \(1,\)"),
        ({weight: ones * [[1], [1], [-1]]}, "parameter w, member 2: .* nonnegative"),
        ({weight: ones, shift: [1, np.nan, 1]}, "parameter c is NaN in member 1"),
        ({weight: ones, shift: [1, np.inf, 1]}, "member 1: .* infinite"),
        ({x: ones}, "not a parameter of this problem"),
        ({}, "at least one parameter"),
    ]:
        with pytest.raises(ValueError, match=message):
            nonsym.solve_batch(prob, values)
    with pytest.raises(cp.DPPError):
        nonsym.solve_batch(cp.Problem(cp.Minimize(shift * shift * x[0])), {shift: [1]})
    batch = nonsym.solve_batch(prob, {weight: ones, shift: [1, 2, 3]})
    with pytest.raises(KeyError, match="not a variable of this problem"):
        batch[cp.Variable()]
    with pytest.raises(ValueError, match="has 2 members, but the batch has 3"):
        batch.backward({x: ones[:2]})
