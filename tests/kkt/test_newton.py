import numpy as np
import pytest
from scipy.linalg import block_diag

from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.kkt.weights import Blocks, LowRank
from cvxpy_nonsym.linalg.matrix import Matrix

VARIABLES = 14


def blocks(count, size):
    """A maker of random weights of one form; it returns the weight and its dense W."""

    def make(rng):
        V = np.linalg.qr(rng.normal(size=(count, size, size)))[0]
        V *= rng.uniform(0.2, 5, (count, size, 1))
        V = np.abs(V) if size == 1 else V
        return Blocks(V), block_diag(*(V.mT @ V))

    return make


def low_rank(*sizes):
    def make(rng):
        parts, inverses = [], []
        for size in sizes:
            d, (a, b) = rng.uniform(0.2, 5, size), rng.normal(size=(2, size))
            b *= 0.95 / np.linalg.norm(b)
            parts.append([d, a, b])
            inverses.append((np.eye(size) + np.outer(a, a) - np.outer(b, b)) / np.outer(d, d))
        weight = LowRank(np.cumsum([0, *sizes], dtype=np.intc), *np.hstack(parts))
        return weight, np.linalg.inv(block_diag(*inverses))

    return make


FORMS = {
    "diagonal": [blocks(40, 1)],
    "pairs": [blocks(20, 2)],
    "triples": [blocks(19, 3)],
    "larger blocks": [blocks(5, 9)],
    "low rank": [low_rank(30, 2, 11)],
    "all together": [blocks(5, 1), low_rank(7), blocks(3, 3), low_rank(20, 4), blocks(2, 4)],
}


def random_weights(makers, rng):
    weights, dense = zip(*(make(rng) for make in makers), strict=True)
    return list(weights), block_diag(*dense)


def random_data(rows, equalities, quadratic, rng):
    """P and A; the cones' rows run from empty to full."""
    density = rng.choice([0, 0.2, 0.5, 1], (equalities + rows, 1))
    density[:equalities] = 0.7
    A = rng.normal(size=(len(density), VARIABLES))
    A *= rng.random(A.shape) < density
    F = quadratic * rng.normal(size=(3, VARIABLES)) * (rng.random((3, VARIABLES)) < 0.4)
    return F.T @ F, A


def assert_matches_dense_algebra(system, P, A, W, rng):
    (m, n), equalities = A.shape, len(A) - len(W)
    in_cone = np.arange(m) >= equalities
    f, t = rng.normal(size=n + m), in_cone * rng.normal(size=m)
    equations = np.block([
        [P, A.T, np.zeros((n, m))],
        [A, np.zeros((m, m)), np.eye(m)],
        [np.zeros((m, n)), np.diag(in_cone), block_diag(np.eye(equalities), W)],
    ])  # fmt: skip
    expected = np.linalg.solve(equations, np.r_[f, t])
    direction = system.solve(f, t, 1e-13, 1e-13)
    np.testing.assert_allclose(direction, expected, rtol=0, atol=1e-10 * abs(expected).max())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("equalities", [0, 4])
@pytest.mark.parametrize("quadratic", [False, True])
def test_the_direction_is_that_of_dense_algebra_for_each_new_weight(form, equalities, quadratic):
    rng = np.random.default_rng(0)
    P, A = random_data(len(random_weights(FORMS[form], rng)[1]), equalities, quadratic, rng)
    system = NewtonSystem(Matrix.from_scipy(P), Matrix.from_scipy(A), equalities)
    for _ in range(3):
        weights, W = random_weights(FORMS[form], rng)
        system.factor(weights)
        assert_matches_dense_algebra(system, P, A, W, rng)


def test_new_values_in_the_same_pattern_take_effect():
    rng = np.random.default_rng(1)
    weights, W = random_weights(FORMS["all together"], rng)
    P, A = random_data(len(W), 3, True, rng)
    system = NewtonSystem(Matrix.from_scipy(P), Matrix.from_scipy(A), 3)
    system.factor(weights)
    P, A = 7 * P, A * rng.normal(size=A.shape)
    system.update(Matrix.from_scipy(P), Matrix.from_scipy(A))
    system.factor(weights)
    assert_matches_dense_algebra(system, P, A, W, rng)


def test_wide_rows_of_unequal_lengths_give_the_direction_of_dense_algebra():
    rng, n = np.random.default_rng(4), 1500
    weights, W = random_weights([blocks(3, 1), blocks(1, 2)], rng)
    density = np.array([1, 0.8, 0.01, 0.9, 0.1, 1, 0.9, 0.3])[:, None]
    P, A = np.eye(n), rng.normal(size=(8, n)) * (rng.random((8, n)) < density)
    system = NewtonSystem(Matrix.from_scipy(P), Matrix.from_scipy(A), 3)
    system.factor(weights)
    assert_matches_dense_algebra(system, P, A, W, rng)


@pytest.mark.parametrize("equalities", [0, 5])
def test_a_system_needs_no_cones(equalities):
    rng = np.random.default_rng(2)
    P, A = np.diag(rng.uniform(1, 2, VARIABLES)), rng.normal(size=(equalities, VARIABLES))
    system = NewtonSystem(Matrix.from_scipy(P), Matrix.from_scipy(A), equalities)
    system.factor([])
    assert_matches_dense_algebra(system, P, A, np.zeros((0, 0)), rng)


def test_dependent_equalities_and_an_unused_variable_leave_consistent_equations_solvable():
    rng = np.random.default_rng(3)
    weights, W = random_weights(FORMS["triples"], rng)
    P, A = random_data(len(W), 4, False, rng)
    A[3], A[:, 0] = A[0] + A[1], 0
    dx, dz, ds = rng.normal(size=VARIABLES), *rng.normal(size=(2, len(A)))
    ds[:4] = 0
    f, t = np.r_[A.T @ dz, A @ dx + ds], np.r_[np.zeros(4), dz[4:] + W @ ds[4:]]
    system = NewtonSystem(Matrix.from_scipy(P), Matrix.from_scipy(A), 4)
    system.factor(weights)
    found = system.solve(f, t, 1e-12, 1e-12)
    np.testing.assert_allclose(found[1:VARIABLES], dx[1:], atol=1e-9)
    np.testing.assert_allclose(found[-len(A) :], ds, atol=1e-9)
