"""What the plugin relies on CVXPY to do, beyond its public interface."""

import copy
import re
import sys
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.interface import NAME, Nonsym
from cvxpy_nonsym.plugin.internals import keys
from cvxpy_nonsym.plugin.registration import NonsymByName


def test_no_other_module_imports_from_within_cvxpy_or_reads_its_caches():
    inner = re.compile(
        r"(from|import) cvxpy\.(?!constraints |error )"
        r"|\._(solver_)?cache\b|\.reduced_|canon_methods"
    )
    files = Path(internals.__file__).parent.rglob("*.py")
    assert [f.name for f in files if inner.search(f.read_text("utf-8"))] == ["internals.py"]


def test_a_search_for_any_solver_is_told_from_asking_for_one(monkeypatch):
    seen = []

    def can_solve(self, form):
        seen.append(internals.is_searching_for_a_solver())
        return True

    monkeypatch.setattr(NonsymByName, "can_solve", can_solve)
    monkeypatch.setattr(internals.defines, "INSTALLED_SOLVERS", [NAME])
    monkeypatch.setattr(internals.defines, "SOLVER_MAP_CONIC", {NAME: NonsymByName()})
    for solver in NAME, None:
        with warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Minimize(cp.exp(cp.Variable()))).get_problem_data(solver)
    assert (seen[0], seen[-1]) == (False, True)


def test_a_form_sees_each_node_and_the_solver_and_may_replace_it(monkeypatch):
    def form(node, args, reduction, standard):
        is_ours = isinstance(node, cp.exp) and internals.solver_of(reduction) == NAME
        return (2 * args[0], []) if is_ours else standard(node, args)

    reduction = internals.Dcp2Cone
    monkeypatch.setattr(reduction, "canonicalize_expr", reduction.canonicalize_expr)
    internals.intercept_forms(form)
    for solver, value in (NAME, 2), ("SCS", np.e):
        problem = cp.Problem(cp.Minimize(cp.exp(x := cp.Variable())), [x >= 1])
        problem.solve(solver=solver)
        assert problem.solution.opt_val == pytest.approx(value, rel=1e-3)


def test_a_chain_is_built_once_for_each_solver_with_its_options_by_name(monkeypatch):
    def build(own, options, standard):
        built.append((own, options["solver"], options["gp"], options["canon_backend"]))
        return standard()

    module = sys.modules[cp.Problem.__module__]
    monkeypatch.setattr(module, "resolve_and_build_chain", module.resolve_and_build_chain)
    built, problem = [], cp.Problem(cp.Minimize(cp.abs(cp.Variable())))
    internals.intercept_chains(build)
    for solver in "SCS", NAME, NAME:
        problem.get_problem_data(solver, canon_backend="COO")
    assert built == [(problem, "SCS", False, "COO"), (problem, NAME, False, "COO")]


def test_an_atom_is_evaluated_by_its_classes_numeric(monkeypatch):
    kind = internals.MatrixFrac
    monkeypatch.setattr(kind, "numeric", kind.numeric)
    internals.intercept_values(kind, lambda atom, values, standard: 3 * standard(atom, values))
    atom = cp.matrix_frac(cp.Variable(2, value=[1, 1]), cp.Variable((2, 2), value=np.eye(2)))
    assert (atom + 1).value == 7


@pytest.mark.parametrize("name", internals._HOMES)
def test_each_name_is_where_it_is_looked_for(name):
    assert getattr(internals, name) is not None


@pytest.mark.parametrize("approx", [False, True])
def test_the_functions_for_powers_make_atoms_of_these_classes(approx):
    x = cp.Variable(2)
    assert isinstance(cp.power(x, 0.3, approx=approx), internals.Power)
    assert isinstance(cp.geo_mean(x, approx=approx), internals.GeoMean)
    assert isinstance(cp.pnorm(x, 0.3, approx=approx), internals.Pnorm)


def test_a_mark_on_the_rows_of_a_constraint_reaches_the_solver():
    class Marked(internals.Wrap):
        pass

    x = cp.Variable(2)
    data = cp.Problem(cp.Minimize(0), [x >= 0, cp.NonNeg(Marked(x))]).get_problem_data(NAME)[0]
    constraints = data[keys.PARAM_PROB].constr_map[cp.NonNeg]
    assert [type(c.args[0]) is Marked for c in constraints] == [False, True]


def test_a_complex_matrix_becomes_stacked_real_blocks():
    X = cp.Variable((2, 2), hermitian=True)
    problem = cp.Problem(cp.Maximize(cp.von_neumann_entr(X)))
    real = cp.reductions.Complex2Real().apply(problem)[0]
    matrix = real.objective.expr
    while not isinstance(matrix, internals.Vstack):
        matrix = matrix.args[0]
    top, bottom = matrix.args
    assert isinstance(top, internals.Hstack) and isinstance(top.args[1], internals.NegExpression)
    assert top.args[0] is bottom.args[1] and top.args[1].args[0] is bottom.args[0]


@pytest.mark.parametrize("order", [1, -1])
def test_copies_of_constraints_with_one_id_can_be_kept_apart(order):
    x, memo = cp.Variable(), {}
    ours = cp.Zero(x)
    steps = [(internals.deep_copy_apart, ours), (copy.deepcopy, cp.NonNeg(x, ours.id))]
    first, second = [function(constraint, memo) for function, constraint in steps[::order]][::order]
    assert (type(first), type(second)) == (cp.Zero, cp.NonNeg)
    assert first.args[0] is second.args[0] is not x


def test_rows_come_in_the_order_and_packing_that_the_solver_declares():
    t, M = cp.Variable(), np.array([[1.0, 2, 4], [2, 3, 5], [4, 5, 6]])
    constraints = [cp.ExpCone(t + 7, t + 8, t + 9), t * np.eye(3) + M >> 0, t >= -10, t == -11]
    data = cp.Problem(cp.Minimize(t), constraints).get_problem_data(NAME)[0]
    root = np.sqrt(2)
    assert_allclose(abs(data[keys.B]), [11, 10, 1, 2 * root, 3, 4 * root, 5 * root, 6, 7, 8, 9])


@pytest.fixture
def solved():
    """A problem whose q, P and b depend on a parameter, and x = (2, 3) is its solution."""
    x, a = cp.Variable(2, nonneg=True), cp.Parameter(2, nonneg=True, value=[2.0, 3.0])
    problem = cp.Problem(cp.Minimize(a[0] * cp.sum_squares(x) + a @ x), [x >= a])
    problem.solve(solver=NAME)
    return problem, x, a


def test_a_solved_problem_keeps_its_program_and_cache_until_another_solver_compiles_it(solved):
    problem = solved[0]
    chain, program = internals.compiled_form(problem)
    assert (chain.solver.name(), program.formatted) == (NAME, True)
    assert NAME in internals.solver_cache(problem)
    problem.get_problem_data("SCS")
    assert not internals.solver_cache(problem)
    problem.get_problem_data(NAME, ignore_dpp=True)
    assert internals.compiled_form(problem)[1] is None


def test_the_programs_tensors_give_the_data_that_cvxpy_would(solved):
    problem, _, a = solved
    a.value = [5.0, 7.0]
    chain, program = internals.compiled_form(problem)
    for reduction in chain.reductions:
        reduction.update_parameters(problem)
    ours, theirs = Nonsym().apply(program)[0], internals.ConicSolver.apply(Nonsym(), program)[0]
    for key in keys.A, keys.P, keys.B, keys.C:
        assert abs(ours[key] - theirs[key]).max() == 0
    assert 7 in ours[keys.C]
    assert internals.without_values(Nonsym(), program)[1][Nonsym.DIMS] is program.cone_dims


def test_reductions_carry_changes_forward_and_gradients_back(solved):
    problem, x, a = solved
    chain, program = internals.compiled_form(problem)
    gradients, deltas = {x.id: np.array([1.0, 2])}, {a.id: np.array([3.0, 4])}
    for reduction in chain.reductions:
        gradients, deltas = reduction.var_backward(gradients), reduction.param_forward(deltas)
    gradients = program.split_solution(program.split_adjoint(gradients))
    assert set(deltas) <= set(program.param_id_to_col)
    for reduction in reversed(chain.reductions):
        gradients, deltas = reduction.var_forward(gradients), reduction.param_backward(deltas)
    assert_array_equal([gradients[x.id], deltas[a.id]], [[1, 2], [3, 4]])


def test_a_variables_columns_and_a_constraints_duals_are_found(solved):
    problem, x, _ = solved
    data, chain, inverse = problem.get_problem_data(NAME)
    result = problem.solver_stats.extra_stats
    [first] = internals.first_columns(data[keys.PARAM_PROB], chain, [x])
    assert_allclose(result.x[first : first + 2], [2, 3], rtol=1e-6)
    duals = internals.dual_values(
        result.z, inverse[-1][Nonsym.EQ_CONSTR] + inverse[-1][Nonsym.NEQ_CONSTR]
    )
    assert_allclose(duals[problem.constraints[0].id], [10, 15], rtol=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_sparse_parameter_tells_quietly_that_it_has_a_value():
    parameter = cp.Parameter((2, 2), sparsity=([0], [1]))
    parameter.value_sparse = sp.coo_array(([1.0], ([0], [1])), (2, 2))
    assert internals.has_value(parameter) and not internals.has_value(cp.Parameter())


def test_an_atoms_own_domain_leaves_out_that_of_its_arguments():
    atom = cp.log(cp.sqrt(x := cp.Variable()))
    assert (len(internals.own_domain(atom)), len(atom.domain)) == (1, 2)
    assert internals.own_domain(cp.transforms.indicator([bound := x >= 1])) == [bound]
