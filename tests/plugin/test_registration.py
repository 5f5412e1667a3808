import pickle
import sys
from types import SimpleNamespace

import cvxpy as cp
import pytest
from cvxpy.reductions.solvers import defines

from cvxpy_nonsym import InCone  # noqa: F401
from cvxpy_nonsym.plugin.registration import register


def test_the_solver_is_once_in_each_list_of_installed_solvers():
    register()
    for names in cp.installed_solvers(), defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS:
        assert names.count("NONSYM") == 1
    for names in defines.MI_SOLVERS, defines.MI_SOCP_SOLVERS, defines.INSTALLED_MI_SOLVERS:
        assert names.count("NONSYM") == 1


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


def test_a_problem_that_another_solver_solved_pickles_without_a_trace_of_ours():
    problem = cp.Problem(cp.Minimize(x := cp.Variable()), [x >= 1])
    problem.solve(solver="SCS", canon_backend="SCIPY")  # CVXPY cannot pickle its diff engine
    assert b"cvxpy_nonsym" not in pickle.dumps(problem)


def test_a_problem_that_we_solved_pickles():
    problem = cp.Problem(cp.Minimize(cp.exp(x := cp.Variable()) - x))
    problem.solve(solver="NONSYM")
    assert pickle.loads(pickle.dumps(problem)).value == pytest.approx(1)
