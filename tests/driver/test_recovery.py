import math

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.driver import recovery, restating
from cvxpy_nonsym.driver.attempt import Attempt, Plan
from cvxpy_nonsym.driver.attempts import Attempts
from cvxpy_nonsym.model import Candidate
from tests.planted import plant

# min t over exp(x) <= t, x >= 1. No run can meet these tolerances, so every attempt is made.
PROBLEM = nonsym.Problem(
    [0, 1],
    [[-1, 0], [-1, 0], [0, 0], [0, -1]],
    [-1, 0, 1, 0],
    [nonsym.NonnegativeCone(1), nonsym.ExponentialCone()],
)
IMPOSSIBLE = {"tol_feas": 1e-30, "tol_gap_abs": 1e-30, "tol_gap_rel": 1e-30}


def test_a_solve_that_falls_short_starts_again_and_returns_its_best_point():
    result = nonsym.solve(PROBLEM, **IMPOSSIBLE)
    assert sum(row.step == 0 for row in result.history) > 1
    assert result.status == "optimal_inaccurate"
    assert result.objective == pytest.approx(math.e, rel=1e-12)


def test_a_stop_during_a_later_run_is_final_and_keeps_the_best_point():
    starts = []

    def stop_at_the_second_start(row):
        starts.extend([row] * (row.step == 0))
        return len(starts) == 2 and row is starts[-1]

    result = nonsym.solve(PROBLEM, callback=stop_at_the_second_start, **IMPOSSIBLE)
    assert result.history[-1] is starts[1]
    assert result.status == "user_limit"
    assert result.objective == pytest.approx(math.e, rel=1e-12)


@pytest.mark.parametrize("level", [15, 20, 25, 35, 42, 50, 70])
def test_a_vast_exponential_is_not_taken_for_infeasible_or_unbounded(level):
    x = cp.Variable(3)
    models = [
        cp.Problem(cp.Minimize(cp.sum(cp.exp(x)) / 3), [cp.sum(x) >= 3 * level]),
        cp.Problem(cp.Minimize(cp.sum(x) / 3), [cp.sum(cp.log(x)) >= 3 * level]),
        cp.Problem(cp.Maximize(cp.sum(cp.entr(x) + (level + 1) * x) / 3)),
    ]
    for model in models:
        assert model.solve(solver="NONSYM") == pytest.approx(math.exp(level), rel=1e-5)
        assert model.status == "optimal"


def test_a_conflict_beside_an_exponential_is_still_infeasible():
    x = cp.Variable(3)
    rows = [x >= 0, x[0] + 2 * x[1] <= 1, 2 * x[0] + x[1] >= 3]
    model = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), rows)
    model.solve(solver="NONSYM")
    assert model.status == "infeasible"


def test_a_plain_solve_is_one_attempt():
    result = nonsym.solve(PROBLEM)
    assert [attempt[:3] for attempt in result.attempts] == [
        ("cold start", "optimal", result.iterations)
    ]
    assert "attempts" not in str(result)


def test_the_attempts_account_for_every_iteration_and_show_in_the_log(capsys):
    result = nonsym.solve(PROBLEM, verbose=True, **IMPOSSIBLE)
    printed = " ".join(capsys.readouterr().out.split())
    assert len(result.attempts) > 2
    assert sum(attempt.iterations for attempt in result.attempts) == result.iterations
    assert len(result.history) == result.iterations + len(result.attempts)
    for name, status, iterations, reason in result.attempts[1:]:
        assert f"{name}, because {reason}" in printed
        assert f"{name}: {status} after {iterations}" in str(result)


def test_a_ray_is_followed_by_the_search_for_a_feasible_point():
    result = nonsym.solve(nonsym.Problem([-1], [[-1]], [1], [nonsym.NonnegativeCone(1)]))
    assert [attempt[:2] for attempt in result.attempts] == [
        ("cold start", "unbounded"),
        ("feasible point", "optimal"),
    ]


@pytest.mark.parametrize("seed", range(30))
def test_one_budget_bounds_the_runs_and_the_iterations_on_each_statement(seed, monkeypatch):
    statements, begin = [], Attempts.__init__
    monkeypatch.setattr(Attempts, "__init__", lambda *own: statements.append(own[0]) or begin(*own))
    result = nonsym.solve(plant(seed).problem, tol_infeas_rel=1e-30, **IMPOSSIBLE)
    for statement in statements:
        assert len(statement._made) <= 8
        assert sum(attempt.iterations for attempt in statement._made) <= 400
    assert len(statements) <= 12
    assert {attempt.name for attempt in result.attempts} <= {
        "cold start", "feasible point", "certificate", "rescaled", "recentred", "prepared anew",
        "restated",
    }  # fmt: skip


def test_the_budget_ends_a_search_that_would_go_on(monkeypatch):
    endless = [lambda history: history.last.plan]
    monkeypatch.setattr(recovery, "RULES", endless)
    monkeypatch.setattr(restating, "RESTATEMENTS", ())
    monkeypatch.setattr(recovery, "MOST_ITERATIONS", 10_000)
    assert len(nonsym.solve(PROBLEM, **IMPOSSIBLE).attempts) == 8
    for budget in range(15, 35):  # some end within a try of the finish
        monkeypatch.setattr(recovery, "MOST_ITERATIONS", budget)
        assert nonsym.solve(PROBLEM, **IMPOSSIBLE).iterations == budget


@pytest.mark.parametrize(("x", "status"), [([1, 1e9], "optimal"), ([1, 1], "infeasible")])
def test_a_feasible_point_beyond_a_certificates_reach_refutes_it(x, status):
    problem = nonsym.Problem([0, 0], [[-1, 0], [1, -1e-9]], [-1, 0], [nonsym.NonnegativeCone(2)])

    def run(status, x, z, tau, **named):
        claim = Candidate(np.array(x, float), np.zeros(2), np.array(z, float), tau)
        outcome = Outcome(nonsym.Status(status), claim, Errors(named), "", None)
        return Attempt(Plan("", "", problem, None, None, None), outcome, 0, None, None)

    feasible = run("optimal", x, [0, 0], 1, **{"rows": 0, "scaled primal": 0})
    best = recovery.best_of([feasible, run("infeasible", [0, 0], [1, 1], 0, a=0)])
    assert best.outcome.status == status


def test_feasible_multipliers_refute_a_ray_whose_descent_is_rounding():
    assert nonsym.solve(plant(1012).problem).status.startswith("optimal")
