"""Whichever backend NONSYM picks, the data are right, the memory linear and the problem pickles."""

import pickle
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.backend import ENGINE_ATOMS
from cvxpy_nonsym.plugin.expressions import nodes_of

with_engine = pytest.mark.skipif(not internals.DIFF_ENGINE, reason="new in CVXPY 1.10")


def backend_of(objective, *constraints, **options):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    chain = problem.get_problem_data("NONSYM", **options)[1]
    return chain.get(internals.ConeMatrixStuffing).canon_backend


def affine_steps(rng, X):
    """Functions that each make a matrix from this one."""
    m, n = X.shape
    side, wraps = min(m, n), cp.atoms.affine.wraps
    square = X[:side, :side]
    return [
        lambda: rng.normal(size=(3, m)) @ X,
        lambda: X @ sp.csr_array(rng.integers(-1, 2, (n, 3))),
        lambda: X - cp.sum(X, axis=1, keepdims=True),
        lambda: X + cp.sum(X, axis=-2),
        lambda: X * cp.Constant(2) + cp.sum(X, axis=(0, 1)),
        lambda: X + cp.broadcast_to(X[0, 0], (n,)),
        lambda: cp.multiply(rng.normal(size=(m, n)), -X) / rng.uniform(1, 2, (m, n)),
        lambda: cp.reshape(X.T, (m, n), order=rng.choice(["C", "F"])),
        lambda: X[::-1, rng.integers(n, size=3)],
        lambda: cp.hstack([X, np.ones((m, 1))]),
        lambda: cp.vstack([X, X[0]]),
        lambda: cp.concatenate([X, X], axis=1),
        lambda: cp.diag(cp.diag(square)) + cp.trace(square),
        lambda: cp.diag(X[0], 1),
        lambda: cp.reshape(cp.upper_tri(X[[0, -1]][:, [0, -1]]), (1, 1), order="F") + X,
        lambda: cp.kron(np.eye(2), X),
        lambda: wraps.nonneg_wrap(X) + wraps.nonpos_wrap(X),
        lambda: wraps.psd_wrap(square) + wraps.nsd_wrap(square) + wraps.symmetric_wrap(square),
        lambda: wraps.skew_symmetric_wrap(square),
    ]


@pytest.mark.filterwarnings("ignore:.*Defaulting to the SCIPY")
def test_random_affine_expressions_keep_their_values():
    on_engine = Counter()
    for seed in range(150):
        rng = np.random.default_rng(seed)
        image = X = cp.Variable(tuple(rng.integers(2, 5, 2).tolist()))
        for _ in range(3):
            image = rng.choice(affine_steps(rng, image))()
        Y, point = cp.Variable(image.shape), rng.normal(size=X.shape)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(Y - image)), [point == X])
        problem.solve(solver="NONSYM")
        assert_allclose(Y.value, image.value, atol=1e-9, err_msg=f"seed {seed}")
        if internals.is_from_diff_engine(internals.compiled_form(problem)[1]):
            on_engine.update(type(node).__name__ for node in nodes_of(image))
    if internals.DIFF_ENGINE:
        assert ENGINE_ATOMS - set(on_engine) == {"SymbolicQuadForm"}  # which is the objective


@with_engine
def test_each_quadratic_cost_of_memory_is_avoided():
    scores, trips, weight = cp.Variable((2000, 6)), cp.Variable((300, 300)), cp.Parameter(pos=True)
    weight.value = 1
    assert backend_of(cp.sum(cp.log_sum_exp(scores, axis=1))) == "COO"
    assert backend_of(cp.sum(cp.max(scores, axis=1))) == "COO"
    assert backend_of(cp.sum(np.arange(12.0).reshape(2, 6) @ scores.T)) == "COO"
    assert backend_of(sum(cp.sum_squares(row) for row in trips)) == "COO"
    assert backend_of(weight * cp.sum(trips), cp.sum(trips, axis=0) == 1) == "COO"
    assert backend_of(cp.sum(cp.log_sum_exp(cp.Variable((20, 6)), axis=1))) == "DIFFENGINE"


@pytest.mark.filterwarnings("ignore:.*Defaulting to the SCIPY")
def test_a_logit_of_many_rows_compiles():
    scores = np.random.default_rng(0).normal(size=(20_000, 3)) @ cp.Variable((3, 6))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.log_sum_exp(scores, axis=1))))
    assert nonsym.ExponentialCone(120_000) in nonsym.from_cvxpy(problem).cones


@with_engine
def test_the_users_own_choice_stands(monkeypatch):
    assert backend_of(cp.norm(cp.Variable(2)), canon_backend="SCIPY") == "SCIPY"
    monkeypatch.setenv("CVXPY_DEFAULT_CANON_BACKEND", "SCIPY")
    assert backend_of(cp.norm(cp.Variable(2))) is None  # which is the environment's


@with_engine
def test_the_engine_by_name_solves_and_says_what_it_cannot_do():
    x, a = cp.Variable(3), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - a)))
    for a.value in [1.0, 2, 3], [4.0, 5, 6]:
        problem.solve(solver="NONSYM", canon_backend="DIFFENGINE")
        assert_allclose(x.value, a.value)
    with pytest.raises(ValueError, match="canon_backend"):
        nonsym.backward(problem)
    with pytest.raises(cp.SolverError, match="canon_backend"):
        inside = nonsym.InCone(x, nonsym.ElementarySymmetricCone(3, 2))
        backend_of(0, inside, canon_backend="DIFFENGINE")


def test_an_infinite_bound_may_pass_through_a_product():
    x = cp.Variable(3)
    within = np.eye(3) @ (x - [1, np.inf, 2]) <= 0
    cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [within]).solve(solver="NONSYM")
    assert_allclose(x.value, [1, 3, 2])


def test_a_parameter_may_be_sliced_out_of_an_entrywise_product():
    x, a = cp.Variable(3), cp.Parameter(value=2.0)
    rest = cp.multiply([2, 3], cp.hstack([a * x[0], x[1:]])[1:])
    cp.Problem(cp.Minimize(cp.sum(x)), [rest >= 6, x[0] >= a]).solve(solver="NONSYM")
    assert_allclose(x.value, [2, 3, 2])


@pytest.mark.filterwarnings("ignore:.*not DPP")
@pytest.mark.parametrize("kind", ["constant", "dpp", "not dpp", "ignore_dpp"])
def test_a_solved_problem_pickles_and_solves_again(kind):
    x, a = cp.Variable(), cp.Parameter(pos=True, value=1.0)
    slope = {"constant": 1, "not dpp": a * a}.get(kind, a)
    problem, options = cp.Problem(cp.Minimize(cp.exp(x) - slope * x)), {"solver": "NONSYM"}
    options["ignore_dpp"] = kind == "ignore_dpp"
    problem.solve(**options)
    assert pickle.loads(pickle.dumps(problem)).solve(**options) == pytest.approx(1)


@pytest.mark.parametrize("storage", [np.array, sp.csc_array])
@pytest.mark.parametrize("form", ["cost", "gain", "constraint", "parameter"])
def test_an_asymmetric_form_is_that_of_its_symmetric_part(form, storage):
    x, P = cp.Variable(2), np.array([[2, 1.5], [0, 2]])
    best = np.linalg.solve(P + P.T, [1, 0])
    given = cp.Parameter((2, 2), value=P) if form == "parameter" else storage(P)
    square = cp.quad_form(x, cp.psd_wrap(given))
    if form == "gain":
        problem = cp.Problem(cp.Maximize(x[0] + cp.quad_form(x, -cp.psd_wrap(given))))
    elif form == "constraint":
        problem = cp.Problem(cp.Maximize(x[0]), [square <= best @ P @ best])
    else:
        problem = cp.Problem(cp.Minimize(square - x[0]))
    problem.solve(solver="NONSYM")
    assert_allclose(x.value, best, rtol=1e-9)
