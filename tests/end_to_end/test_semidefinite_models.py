import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch


def symmetric(rng, side):
    M = rng.normal(size=(side, side))
    return M + M.T


def inner(C, X):
    return cp.sum(cp.multiply(C, X))


def optimum(objective, constraints=()):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(solver="NONSYM")
    assert problem.status == "optimal"
    return problem.value


@pytest.mark.parametrize("side", [2, 6, 7, 30])
def test_the_largest_eigenvalue_is_found_from_either_side(side):
    C = symmetric(np.random.default_rng(side), side)
    spectrum, axes = np.linalg.eigh(C)
    projector = np.outer(axes[:, -1], axes[:, -1])
    t, X = cp.Variable(), cp.Variable((side, side), PSD=True)
    above = t * np.eye(side) >> C
    assert optimum(cp.Minimize(t), [above]) == pytest.approx(spectrum[-1], abs=1e-6)
    assert optimum(cp.Maximize(inner(C, X)), [cp.trace(X) == 1]) == pytest.approx(t.value, abs=1e-6)
    assert_allclose(X.value, projector, atol=1e-4)  # the root of the gap's tolerance
    assert_allclose(above.dual_value, projector, atol=1e-4)


def test_the_nearest_semidefinite_matrix_drops_the_negative_eigenvalues():
    C, X = symmetric(np.random.default_rng(0), 12), cp.Variable((12, 12), PSD=True)
    spectrum, axes = np.linalg.eigh(C)
    optimum(cp.Minimize(cp.sum_squares(X - C)))
    assert_allclose(X.value, axes * np.maximum(spectrum, 0) @ axes.T, atol=1e-3)


def peak_memory_and_optimum(objective, constraints=()):
    tracemalloc.start()
    try:
        value = optimum(objective, constraints)
        return tracemalloc.get_traced_memory()[1], value
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["squared", "norm", "weighted", "ball"])
def test_a_frobenius_distance_needs_no_matrix_over_all_the_entries(form):
    """Planted: the correlation matrix R is nearest to R - Z + diag(y), if RZ = 0."""
    rng, side = np.random.default_rng(4), 80
    F, X = rng.normal(size=(side, 30)), cp.Variable((side, side), PSD=True)
    F /= np.linalg.norm(F, axis=1)[:, None]
    null = np.linalg.svd(F)[0][:, 30:]
    w = rng.uniform(0.5, 2, side) if form == "weighted" else np.ones(side)
    R, shift = F @ F.T, (np.diag(rng.normal(size=side)) - null @ null.T) / np.outer(w, w)
    miss, distance = cp.multiply(np.outer(w, w), X - R) - shift, np.linalg.norm(shift)
    constraints, radius = [cp.diag(X) == 1], cp.Variable()
    cost, expected = cp.sum_squares(miss), distance**2
    if form == "norm":
        cost, expected = cp.norm(miss, "fro"), distance
    elif form == "ball":
        cost, expected = cp.exp(radius / distance), np.e
        constraints.append(cp.norm(miss, "fro") <= radius)
    peak, value = peak_memory_and_optimum(cp.Minimize(cost), constraints)
    assert value == pytest.approx(expected, rel=1e-6)
    assert_allclose(X.value, R, atol=1e-3)
    assert peak < 8 * 3240**2 / 2


def test_two_blocks_on_one_variable_give_the_sum_of_the_largest_eigenvalues():
    C, X = symmetric(np.random.default_rng(1), 10), cp.Variable((10, 10), PSD=True)
    value = optimum(cp.Maximize(inner(C, X)), [np.eye(10) >> X, cp.trace(X) == 3])
    assert value == pytest.approx(np.linalg.eigvalsh(C)[-3:].sum(), rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_units_of_a_blocks_rows_and_columns_do_not_matter(seed):
    rng, y = np.random.default_rng(seed), cp.Variable(8)
    slack, units = cp.diag(y) - symmetric(rng, 8), 10 ** rng.uniform(-4, 4, 8)
    plain = optimum(cp.Minimize(cp.sum(y)), [slack >> 0])
    scaled = optimum(cp.Minimize(cp.sum(y)), [cp.multiply(np.outer(units, units), slack) >> 0])
    assert scaled == pytest.approx(plain, rel=1e-6)


def test_a_relaxation_without_an_interior_has_the_value_of_its_face():
    """Graph bisection: X1 = 0 forces X = VYV', for a basis V of the vectors that sum to zero."""
    side = 24
    C = symmetric(np.random.default_rng(2), side)
    X, Y = cp.Variable((side, side), PSD=True), cp.Variable((side - 1, side - 1), PSD=True)
    V = np.linalg.svd(np.ones((side, 1)))[0][:, 1:]
    value = optimum(cp.Minimize(inner(C, X)), [cp.diag(X) == 1, cp.sum(X) == 0])
    on_face = optimum(cp.Minimize(inner(V.T @ C @ V, Y)), [cp.diag(V @ Y @ V.T) == 1])
    assert value == pytest.approx(on_face, rel=1e-6)


@pytest.mark.parametrize(("sign", "status"), [(1, "optimal"), (-1, "infeasible")])
def test_a_block_may_have_no_variables(sign, status):
    identity, _ = SemidefiniteBatch(8, 1).central_point()
    cones = [nonsym.NonnegativeCone(1), nonsym.SemidefiniteCone(8)]
    problem = nonsym.Problem([1], -np.eye(37, 1), np.r_[0, sign * identity], cones)
    assert nonsym.solve(problem, presolve_enable=False).status == status


def test_an_impossible_diagonal_has_a_certificate():
    X = cp.Variable((9, 9), symmetric=True)
    constraints = [X >> 0, cp.diag(X) == 1, X[0, 8] == 2]
    problem = cp.Problem(cp.Minimize(cp.sum(X)), constraints)
    problem.solve(solver="NONSYM")
    Z, y, w = (constraint.dual_value for constraint in constraints)
    assert problem.status == "infeasible"
    assert np.linalg.eigvalsh(Z)[0] > -1e-12
    assert_allclose(Z.diagonal(), y, atol=1e-7)
    assert y.sum() + 2 * w < 0


@pytest.mark.parametrize("form", ["equalities", "inequalities", "unsymmetric", "dual", "log_det"])
def test_side_100_with_100_constraints_never_forms_the_larger_complement(form):
    """Planted: X and C - sum(y_i A_i) are complementary, or for log_det each other's inverse."""
    rng, side = np.random.default_rng(3), 100
    A = sp.random_array((100, side**2), density=5e-4, random_state=rng).tolil()
    A[0] = np.eye(side).ravel()
    A = A.tocsr() + A.tocsr()[:, np.arange(side**2).reshape(side, side).T.ravel()]
    axes = np.linalg.qr(rng.normal(size=(side, side)))[0]
    spectrum, y = rng.uniform(0.5, 2, side), rng.uniform(0.5, 1, 100)
    kept = np.arange(side) < (side if form == "log_det" else 10)
    best = axes * (spectrum * kept) @ axes.T
    slack = axes * ((1 / spectrum) if form == "log_det" else ~kept) @ axes.T
    b, C = A @ best.ravel(), slack - (y @ A).reshape(side, side)
    expected = np.vdot(C, best)

    X = cp.Variable((side, side), PSD=form != "unsymmetric")
    rows, cost = A @ cp.vec(X, order="C"), inner(C, X)
    constraints = [rows <= b if form == "inequalities" else rows == b]
    if form == "unsymmetric":
        constraints.append(X >> 0)
    elif form == "log_det":
        cost, expected = cost - cp.log_det(X), expected - np.log(spectrum).sum()
    elif form == "dual":
        v = cp.Variable(100)
        cost, expected = b @ v, -expected
        constraints = [C + cp.reshape(v @ A, (side, side), order="C") >> 0]
    peak, value = peak_memory_and_optimum(cp.Minimize(cost), constraints)
    assert value == pytest.approx(expected, rel=1e-6)
    assert peak < 8 * 5050**2 / 2
