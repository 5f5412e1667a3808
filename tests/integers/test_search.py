"""Limits, reports, re-solves and files of integer problems."""

import json
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym import cli
from cvxpy_nonsym.integers import tree
from tests.integers.models import knapsack

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture(scope="module")
def problem():
    return nonsym.from_cvxpy(knapsack(14))


@pytest.fixture(scope="module")
def best(problem):
    return nonsym.solve(problem)


def test_the_search_finds_the_best_of_all_subsets(problem, best):
    subsets = (np.arange(2**14)[:, None] >> np.arange(14)) & 1
    allowed = subsets[(subsets @ problem.A.T.toarray() <= problem.b).all(axis=1)]
    assert best.objective == pytest.approx((allowed @ problem.q).max(), rel=1e-12)
    assert best.nodes > 20 and best.gap <= 1e-4


@pytest.mark.parametrize("seed", range(40))
def test_a_knapsack_of_general_integers_has_the_value_of_its_recursion(seed):
    """Near the best point, the multipliers of their bounds rule out most of their values."""
    rng, count = np.random.default_rng(seed), cp.Variable(6, integer=True)
    size, room = rng.integers(5, 40, 6), int(rng.integers(150, 300))
    value = size * rng.uniform(1, 1.2, 6)
    best = np.zeros(room + 1)
    for own_size, own_value in zip(size.repeat(7), value.repeat(7), strict=True):
        best[own_size:] = np.maximum(best[own_size:], best[:-own_size] + own_value)
    prob = cp.Problem(cp.Maximize(value @ count), [size @ count <= room, count >= 0, count <= 7])
    assert prob.solve(solver="NONSYM", mip_rel_gap=1e-7) == pytest.approx(best[room], rel=1e-6)


@pytest.mark.parametrize("name", ["presolve_enable", "equilibrate_enable"])
def test_nodes_without_presolve_or_equilibration_reach_the_same_optimum(problem, best, name):
    assert nonsym.solve(problem, **{name: False}).objective == pytest.approx(best.objective)


def test_the_states_enclose_the_optimum_ever_more_closely(best):
    objectives, bounds = np.array([(state.objective, state.bound) for state in best.search]).T
    assert (objectives[1:] >= objectives[:-1]).all() and (bounds[1:] <= bounds[:-1]).all()
    assert (objectives[-1], bounds[-1]) == (best.objective, best.bound)
    assert sum(best.timings.values()) == pytest.approx(best.solve_time)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [({"mip_max_nodes": 9}, "mip_max_nodes=9"), ({"callback": lambda s: s.nodes > 4}, "callback")],
)
def test_a_limit_returns_the_best_point_and_its_gap(problem, best, limit, reason):
    result = nonsym.solve(problem, **limit)
    assert result.status == "user_limit" and reason in result.message
    assert problem.q @ result.x == pytest.approx(result.objective)
    assert result.objective <= best.objective < result.bound
    assert result.gap == pytest.approx(result.bound / result.objective - 1)


def test_the_time_limit_is_prompt():
    problem = knapsack(300)
    problem.solve(solver="NONSYM", time_limit=0.3, mip_rel_gap=0)
    assert problem.status == "user_limit" and problem.solver_stats.solve_time < 2


@pytest.mark.parametrize("limit", ["time_limit", "mip_max_nodes"])
def test_a_limit_before_any_point_is_an_error_in_cvxpy(problem, limit):
    assert np.isnan(nonsym.solve(problem, **{limit: 0}).x).all()
    with pytest.raises(cp.SolverError, match=f"{limit}=0 was reached before any integer point"):
        knapsack().solve(solver="NONSYM", **{limit: 0})


def test_a_wide_gap_saves_nodes(problem, best):
    for gap in {"mip_rel_gap": 0.1}, {"mip_abs_gap": 0.1 * best.objective}:
        result = nonsym.solve(problem, **gap)
        assert result.status == "optimal" and result.nodes < best.nodes
        assert result.objective <= best.objective <= result.bound <= 1.11 * result.objective


def test_nodes_that_keep_no_solution_are_solved_again(problem, best, monkeypatch):
    monkeypatch.setattr(tree, "SOLUTION_BYTES", 0)
    assert nonsym.solve(problem).objective == best.objective


def test_the_search_stops_with_its_point_before_memory_runs_out(problem, monkeypatch):
    monkeypatch.setattr(tree, "CHECKED_BYTES", 1000)
    monkeypatch.setattr(tree, "available_memory", lambda: 0)
    result = nonsym.solve(problem)
    assert result.status == "user_limit" and "memory" in result.message and result.objective > 0


def test_the_same_input_gives_the_same_search(problem, best):
    again = nonsym.solve(pickle.loads(pickle.dumps(problem)), max_threads=1)
    assert (again.nodes, again.iterations, again.bound) == (best.nodes, best.iterations, best.bound)
    assert (again.x == best.x).all()


def test_a_re_solve_starts_from_the_last_point(problem, best):
    solver, memory = nonsym.Solver(problem), nonsym.WarmStart()
    solver.solve()
    solver.update(q=2 * problem.q)
    first = solver.solve().search[0]
    assert (first.nodes, first.objective) == (0, pytest.approx(2 * best.objective))
    nonsym.solve(problem, warm_start=memory)
    assert nonsym.solve(problem, warm_start=memory, mip_max_nodes=0).objective == best.objective
    tighter = replace(problem, b=np.where(problem.b > 1, problem.b - 40, problem.b))
    assert nonsym.solve(tighter, warm_start=memory).objective == nonsym.solve(tighter).objective


def test_the_log_marks_each_better_point_and_the_plot_shows_them(problem, capsys):
    result = nonsym.solve(problem, verbose=True)
    lines, points = capsys.readouterr().out.splitlines(), {s.objective for s in result.search}
    marked = [float(line.split()[3]) for line in lines if line.startswith("*")]
    assert marked == pytest.approx(sorted(points - {-np.inf}))
    assert any(line.startswith("bound") for line in lines)
    pytest.importorskip("matplotlib").use("Agg")
    assert [line.get_ydata()[-1] for line in result.plot().axes[0].lines] == [
        result.objective,
        result.bound,
    ]


def test_a_file_keeps_the_integers_and_the_command_solves_it(problem, best, tmp_path, capsys):
    nonsym.write_cbf(problem, path := tmp_path / "model.cbf")
    assert (nonsym.read_cbf(path).integer == problem.integer).all()
    assert cli.main(["solve", str(path), "--json", "--mip-rel-gap", "0"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["objective"] == pytest.approx(best.objective) and printed["gap"] < 1e-8


@pytest.mark.parametrize(
    ("integer", "fault"),
    [
        ([2], "lists 2, but x has 2"),
        ([-1], "lists -1"),
        ([True, False], "mask"),
        ([0.5], "indices"),
    ],
)
def test_bad_indices_are_named(integer, fault):
    with pytest.raises((ValueError, TypeError), match=fault):
        nonsym.Problem([1, 1], np.zeros((0, 2)), [], [], integer=integer)


@pytest.mark.parametrize("bad", [{"mip_rel_gap": 1}, {"mip_abs_gap": -1}, {"mip_max_nodes": 1.5}])
def test_a_bad_setting_is_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        nonsym.Settings(**bad)


def test_explain_names_a_conflict_among_integers():
    y, x = cp.Variable(3, boolean=True, name="y"), cp.Variable()
    cycle = [y[k - 1] + y[k] == 1 for k in range(3)]
    report = nonsym.explain(cp.Problem(cp.Minimize(x), [x >= y[0], *cycle, cp.sum(y) <= 2]))
    assert "the integers are at fault" in report.summary and "Let y be whole" in report.summary
    assert [c.id for c in report.constraints] == [c.id for c in cycle] and report.irreducible


def test_explain_blames_the_relaxation_and_a_booleans_bounds():
    y = cp.Variable(3, boolean=True, name="y")
    report = nonsym.explain(cp.Problem(cp.Minimize(0), [y[0] <= y[1], cp.sum(y) >= 4]))
    assert "the integers are not at fault" in report.summary
    assert [c.source for c in report.conflicts] == ["constraints[1]", "the declaration of y"]


def test_explain_blames_integers_that_it_cannot_trace():
    n = cp.Variable(pos=True, integer=True)
    report = nonsym.explain(cp.Problem(cp.Minimize(n), [n >= 2.5, n <= 2.7]), gp=True)
    assert "the integers are at fault" in report.summary and not report.conflicts
