import pickle
import subprocess
import sys
from types import SimpleNamespace

import cvxpy as cp
import pytest
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from cvxpy_nonsym import InCone  # noqa: F401
from cvxpy_nonsym.plugin.compatibility import required
from cvxpy_nonsym.plugin.registration import register


def test_the_solver_is_once_in_each_list_of_installed_solvers():
    register()
    for names in cp.installed_solvers(), defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS:
        assert names.count("NONSYM") == 1
    assert "NONSYM" not in defines.INSTALLED_MI_SOLVERS


def test_the_list_of_a_skfolio_that_was_imported_first_gains_the_solver(monkeypatch):
    module = SimpleNamespace(INSTALLED_SOLVERS=["CLARABEL"])
    monkeypatch.setitem(sys.modules, "skfolio.optimization.convex._base", module)
    register()
    assert module.INSTALLED_SOLVERS == ["CLARABEL", "NONSYM"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("others", [True, False])
@pytest.mark.parametrize("integer", [True, False])
def test_cvxpys_own_choice_or_refusal_is_unchanged(monkeypatch, integer, others):
    def choice():
        x = cp.Variable(2, integer=integer)
        try:
            chain = cp.Problem(cp.Minimize(cp.log_sum_exp(x))).get_problem_data(None)[1]
        except cp.SolverError as error:
            return str(error)
        return chain.solver.name()

    if not others:
        monkeypatch.setattr(defines, "INSTALLED_SOLVERS", ["NONSYM"])
        monkeypatch.setattr(
            defines, "SOLVER_MAP_CONIC", {"NONSYM": defines.SOLVER_MAP_CONIC["NONSYM"]}
        )
    with_ours = choice()
    monkeypatch.delitem(defines.SOLVER_MAP_CONIC, "NONSYM")
    assert with_ours == choice()


def test_a_missing_hook_of_cvxpys_solvers_is_noticed(monkeypatch):
    monkeypatch.delattr(ConicSolver, "EXP_CONE_ORDER")
    with pytest.raises(ImportError, match=r"not fit CVXPY.*EXP_CONE"), required("a solver"):
        register()


def test_a_cvxpy_that_does_not_fit_is_one_error_with_its_version_and_the_cure(tmp_path):
    (tmp_path / "cvxpy.py").write_text("__version__ = '7.0'")
    script = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import cvxpy_nonsym"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    last = run.stderr.splitlines()[-1]
    assert last.startswith("ImportError: cvxpy-nonsym does not fit CVXPY 7.0")
    assert "pip install" in last


def test_a_problem_that_another_solver_solved_pickles_without_a_trace_of_ours():
    problem = cp.Problem(cp.Minimize(x := cp.Variable()), [x >= 1])
    problem.solve(solver="SCS")
    assert b"cvxpy_nonsym" not in pickle.dumps(problem)


def test_a_problem_that_we_solved_pickles():
    problem = cp.Problem(cp.Minimize(cp.exp(x := cp.Variable()) - x))
    problem.solve(solver="NONSYM")
    assert pickle.loads(pickle.dumps(problem)).value == pytest.approx(1)
