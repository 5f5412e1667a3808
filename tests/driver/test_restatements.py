import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import special

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.driver import restating

pytestmark = pytest.mark.filterwarnings("error::cvxpy_nonsym.DataWarning")
LEAST_SINGLE = float(np.finfo(np.float32).min)


def solved(objective, *rows, **settings):
    problem = cp.Problem(objective, list(rows))
    problem.solve(solver="NONSYM", **settings)
    return problem


@pytest.mark.parametrize("price", [1e6, 1e12, 1e20, 1e35])
@pytest.mark.parametrize("demand", [[4, 10, 17], [4, 10, 23]], ids=["met", "short"])
def test_the_cheaper_plant_runs_first_at_any_price_of_shedding(demand, price):
    power, shed = cp.Variable((3, 2), nonneg=True), cp.Variable(3, nonneg=True)
    cost = cp.sum(power @ [30, 45]) + price * cp.sum(shed)
    balance = cp.sum(power, axis=1) + shed == demand
    assert solved(cp.Minimize(cost), balance, power <= 10).status == "optimal"
    merit_order = np.clip(np.subtract.outer(demand, [0, 10]), 0, 10)
    assert power.value == pytest.approx(merit_order, abs=1e-9)
    assert -balance.dual_value[[0, 2]] == pytest.approx([30, 45 if demand[2] < 20 else price])


def test_prices_may_have_two_levels():
    x = cp.Variable(4, nonneg=True)
    problem = solved(cp.Minimize([2, 1, 1e15, 1e30] @ x + cp.norm(x[:2])), cp.sum(x) == 1)
    assert problem.status == "optimal" and problem.value == pytest.approx(2)


def test_a_price_that_is_worth_paying_is_paid():
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = solved(cp.Minimize(1e11 * y + x), x + 1e13 * y >= 1)
    assert problem.status == "optimal" and problem.value == pytest.approx(0.01)


def test_a_mask_works_in_a_softmax_and_in_its_conjugate():
    scores, p, shift = np.array([0.5, LEAST_SINGLE, 2, -1]), cp.Variable(4), cp.Variable()
    best = solved(cp.Maximize(scores @ p + cp.sum(cp.entr(p))), cp.sum(p) == 1)
    assert best.status == "optimal" and p.value[1] == 0
    assert p.value == pytest.approx(special.softmax(scores), abs=1e-12)
    least = solved(cp.Minimize(cp.log_sum_exp(scores + shift) + cp.square(shift)))
    assert least.status == "optimal" and least.value == pytest.approx(best.value - 0.25)


@pytest.mark.parametrize("seed", range(5))
def test_a_price_on_a_positive_part_does_not_multiply_its_rounding(seed):
    a, x = np.random.default_rng(seed).uniform(1, 2, 6), cp.Variable(6)
    problem = solved(cp.Minimize(cp.sum_squares(x - 1) + 1e20 * cp.pos(a @ x - 1)))
    assert problem.status == "optimal"
    assert problem.value == pytest.approx((a.sum() - 1) ** 2 / (a @ a))


@pytest.mark.parametrize("penalty", [cp.norm1, cp.norm, cp.sum_squares])
def test_a_price_on_a_residual_gives_the_right_value_or_admits_its_rounding(penalty):
    rng, x = np.random.default_rng(0), cp.Variable(6)
    A, b = rng.normal(size=(3, 6)), rng.normal(size=3)
    try:
        problem = solved(cp.Minimize(cp.norm(x) + 1e30 * penalty(A @ x - b)))
    except cp.SolverError as error:
        assert "rounding" in str(error)
    else:
        is_right = problem.value == pytest.approx(np.linalg.norm(np.linalg.pinv(A) @ b))
        assert problem.status == ("optimal" if is_right else "optimal_inaccurate")


def compositions(blocks, stored):
    """The shares of three parts that add up to one, with the sum stated too."""
    rng, x = np.random.default_rng(0), cp.Variable(6 * blocks)
    parts = rng.dirichlet(np.ones(3), (blocks, 6)).mT
    A = sp.block_diag([np.vstack([np.ones(6), own]) for own in parts]).toarray()
    b = A @ rng.dirichlet(np.full(6, 5), blocks).ravel()
    gain = cp.sum(cp.entr(x)) - rng.normal(size=x.size) @ x - cp.sum_squares(cp.diff(x))
    return cp.Problem(cp.Maximize(gain), [x <= 1, stored(A) @ x == stored(b)])


@pytest.mark.parametrize("blocks", [3, 40])
@pytest.mark.parametrize("stored", [np.float32, lambda v: v.round(8)], ids=["single", "typed"])
def test_a_redundant_row_that_was_stored_short_is_taken_to_agree(stored, blocks):
    exact, rounded = compositions(blocks, np.array), compositions(blocks, stored)
    with pytest.warns(nonsym.DataWarning, match=r"constraints\[1\].*taken to agree"):
        rounded.solve(solver="NONSYM")
    assert rounded.value == pytest.approx(exact.solve(solver="NONSYM"), rel=1e-6)


@pytest.mark.parametrize("tonnes", [1e3, 1e9])
def test_a_table_in_single_precision_agrees_at_any_amount(tonnes):
    def least_cost(stored):
        return solved(cp.Minimize(cp.norm(x / tonnes - target)), stored(A) @ x == stored(b)).value

    rng, x = np.random.default_rng(0), cp.Variable(6)
    A, target = np.vstack([np.ones(6), rng.dirichlet(np.ones(3), 6).T]), rng.random(6)
    b = tonnes * A.mean(axis=1)
    with pytest.warns(nonsym.DataWarning):
        assert least_cost(np.float32) == pytest.approx(least_cost(np.array), rel=1e-6)


def test_margins_in_whole_people_are_taken_to_agree():
    margins = np.vstack([np.kron(np.eye(20), np.ones(30)), np.kron(np.ones(20), np.eye(30))])
    totals = margins @ np.outer(np.linspace(1e3, 2e3, 20), np.linspace(300, 401, 30)).ravel()
    totals, w = totals.round() + np.eye(50)[0], cp.Variable(600)
    with pytest.warns(nonsym.DataWarning, match="taken to agree"):
        problem = solved(cp.Minimize(cp.sum(cp.kl_div(w, 5e5))), margins @ w == totals)
    independent = np.outer(totals[:20], totals[20:]).ravel() / totals[:20].sum()
    assert problem.status == "optimal" and w.value == pytest.approx(independent, rel=1e-6)


@pytest.mark.parametrize(
    ("first", "last", "degree"), [(0, 1, 9), (2000, 2020, 3), (1e9, 1e9 + 900, 1)]
)
def test_moments_that_are_only_nearly_dependent_all_hold(first, last, degree):
    def most_entropy(basis):
        return solved(cp.Maximize(cp.sum(cp.entr(p))), basis @ p == basis @ observed).value

    p, observed = cp.Variable(100), np.random.default_rng(0).dirichlet(np.full(100, 0.1))
    powers = np.vander(np.linspace(first, last, 100), degree + 1).T
    orthogonal = np.polynomial.legendre.legvander(np.linspace(-1, 1, 100), degree).T
    assert most_entropy(powers) == pytest.approx(most_entropy(orthogonal), rel=1e-6)


def test_a_warning_names_the_rows_and_survives_a_pickle():
    A = [[1, 1], [3e-12, -1e-12], [-1, 0], [0, -1]]
    problem = nonsym.Problem(
        [1, 2], A, [1, 0, 0, 0], [nonsym.ZeroCone(2), nonsym.NonnegativeCone(2)]
    )
    with pytest.warns(nonsym.DataWarning, match="In row 1 of A.*rounding noise") as heard:
        result = nonsym.solve(problem)
    assert result.objective == 1 and heard[0].filename == __file__
    (copy,) = pickle.loads(pickle.dumps(result)).warnings
    assert copy.rows == (1,) and str(copy) == str(heard[0].message) and str(copy) in str(result)


def test_rows_that_look_like_noise_hold_where_the_variables_are_vast():
    x = cp.Variable(2, nonneg=True)
    problem = solved(cp.Maximize(x[0] / 1e12), (x[0] - 3 * x[1]) / 1e12 == 0, cp.sum(x) <= 4e12)
    assert problem.status == "optimal" and problem.value == pytest.approx(3)


@pytest.mark.parametrize("reward", [cp.entr, cp.sqrt, lambda v: cp.power(v, 0.1)])
def test_what_the_rows_force_to_zero_under_a_root_is_exactly_zero(reward):
    rng, x, left = np.random.default_rng(0), cp.Variable(5), cp.Variable()
    A = rng.random((2, 5))
    rows = A @ x == A.mean(axis=1), A.sum(axis=0) @ x + left <= A.mean(axis=1).sum()
    problem = solved(cp.Maximize(reward(left) - cp.norm(x)), *rows)
    assert problem.status == "optimal" and abs(left.value) < 1e-12
    assert problem.value == pytest.approx(-np.linalg.norm(np.linalg.pinv(A) @ A.mean(axis=1)))


def test_a_failure_says_that_the_constraints_can_be_met():
    with pytest.raises(cp.SolverError, match="the constraints can be met, but"):
        solved(cp.Maximize(cp.log(cp.Variable())))


def test_a_wrong_restatement_cannot_give_a_plain_status(monkeypatch):
    def without_constraints(case):
        free = nonsym.Problem([1], [[-1]], [0], [nonsym.NonnegativeCone(1)])
        return case.checked(case.solve(free, "a test"))

    monkeypatch.setattr(restating, "RESTATEMENTS", (without_constraints,))
    monkeypatch.setattr(restating, "VAST_CONDITION", 0)
    result = nonsym.solve(nonsym.Problem([1], [[-1]], [-2], [nonsym.NonnegativeCone(1)]))
    assert [attempt.name for attempt in result.attempts] == ["cold start", "restated"]
    assert (result.status, result.objective) == ("optimal", 2)


def test_a_limit_that_comes_within_a_restatement_is_a_user_limit():
    x = cp.Variable(3, nonneg=True)
    model = cp.Minimize(cp.norm(x - 1) + 1e30 * x[0]), cp.sum(x) == 1
    first, second, *_ = solved(*model).solver_stats.extra_stats.attempts
    assert first.status != "optimal" and second.name == "restated"
    assert solved(*model, max_iter=first.iterations + 1).status == "user_limit"
