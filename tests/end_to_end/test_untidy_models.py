"""Models with the faults of real data. Each has a closed form, or a status that must not come."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.settings import ALGORITHMS


def status_of(prob, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            prob.solve(solver="NONSYM", **settings)
        except cp.SolverError:
            return "solver_error"
    return prob.status


@pytest.mark.parametrize("fade", [0.9, 0.5])
def test_least_squares_with_fading_weights(fade):
    rng, x = np.random.default_rng(0), cp.Variable(4)
    weights = fade ** np.arange(400.0)
    A, b = weights[:, None] * rng.normal(size=(400, 4)), weights * rng.normal(size=400)
    assert status_of(cp.Problem(cp.Minimize(cp.norm(A @ x - b)))) == "optimal"
    np.testing.assert_allclose(x.value, np.linalg.lstsq(A, b)[0], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_hermitian_trace_has_no_imaginary_constraint(seed):
    rng, X = np.random.default_rng(seed), cp.Variable((3, 3), hermitian=True)
    G, H = rng.normal(size=(2, 3, 3)) + 1j * rng.normal(size=(2, 3, 3))
    A, C = G @ G.conj().T + np.eye(3), H + H.conj().T
    prob = cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), [X >> 0, cp.trace(A @ X) == 1])
    assert status_of(prob) == "optimal"
    assert prob.value == pytest.approx(np.linalg.eigvals(np.linalg.solve(A, C)).real.min(), 1e-6)


@pytest.mark.parametrize("penalty", [1e3, 1e6, 1e9])
def test_a_large_penalty_leaves_the_value_right(penalty):
    x = cp.Variable(3)
    prob = cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + penalty * cp.pos(cp.sum(x) - 1)))
    if status_of(prob) == "optimal" or penalty < 1e9:
        assert prob.value == pytest.approx(4 / 3, rel=1e-5)
    else:
        assert prob.status == "optimal_inaccurate"


def test_an_infeasible_model_far_from_the_origin_is_not_optimal():
    t, now = cp.Variable(2), 1.7e9
    rows = [t[0] >= now, t[1] >= t[0] + 10, t[1] <= now + 9]
    assert status_of(cp.Problem(cp.Minimize(t[1] - t[0]), rows)) == "infeasible"


def test_redundant_equalities_typed_to_eight_digits():
    x = cp.Variable(3, nonneg=True)
    rows = [x == 0.33333333, cp.sum(x) == 1]
    prob = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), rows)
    assert status_of(prob) == "optimal"
    assert prob.value == pytest.approx(np.log(3), rel=1e-6)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("least", [25, 150])
def test_a_vast_solution_is_no_certificate(algorithm, least):
    x = cp.Variable()
    prob = cp.Problem(cp.Minimize(cp.exp(x)), [x >= least])
    status = status_of(prob, algorithm=algorithm)
    assert status not in ("infeasible", "unbounded")
    assert status != "optimal" or prob.value == pytest.approx(np.exp(least), rel=1e-5)


@pytest.mark.parametrize("weight", [1, 1e-3, 1e-6])
def test_a_small_logarithm_without_a_limit_is_not_optimal(weight):
    x, y = cp.Variable(), cp.Variable()
    prob = cp.Problem(cp.Maximize(weight * cp.log(x) - cp.square(y - 3) + 100 * y))
    assert status_of(prob) != "optimal"


def test_the_value_is_defined_at_the_edge_of_a_domain():
    x = cp.Variable(3)
    prob = cp.Problem(cp.Maximize(cp.sum(cp.entr(x)) - 100 * x[0]), [cp.sum(x) == 1])
    assert status_of(prob) == "optimal"
    assert prob.value == pytest.approx(np.log(2), rel=1e-6)


def test_a_cost_that_is_negative_by_rounding_is_convex():
    x = cp.Variable(2)
    prob = cp.Problem(cp.Minimize(cp.quad_form(x, np.diag([-9e-11, 10]))), [x == [1, 2]])
    assert status_of(prob) == "optimal"
    assert prob.value == pytest.approx(40)


def test_a_cost_that_is_not_convex_is_both_kinds_of_error():
    x = cp.Variable(2)
    prob = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(np.diag([1.0, -1])))), [x >= 0])
    with pytest.raises(cp.SolverError, match="not positive semidefinite") as caught:
        prob.solve(solver="NONSYM")
    assert isinstance(caught.value, ValueError)


def test_the_dual_of_an_equality_between_symmetric_matrices_is_symmetric():
    X, C = cp.Variable((3, 3), symmetric=True), np.ones((3, 3)) + np.eye(3)
    same = X == C
    assert status_of(cp.Problem(cp.Maximize(cp.log_det(X)), [same])) == "optimal"
    np.testing.assert_allclose(same.dual_value, np.linalg.inv(C), atol=1e-5)


def test_the_multipliers_at_the_tip_of_a_norm_favour_no_entry():
    x = cp.Variable(2)
    fixed = x == 0
    assert status_of(cp.Problem(cp.Minimize(cp.norm(x)), [fixed])) == "optimal"
    np.testing.assert_allclose(fixed.dual_value, 0, atol=1e-6)


def test_dense_equalities_with_no_objective():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(200, 200)), rng.normal(size=200)
    result = nonsym.solve(nonsym.Problem(np.zeros(200), A, b, [nonsym.ZeroCone(200)]))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, np.linalg.solve(A, b), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("digits", [7, 8, 9])
@pytest.mark.parametrize("seed", range(8))
def test_supplies_that_sum_to_zero_in_their_typed_digits_have_the_least_squares_flow(seed, digits):
    rng, nodes = np.random.default_rng(seed), 8 + 3 * seed
    incidence = np.vstack([np.eye(nodes)[k:] - np.eye(nodes)[:-k] for k in (1, 2)]).T
    supply, flow = rng.normal(size=nodes), cp.Variable(incidence.shape[1])
    supply = np.round(supply - supply.mean(), digits)
    problem = cp.Problem(cp.Minimize(cp.norm(flow)), [incidence @ flow == supply])
    problem.solve(solver="NONSYM")
    assert problem.status == "optimal"
    assert flow.value == pytest.approx(np.linalg.lstsq(incidence, supply)[0], abs=1e-4)
