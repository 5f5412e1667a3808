"""With a hook disabled, a solve is right or refuses; and the hooks reach no further than meant."""

import inspect
import re
import sys

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.geometric_integers import KeepingIntegers
from cvxpy_nonsym.plugin.in_cone import _ConeRows

HOOKS = {
    "forms": (internals.Dcp2Cone, "canonicalize_expr"),
    "chain": (sys.modules[cp.Problem.__module__], "resolve_and_build_chain"),
}
CONE = nonsym.ElementarySymmetricCone(3, 2)
MISMATCH = f"does not fit CVXPY {re.escape(cp.__version__)}"


@pytest.fixture
def disable(monkeypatch):
    def disable(*hooks):
        for owner, name in map(HOOKS.get, hooks):
            monkeypatch.setattr(owner, name, inspect.unwrap(getattr(owner, name)))

    return disable


def in_cone(wrap=lambda constraint: (0, [constraint])):
    x = cp.Variable(3)
    cost, constraints = wrap(nonsym.InCone(x, CONE))
    return cp.Problem(cp.Minimize(x[0] + cost), [*constraints, cp.sum(x) == 1])


def in_indicator():
    return in_cone(lambda constraint: (cp.transforms.indicator([constraint]), []))


def in_support_function():
    x, y = cp.Variable(3), cp.Variable(3)
    support = cp.suppfunc(x, [nonsym.InCone(x, CONE), cp.sum(x) == 1])
    return cp.Problem(cp.Minimize(support(y)), [y == [1, 0, -1]])


def entropy():
    X = cp.Variable((2, 2), symmetric=True)
    return cp.Problem(cp.Maximize(cp.von_neumann_entr(X)), [cp.trace(X) == 1])


def geometric_integer():
    k = cp.Variable(pos=True, integer=True, bounds=[1, 20], name="k")
    return cp.Problem(cp.Minimize(k + 6.76 / k))


@pytest.mark.filterwarnings("error")
def test_with_the_hooks_each_model_has_its_optimum():
    assert in_cone().solve(solver="NONSYM") == pytest.approx(-1 / 3)
    assert in_indicator().solve(solver="NONSYM") == pytest.approx(-1 / 3)
    assert entropy().solve(solver="NONSYM") == pytest.approx(np.log(2))
    assert geometric_integer().solve(solver="NONSYM", gp=True) == pytest.approx(3 + 6.76 / 3)


@pytest.mark.parametrize("hooks", [["forms"], ["chain"], ["forms", "chain"]], ids="+".join)
class TestWithoutAHook:
    @pytest.mark.parametrize("model", [in_cone, in_indicator, entropy])
    def test_a_cone_is_refused_every_time(self, disable, hooks, model):
        disable(*hooks)
        problem = model()
        for _ in range(2):
            with pytest.raises(cp.SolverError, match=f"{MISMATCH}.*InCone"):
                problem.solve(solver="NONSYM")

    def test_a_cone_in_a_support_function_is_refused(self, disable, hooks):
        if len(hooks) == 2 and not internals.DIFF_ENGINE:
            pytest.skip("CVXPY 1.9 compiles the set at once, for another solver")
        disable(*hooks)
        with pytest.raises(cp.SolverError, match="InCone"):
            in_support_function().solve(solver="NONSYM")

    def test_a_plain_solve_is_right_and_warns(self, disable, hooks):
        disable(*hooks)
        x, k = cp.Variable(), cp.Variable(integer=True)
        problem = cp.Problem(cp.Minimize(cp.exp(x) - x + cp.abs(k - 2.6)))
        with pytest.warns(UserWarning, match=f"{MISMATCH}.*did not run"):
            assert problem.solve(solver="NONSYM") == pytest.approx(1.4)


@pytest.mark.parametrize("hook", HOOKS)
def test_either_hook_alone_keeps_a_cone_from_another_solver(disable, hook):
    disable(hook)
    with pytest.raises(cp.SolverError, match="SCS cannot handle an InCone"):
        in_cone().solve(solver="SCS")


def test_without_the_hook_on_the_chain_a_geometric_integer_is_refused(disable):
    disable("chain")
    problem = geometric_integer()
    for _ in range(2):
        with pytest.raises(cp.SolverError, match=MISMATCH):
            problem.solve(solver="NONSYM", gp=True)


def test_a_geometric_integer_that_is_relaxed_is_named(monkeypatch):
    monkeypatch.delattr(KeepingIntegers, "apply")
    with pytest.raises(cp.SolverError, match="k reached the solver as a continuous variable"):
        geometric_integer().solve(solver="NONSYM", gp=True)


def test_an_integer_that_a_reduction_forgets_is_named(monkeypatch):
    k, other = cp.Variable(2, integer=True, name="k"), cp.Variable(boolean=True)
    problem = cp.Problem(cp.Minimize(other + cp.norm1(k - 0.4)))
    stuffing = internals.ConeMatrixStuffing
    standard = stuffing.apply

    def forgetful(self, problem):
        program, inverse_data = standard(self, problem)
        program.x.integer_idx = []
        return program, inverse_data

    monkeypatch.setattr(stuffing, "apply", forgetful)
    with pytest.raises(cp.SolverError, match="k reached the solver as a continuous variable"):
        problem.solve(solver="NONSYM")


def test_a_complex_integer_is_refused_since_cvxpy_relaxes_it():
    k = cp.Variable(complex=True, integer=True)
    with pytest.raises(cp.SolverError, match="two real integers"):
        cp.Problem(cp.Minimize(cp.abs(k - 1.4))).solve(solver="NONSYM")


@pytest.mark.parametrize("model", [in_cone, entropy])
def test_a_mark_that_a_reduction_strips_is_noticed(monkeypatch, model):
    problem = model()
    problem = cp.Problem(problem.objective, [*problem.constraints, cp.Variable(nonneg=True) <= 1])
    monkeypatch.setattr(_ConeRows, "copy", lambda self, args, id_objects=None: args[0])
    with pytest.raises(cp.SolverError, match="a cone was lost"):
        problem.solve(solver="NONSYM")


def test_a_support_function_refuses_a_cone_that_it_would_take_for_nonnegative_rows():
    with pytest.raises(cp.SolverError, match="InCone"):
        in_support_function().solve(solver="NONSYM")


def test_the_support_function_of_a_set_of_high_entropy_is_right():
    """Only the uniform state has the entropy log 2; here the greater eigenvalue may reach 0.8."""
    x, y = cp.Variable(2), cp.Variable(2)
    least = -0.8 * np.log(0.8) - 0.2 * np.log(0.2)
    support = cp.suppfunc(x, [cp.von_neumann_entr(cp.diag(x)) >= least, cp.sum(x) == 1])
    problem = cp.Problem(cp.Minimize(t := cp.Variable()), [support(y) <= t, y == [1, 0]])
    assert problem.solve(solver="NONSYM") == pytest.approx(0.8, abs=1e-4)


def test_a_constant_indicator_is_left_to_cvxpy():
    holds = cp.transforms.indicator([cp.Constant(1) <= 2])
    problem = cp.Problem(cp.Minimize(cp.square(cp.Variable() - 1) + 2 * holds + 3))
    assert problem.solve(solver="NONSYM") == pytest.approx(3)


def test_listed_integers_of_a_geometric_program_are_those_of_a_linear_one():
    """CVXPY 1.10 reads this list as entries, and 1.9 as axes."""
    listed = [(0, 1), (0, 0)]
    X = cp.Variable((2, 2), pos=True, integer=listed, bounds=[1, 20])
    Y = cp.Variable((2, 2), integer=listed)
    cp.Problem(cp.Minimize(cp.sum(X + 6.76 / X))).solve(solver="NONSYM", gp=True)
    cp.Problem(cp.Minimize(cp.norm1(Y - 2.6))).solve(solver="NONSYM")
    assert X.value == pytest.approx(Y.value) and (Y.value == 3).sum() == 2
