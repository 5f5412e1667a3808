import copy
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.kkt import sparse_system
from cvxpy_nonsym.prepare import pipeline
from tests.planted import plant
from tests.planted_cones import FAMILIES


def projection(target):
    """On the nonnegative vectors whose first entry is at most b[-1]."""
    n = len(target)
    A = np.vstack([-np.eye(n), np.eye(n)[:1]])
    cones = [nonsym.NonnegativeCone(n + 1)]
    return nonsym.Problem(-np.array(target), A, np.r_[np.zeros(n), 1], cones, np.eye(n))


@pytest.fixture
def calls(monkeypatch):
    names = []
    for module, name in (
        (sparse_system, "lay_out"),
        (pipeline, "arrange"),
        (pipeline, "convex_part"),
    ):
        original = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *args, f=original, name=name: names.append(name) or f(*args)
        )
    return names


def test_each_update_is_solved_and_redoes_only_what_it_touched(calls):
    solver = nonsym.Solver(projection([2, -1, 3]))
    assert solver.solve().x == pytest.approx([1, 0, 3], abs=1e-6)
    for update, x, redone in [
        ({"q": [-0.5, -2, 1]}, [0.5, 2, 0], []),
        ({"b": [0, 0, -1, 0.25]}, [0.25, 2, 1], []),
        ({"A": 2 * solver.problem.A}, [0.125, 2, 0.5], ["arrange"]),
        ({"P": 2 * np.eye(3)}, [0.125, 1, 0.5], ["arrange", "convex_part"]),
    ]:
        calls.clear()
        solver.update(**update)
        assert solver.solve().x == pytest.approx(x, abs=1e-6)
        assert calls == redone


@pytest.mark.parametrize("seed", range(12))
def test_an_update_gives_the_answer_of_a_fresh_solve(seed):
    planted = plant(seed, kind="solution", families=list(FAMILIES), scaled=False)
    old, rng = planted.problem, np.random.default_rng(seed)
    solver = nonsym.Solver(old)
    solver.solve()
    moved = rng.normal(size=old.q.size)
    q = old.q if old.P is None else old.q - old.P @ moved
    for data in {"b": old.b + old.A @ moved, "q": q}, {"b": old.b, "q": old.q}:
        solver.update(**data)
        fresh = nonsym.solve(replace(old, **data))
        assert solver.solve().objective == pytest.approx(fresh.objective, rel=1e-6, abs=1e-6)


def test_an_update_may_change_the_pattern_the_status_or_what_presolve_relied_on():
    solver = nonsym.Solver(projection([2, 1]))
    for update, status, x in [
        ({"b": [0, 0, 0]}, "optimal", [0, 1]),
        ({"b": [0, 0, -1]}, "infeasible", [np.nan, np.nan]),
        ({"b": [0, 0, np.inf]}, "optimal", [2, 1]),
        ({"b": [0, 0, 2], "A": [[-1, 0], [0, -1], [1, 1]]}, "optimal", [1.5, 0.5]),
    ]:
        solver.update(**update)
        result = solver.solve()
        assert result.status == status
        assert result.x == pytest.approx(x, abs=1e-6, nan_ok=True)


def test_a_schur_complement_keeps_its_analysis(calls):
    rng, X = np.random.default_rng(0), cp.Variable((30, 30), PSD=True)
    cost = cp.sum(cp.multiply(rng.normal(size=(30, 30)), X))
    problem = nonsym.from_cvxpy(cp.Problem(cp.Minimize(cost), [cp.diag(X) == 1]))
    solver = nonsym.Solver(problem)
    first = solver.solve()
    assert first.newton_system.name == "Schur complement"
    calls.clear()
    solver.update(q=3 * problem.q)
    assert solver.solve().objective == pytest.approx(3 * first.objective)
    solver.update(A=2 * problem.A)
    assert solver.solve().objective == pytest.approx(1.5 * first.objective)
    assert "lay_out" not in calls


@pytest.mark.parametrize(
    "bad",
    [
        {"q": [1, np.nan]},
        {"q": [5, 5], "b": [0, np.nan, 1]},
        {"A": np.eye(2)},
        {"A": sp.csr_array([[1, 0], [0, np.inf], [1, 1]])},
        {"P": [[1, 2], [0, 1]]},
        {"P": "identity"},
    ],
    ids=str,
)
def test_a_bad_update_gets_the_error_of_a_problem_and_changes_nothing(bad):
    problem = projection([2, 1])
    solver = nonsym.Solver(problem)
    with pytest.raises((ValueError, TypeError)) as expected:
        replace(problem, **bad)
    with pytest.raises(expected.type) as raised:
        solver.update(**bad)
    assert str(raised.value) == str(expected.value)
    assert solver.problem is problem


@pytest.mark.parametrize(
    ("name", "value"), [("q", [1, 2, 3]), ("b", [1, 2]), ("A", np.eye(2)), ("P", np.eye(3))]
)
def test_an_update_of_the_wrong_size_names_its_argument_and_changes_nothing(name, value):
    solver = nonsym.Solver(problem := projection([2, 1]))
    with pytest.raises(ValueError, match=f"^{name} has"):
        solver.update(**{name: value})
    assert solver.problem is problem


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("name", ["A", "P"])
@pytest.mark.parametrize("edit", ["M *= 2", "M.data[0] = 2", "M[0, 0] = 2", "M.indices[0] = 1"])
def test_a_problems_matrices_refuse_to_be_edited_in_place(name, edit):
    problem = replace(projection([2, 1]), P=[[1, 1e-9], [0, 1]])
    with pytest.raises(ValueError, match="read-only"):
        exec(edit, {"M": getattr(problem, name)})


def test_a_matrix_that_is_given_other_entries_is_seen():
    solver = nonsym.Solver(projection([2, 1]))
    solver.solve()
    solver.problem.A.data = 2 * solver.problem.A.data
    assert solver.solve().x == pytest.approx([0.5, 1])


def test_the_callers_arrays_are_copied():
    solver, q = nonsym.Solver(projection([2, 1])), np.array([-0.5, -3])
    solver.update(q=q)
    q[:] = 0
    assert solver.solve().x == pytest.approx([0.5, 3], abs=1e-6)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_has_the_updates_and_the_settings(duplicate):
    solver = nonsym.Solver(projection([2, 1]), max_iter=1)
    solver.solve()
    solver.update(q=[3, 4])
    twin = duplicate(solver)
    assert twin.problem.q.tolist() == [3, 4]
    assert twin.solve().iterations == 1
