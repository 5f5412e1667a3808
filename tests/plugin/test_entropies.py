import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import entr, logsumexp

import cvxpy_nonsym as nonsym
from benchmarks import quantum
from cvxpy_nonsym.plugin.export import conic_form
from cvxpy_nonsym.prepare.reformulation.implied_blocks import drop_implied_blocks


class Field:
    """Seeded real or Hermitian matrices."""

    def __init__(self, hermitian):
        self.hermitian, self._rng = hermitian, np.random.default_rng(0)
        self.real = cp.real if hermitian else lambda expression: expression

    def leaf(self, side, kind=cp.Variable):
        return kind((side, side), **{"hermitian" if self.hermitian else "symmetric": True})

    def state(self, side, rank=None):
        real, imaginary = self._rng.normal(size=(2, side, rank or side))
        G = real + 1j * imaginary if self.hermitian else real
        M = G @ G.conj().T
        return (M + M.conj().T) / (2 * np.trace(M).real)


@pytest.fixture(params=[False, True], ids=["real", "Hermitian"])
def field(request):
    return Field(request.param)


def entropy(M):
    return entr(np.linalg.eigvalsh(M).clip(0)).sum()


def assert_optimum(problem, value, **options):
    problem.solve(solver="NONSYM", **options)
    assert problem.status == "optimal"
    assert_allclose([problem.value, problem.solution.opt_val], value, rtol=1e-7, atol=1e-7)


def uniform(side=3):
    X = cp.Variable((side, side), symmetric=True)
    return cp.Problem(cp.Maximize(cp.von_neumann_entr(X)), [cp.trace(X) == 1])


@pytest.mark.parametrize(("build", "side"), [(quantum.gibbs, 30), (quantum.measured, 12)])
def test_the_benchmarks_reach_their_closed_forms(field, build, side):
    case = build(side, field.hermitian)
    assert_optimum(quantum.in_cvxpy(case), case.value)


@pytest.mark.parametrize(("side", "coldness"), [(1, 1), (3, 1), (9, 1), (9, 1e4)])
def test_the_gibbs_state_has_the_least_free_energy(field, side, coldness):
    X, H = field.leaf(side), coldness * field.state(side)
    energy, unit = field.real(cp.sum(cp.multiply(H.T, X))), field.real(cp.trace(X)) == 1
    problem = cp.Problem(cp.Minimize(energy - cp.von_neumann_entr(X)), [unit])
    free_energy = -logsumexp(-np.linalg.eigvalsh(H))
    assert_optimum(problem, free_energy)
    assert_allclose(X.value, expm(free_energy * np.eye(side) - H), atol=1e-5)
    assert unit.dual_value == pytest.approx(-1 - free_energy, abs=1e-4)


def test_a_pure_state_is_as_entangled_as_its_half_is_mixed(field):
    M, Y = field.state(9, rank=1), field.leaf(9)
    separable = [Y >> 0, cp.trace(Y) == 1, cp.partial_transpose(Y, (3, 3), 1) >> 0]
    half = np.einsum("ikjk->ij", M.reshape(3, 3, 3, 3))
    assert_optimum(cp.Problem(cp.Minimize(cp.quantum_rel_entr(M, Y)), separable), entropy(half))


def test_the_mean_is_nearest_to_several_singular_states(field):
    states, Y = [field.state(8, rank=2) for _ in range(3)], field.leaf(8)
    distance = sum(cp.quantum_rel_entr(M, Y) for M in states)
    value = 3 * entropy(sum(states) / 3) - sum(map(entropy, states))
    assert_optimum(cp.Problem(cp.Minimize(distance), [cp.trace(Y) == 1]), value)


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_a_fixed_second_argument_confines_the_first_to_its_range(field, rank):
    X, Y, H = field.leaf(6), 5 * field.state(6, rank), 9 * field.state(6)
    values, basis = (part[..., -rank:] for part in np.linalg.eigh(Y))
    value = -logsumexp(np.linalg.eigvalsh(np.diag(np.log(values)) - basis.conj().T @ H @ basis))
    cost = cp.quantum_rel_entr(X, Y) + field.real(cp.trace(H @ X))
    assert_optimum(cp.Problem(cp.Minimize(cost), [cp.trace(X) == 1]), value)


def test_a_zero_argument_leaves_only_the_domain():
    X, zero = cp.Variable((2, 2), symmetric=True), np.zeros((2, 2))
    assert_optimum(cp.Problem(cp.Minimize(cp.quantum_rel_entr(zero, X) + cp.trace(X))), 0)
    assert_optimum(cp.Problem(cp.Minimize(cp.quantum_rel_entr(X, zero) - cp.sum(X))), 0)


def test_an_argument_that_is_always_singular_has_a_finite_value(field):
    basis, p = np.linalg.eigh(field.state(8))[1], cp.Variable(3)
    mixture = sum(p[k] * np.outer(basis[:, k], basis[:, k].conj()) for k in range(3))
    objective = cp.Maximize(cp.von_neumann_entr(cp.hermitian_wrap(mixture)))
    assert_optimum(cp.Problem(objective, [cp.sum(p) == 1]), np.log(3))
    assert cp.von_neumann_entr(np.diag([1, -1e-3])).value == -np.inf
    assert cp.quantum_rel_entr(np.eye(2), np.diag([1, 0.0])).value == np.inf


def test_a_real_variable_meets_a_complex_constant():
    M, Y = Field(hermitian=True).state(4), cp.Variable((4, 4), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.quantum_rel_entr(M, Y)), [cp.trace(Y) == 1])
    assert_optimum(problem, entropy(M.real) - entropy(M))


@pytest.mark.parametrize("order", [1, -1])
def test_either_argument_may_be_a_parameter(field, order):
    M, X = field.leaf(6, cp.Parameter), field.leaf(6)
    X_trace, M_trace = (1, 2)[::order]  # CVXPY 1.9.0 misvalues a first argument of another trace
    entropy = cp.quantum_rel_entr(*[X, M][::order])
    problem = cp.Problem(cp.Minimize(entropy), [cp.trace(X) == X_trace])
    for _ in range(2):
        M.value = M_trace * field.state(6)
        assert_optimum(problem, -np.log(2))
        assert_allclose(X.value / X_trace, M.value / M_trace, atol=1e-4)
    assert_optimum(pickle.loads(pickle.dumps(problem)), problem.value)


def test_a_singular_parameter_gets_advice_that_works(field):
    Y, X = field.leaf(3, cp.Parameter), field.leaf(3)
    Y.value = 2 * field.state(3, rank=2)
    problem = cp.Problem(cp.Minimize(cp.quantum_rel_entr(X, Y)), [cp.trace(X) == 1])
    with pytest.warns(UserWarning, match="pass ignore_dpp=True"):
        problem.get_problem_data("NONSYM")
    assert_optimum(problem, -np.log(2), ignore_dpp=True)


def test_an_indefinite_constant_is_refused():
    entropy = cp.quantum_rel_entr(np.diag([1.0, -1.0]), cp.Variable((2, 2), symmetric=True))
    with pytest.raises(ValueError, match=r"first argument .* has the eigenvalue -1"):
        cp.Problem(cp.Minimize(entropy)).solve(solver="NONSYM")


def test_a_block_is_dropped_only_if_the_cone_implies_it(field):
    X, floor = field.leaf(4), np.diag([0.7, 0, 0, 0])
    constraints = [X >> floor, X >> 0, cp.trace(X) == 1]
    problem = cp.Problem(cp.Maximize(cp.von_neumann_entr(X)), constraints)
    whole = conic_form(problem)
    assert drop_implied_blocks(whole)[0].cones[-1].count == whole.cones[-1].count - 1 == 1
    assert_optimum(problem, entr([0.7, 0.1, 0.1, 0.1]).sum())
    assert not constraints[1].dual_value.any()


def test_explain_names_the_conflict(field):
    X, Y = field.leaf(6), field.leaf(6)
    traces = [field.real(cp.trace(X)) == 2, field.real(cp.trace(Y)) <= 1]
    constraints = [field.real(X[0, 0]) <= 5, cp.quantum_rel_entr(X, Y) <= 1, *traces]
    report = nonsym.explain(cp.Problem(cp.Minimize(0), constraints))
    assert report.status == "infeasible"
    assert [c.id for c in report.constraints] == [c.id for c in constraints[1:]]


def test_solvers_can_take_turns_on_one_problem():
    problem = uniform()
    for solver in "CLARABEL", "NONSYM", "CLARABEL", "NONSYM":
        assert problem.solve(solver=solver) == pytest.approx(np.log(3), abs=1e-6)


def test_a_file_holds_the_standard_form(tmp_path):
    problem = uniform()
    assert_optimum(problem, np.log(3))
    for source in problem, nonsym.from_cvxpy(problem):
        nonsym.write_cbf(source, tmp_path / "entropy.cbf")
        stored = nonsym.read_cbf(tmp_path / "entropy.cbf")
        assert stored.A.shape == problem.get_problem_data("CLARABEL")[0]["A"].shape
        assert nonsym.solve(stored).objective == pytest.approx(np.log(3))


def test_a_perspective_keeps_the_standard_form():
    X, u = cp.Variable((2, 2), symmetric=True), cp.Variable(nonneg=True)
    objective = cp.Maximize(cp.perspective(cp.von_neumann_entr(X), u))
    assert_optimum(cp.Problem(objective, [cp.trace(X) == 2, u == 2]), 2 * np.log(2))


@pytest.mark.parametrize("options", [{"algorithm": "badenbroek_dahl"}, {"scaling": "midpoint"}])
def test_the_other_methods_take_these_cones(options):
    assert_optimum(uniform(2), np.log(2), **options)


def test_the_import_leaves_the_cones_for_later():
    script = "import sys, cvxpy_nonsym; sys.exit(any('epigraph' in name for name in sys.modules))"
    subprocess.run([sys.executable, "-c", script], check=True)
