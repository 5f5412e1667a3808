import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

import cvxpy_nonsym as nonsym
from benchmarks import derivatives as benchmark
from cvxpy_nonsym.plugin import derivatives
from tests.derivatives.checks import TIGHT, assert_close, delta_of
from tests.parametric_models import GEOMETRIC, MODELS, definite, given

pytestmark = pytest.mark.filterwarnings(
    "error:The solution may have no derivative", "ignore:Reading from a sparse"
)


def dense(value):
    return value.toarray() if sp.issparse(value) else np.array(value)


def random_like(leaf, rng):
    real, imaginary = rng.normal(size=(2, *leaf.shape))
    return real + 1j * imaginary if leaf.is_complex() else real


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", MODELS)
def test_derivative_agrees_with_differences_and_backward_is_its_adjoint(name):
    rng, gp = np.random.default_rng(0), name in GEOMETRIC
    prob = MODELS[name](rng, 7)
    variables, parameters = prob.variables(), prob.parameters()
    values = [dense(p.value) for p in parameters]
    for p, value in zip(parameters, values, strict=True):
        delta = random_like(p, rng) * (np.abs(value) if value.any() else 1)
        p.delta = (delta + delta.conj().T) / 2 if p.ndim == 2 and p.is_hermitian() else delta
    for v in variables:
        v.gradient = random_like(v, rng)
    prob.solve(solver="NONSYM", gp=gp)
    nonsym.backward(prob)
    nonsym.derivative(prob)
    assert sum(np.vdot(p.gradient, p.delta).real for p in parameters) == pytest.approx(
        sum(np.vdot(v.gradient, v.delta).real for v in variables), rel=1e-6
    )

    def solution(step):
        for p, value in zip(parameters, values, strict=True):
            p.value = value + step * p.delta
        prob.solve(solver="NONSYM", gp=gp, **TIGHT)
        return np.concatenate([dense(v.value).ravel() for v in variables])

    def differences(h):
        return (8 * (solution(h) - solution(-h)) - solution(2 * h) + solution(-2 * h)) / (12 * h)

    # A long step may cross a kink, and a short one magnifies the solver's error.
    found = np.concatenate([v.delta.ravel() for v in variables])
    errors = (np.abs(differences(h) - found).max() for h in (1e-2, 1e-3, 1e-4))
    assert any(error <= 1e-4 * np.abs(found).max() for error in errors)


@pytest.mark.parametrize("name", ["linear", "portfolio", "unconstrained", "presolved", "max_cut"])
def test_a_second_compilation_gives_the_data_that_cvxpy_would(name):
    prob = MODELS[name](np.random.default_rng(0), 4)
    _, chain, _ = prob.get_problem_data("NONSYM")
    for parameter in prob.parameters():
        parameter.value = 1.5 * parameter.value
    own, _, inverse = prob.get_problem_data("NONSYM")
    theirs, their_inverse = ConicSolver.apply(chain.solver, own["param_prob"])
    assert own.keys() - {"offset"} == theirs.keys()
    assert inverse[-1]["offset"] == own["offset"] == pytest.approx(their_inverse["offset"])
    for key in "cAbP":
        np.testing.assert_array_equal(dense(own.get(key)), dense(theirs.get(key)))


def test_a_symmetric_parameter_shares_its_gradient_between_mirrored_entries():
    rng, x = np.random.default_rng(0), cp.Variable(3)
    P, x.gradient = given(definite(rng, 3), PSD=True), rng.normal(size=3)
    prob = cp.Problem(cp.Minimize(cp.quad_form(x, P) / 2 - cp.sum(x)))
    prob.solve(solver="NONSYM")
    nonsym.backward(prob)
    outer = -np.outer(np.linalg.solve(P.value, x.gradient), x.value)
    assert_close(P.gradient, (outer + outer.T) / 2)


def test_a_sparse_parameter_has_a_gradient_on_its_pattern():
    pattern, X = ([0, 1], [1, 1]), cp.Variable((2, 2))
    S = cp.Parameter((2, 2), sparsity=pattern)
    S.value_sparse = sp.coo_array(([1.0, 2.0], pattern), (2, 2))
    X.gradient = S.delta = np.array([[1.0, 2], [3, 4]])
    prob = cp.Problem(cp.Minimize(cp.sum_squares(X - 2 * S)))
    assert_close(delta_of(prob, X), np.array([[0, 4], [0, 8]]))
    nonsym.backward(prob)
    assert_close(S.gradient, X.delta)


def clipped(value):
    x, p = cp.Variable(), given(value)
    return cp.Problem(cp.Minimize(cp.square(x - 2 * p)), [x >= 0]), x, p


def test_no_gradient_means_ones_and_no_delta_means_zero():
    prob, x, p = clipped(3.0)
    assert delta_of(prob, x) == 0
    nonsym.backward(prob)
    assert p.gradient == pytest.approx(2)
    assert delta_of(cp.Problem(cp.Minimize(cp.exp(x) - x)), x) == 0


@pytest.mark.parametrize("value, slope", [(1e-3, 2), (-1e-3, 0)])
def test_either_side_of_a_kink_has_its_own_slope(value, slope):
    prob, x, p = clipped(value)
    p.delta = 1
    assert delta_of(prob, x) == pytest.approx(slope, abs=1e-6)


X, P = cp.Variable(2), given(np.ones(2))
NO_DERIVATIVE = {
    "tie": ("not unique", P @ X, [X >= 0, cp.sum(X) >= 1]),
    "unseen direction": ("not unique", cp.square(cp.sum(X - P)), []),
    "flat face": ("not unique", cp.exp(X[0]), [X[0] >= P[0], cp.norm(X) <= 5]),
    "bound just reached": ("kink", cp.sum_squares(X - P), [X <= 1]),
    "sphere just reached": ("kink", cp.sum_squares(X - P), [cp.norm(X) <= 2**0.5]),
    "threshold": ("kink", cp.sum_squares(X - P) + 2 * cp.norm1(X), []),
    "singular matrix": ("kink", cp.sum_squares(X - P), [cp.bmat([[X[0], 1], [1, X[1]]]) >> 0]),
    "equal bounds": ("dependent", cp.sum(X), [X >= P, X >= 1]),
    "equal equations": ("dependent", cp.sum_squares(X), [X[0] == P[0], X[0] == P[1]]),
}


@pytest.mark.parametrize("name", NO_DERIVATIVE)
def test_a_solution_with_no_derivative_gets_a_warning_that_says_why(name):
    reason, cost, constraints = NO_DERIVATIVE[name]
    prob = cp.Problem(cp.Minimize(cost), constraints)
    prob.solve(solver="NONSYM")
    for function in nonsym.backward, nonsym.derivative:
        with pytest.warns(UserWarning, match=f"no derivative.*{reason}") as caught:
            function(prob)
        assert caught[0].filename == __file__
    assert np.isfinite(P.gradient).all()


def test_a_kink_that_the_parameters_do_not_reach_gets_no_warning():
    x, p = cp.Variable(2), given(1.0)
    p.delta = 1
    prob = cp.Problem(cp.Minimize(cp.square(x[0] - p) + cp.square(x[1])), [x >= 0])
    assert_close(delta_of(prob, x), np.array([1, 0]))


def test_a_problem_that_is_not_freshly_solved_is_refused():
    prob, _, p = clipped(np.ones(1))
    with pytest.raises(ValueError, match=r'call prob.solve\(solver="NONSYM"\) first'):
        nonsym.backward(prob)
    prob.solve(solver="NONSYM")
    for value in np.ones(1) + 1e-15, None:
        p.value = value
        with pytest.raises(ValueError, match="a parameter has changed"):
            nonsym.derivative(prob)
    p.value = np.ones(1)
    nonsym.backward(prob)
    p.value[0] = 2
    with pytest.raises(ValueError, match="a parameter has changed"):
        nonsym.backward(prob)
    prob.solve(solver="CLARABEL")
    with pytest.raises(ValueError, match="another solver"):
        nonsym.backward(prob)


def test_a_change_is_seen_through_cvxpys_reductions():
    prob = MODELS["geometric"](np.random.default_rng(0), 3)
    prob.solve(solver="NONSYM", gp=True)
    prob.variables()[0].value = 7
    with pytest.raises(ValueError, match="a variable has changed"):
        nonsym.backward(prob)
    prob.parameters()[0].value = 7
    with pytest.raises(ValueError, match="a parameter has changed"):
        nonsym.backward(prob)


@pytest.mark.filterwarnings("ignore:You are solving a parameterized", "ignore:Solution may be")
def test_other_errors_name_their_cause():
    prob, x, p = clipped(1.0)
    with pytest.raises(TypeError, match="not str"):
        nonsym.backward("prob")
    with pytest.raises(cp.error.DPPError, match="DPP"):
        delta_of(cp.Problem(cp.Minimize(cp.square(x - p * p))), x)
    with pytest.raises(cp.error.DPPError, match="ignore_dpp"):
        delta_of(prob, x, ignore_dpp=True)
    with pytest.raises(cp.SolverError, match="the status is infeasible"):
        delta_of(cp.Problem(prob.objective, [x >= p, x <= 0]), x)
    with pytest.raises(cp.SolverError, match="the status is user_limit"):
        delta_of(prob, x, max_iter=1)
    for p.delta, error, words in [
        ([1, 2], ValueError, r"delta has shape \(2,\)"),
        (np.nan, ValueError, "NaN"),
        (1j, TypeError, "real"),
    ]:
        with pytest.raises(error, match=words):
            delta_of(prob, x)


def test_the_benchmarks_gradients_have_their_closed_forms(capsys):
    benchmark.main(["--size", "20"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines()[2:]]
    assert len(rows) == 4 and all(float(row[4]) < 1e-5 for row in rows)


def test_the_factorisation_serves_one_solution_and_does_not_outlive_it():
    prob, x, p = clipped(1.0)
    p.delta = 1
    assert delta_of(prob, x) == pytest.approx(2)
    held = weakref.ref(derivatives._LINEARISED[prob.solver_stats.extra_stats])
    nonsym.backward(prob)
    assert held() is derivatives._LINEARISED[prob.solver_stats.extra_stats]
    p.value = -1
    assert delta_of(prob, x) == pytest.approx(0, abs=1e-9)
    gc.collect()
    assert held() is None


@pytest.mark.parametrize("end", [1, 40, 100])
def test_a_design_in_wide_units_grows_with_its_budget(end):
    powers = np.vander(np.linspace(0, end, 21), 4)
    weights, budget = cp.Variable(21, nonneg=True), given(1.0)
    information = powers.T @ cp.diag(weights) @ powers
    prob = cp.Problem(cp.Maximize(cp.log_det(information)), [cp.sum(weights) == budget])
    budget.delta = 1.0
    assert_close(delta_of(prob, weights), weights.value, 1e-6)


def test_a_polished_solution_has_its_derivative_to_many_digits():
    rng, x = np.random.default_rng(0), cp.Variable(30)
    scores, x.gradient = given(rng.normal(size=30)), rng.normal(size=30)
    prob = cp.Problem(cp.Maximize(scores @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    prob.solve(solver="NONSYM")
    nonsym.backward(prob)
    assert_close(scores.gradient, x.value * (x.gradient - x.value @ x.gradient), 1e-11)


def test_two_threads_differentiate_one_solution():
    rng, x = np.random.default_rng(0), cp.Variable(200)
    scores, x.gradient = given(rng.normal(size=200)), rng.normal(size=200)
    prob = cp.Problem(cp.Maximize(scores @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    prob.solve(solver="NONSYM")

    def gradient(_):
        nonsym.backward(prob)
        return scores.gradient

    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(gradient, range(40)):
            assert_close(found, x.value * (x.gradient - x.value @ x.gradient))


def test_integers_are_held_fixed():
    x, on, count = cp.Variable(3), cp.Variable(3, boolean=True), cp.Variable(integer=True)
    target = given(np.array([2.0, 0.1, 3.4]))
    cost = cp.sum_squares(x - target) + cp.sum(on) + cp.square(count - x[2])
    prob = cp.Problem(cp.Minimize(cost), [cp.abs(x) <= 5 * on])
    target.delta = np.ones(3)
    assert_close(delta_of(prob, x), np.array([1, 0, 0.5]))
    assert abs(count.delta) < 1e-9
    x.gradient, on.gradient, count.gradient = np.ones(3), np.zeros(3), 0.0
    nonsym.backward(prob)
    assert_close(target.gradient, np.array([1, 0, 0.5]))
