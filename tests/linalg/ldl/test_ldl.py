import numpy as np
import pytest

from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.ldl.analysis import analyse
from tests.linalg import patterns

SMALLEST_PIVOT, REPAIRED_PIVOT = 1e-13, 1e-7


def quasi_definite(pattern, signs, rng):
    """Definite within each sign's nodes, and of any size between them."""
    matrix = pattern * rng.normal(size=pattern.shape)
    matrix += matrix.T
    alike = np.abs(matrix * (signs[:, None] == signs)).sum(axis=1)
    return matrix + np.diag(signs * (alike + rng.uniform(0.5, 2, len(signs))))


def factoriser(pattern, signs, rng, waits=None):
    """A function that factors any matrix with this pattern, always in the same storage."""
    rows, columns = patterns.entries(pattern, rng)
    waits = np.zeros(len(pattern), bool) if waits is None else waits
    structure = analyse(len(pattern), rows, columns, waits)
    ldl = Ldl(structure, signs, SMALLEST_PIVOT, REPAIRED_PIVOT)

    def factor(matrix):
        ldl.values[:] = 0
        ldl.values[structure.positions(rows, columns)] = matrix[rows, columns]
        ldl.factor()
        return ldl

    return factor


def assert_solves_and_refactors(pattern, positive_share, rng):
    signs = np.where(rng.random(len(pattern)) < positive_share, 1.0, -1.0)
    factor = factoriser(pattern, signs, rng, waits=rng.random(len(pattern)) < rng.random())
    for _ in range(2):
        matrix, x = quasi_definite(pattern, signs, rng), rng.normal(size=len(pattern))
        ldl = factor(matrix)
        assert ldl.repaired == 0
        np.testing.assert_allclose(ldl.solve(matrix @ x), x, rtol=0, atol=1e-10)


@pytest.mark.parametrize("shape", patterns.PATTERNS)
@pytest.mark.parametrize("positive_share", [0, 0.5, 1])
def test_a_quasi_definite_system_is_solved_whatever_its_pattern(shape, positive_share):
    rng = np.random.default_rng(int(10 * positive_share))
    assert_solves_and_refactors(shape(rng), positive_share, rng)


def test_random_sparse_systems_are_solved():
    rng = np.random.default_rng(0)
    for _ in range(100):
        assert_solves_and_refactors(patterns.scattered(rng), rng.random(), rng)


def test_a_small_pivot_or_one_of_the_wrong_sign_is_repaired():
    signs = np.array([1.0, -1, 1, -1, 1])
    factor = factoriser(np.zeros((5, 5), bool), signs, np.random.default_rng(0))
    ldl = factor(np.diag([0, -1e-15, -4, 1e-9, 2]))
    assert ldl.repaired == 4
    pivots = [REPAIRED_PIVOT, -REPAIRED_PIVOT, 4, -REPAIRED_PIVOT, 2]
    np.testing.assert_allclose(ldl.solve(np.array(pivots)), 1)


@pytest.mark.parametrize("size", [3, 40, 150])
def test_a_singular_matrix_needs_one_repair_for_each_missing_rank(size):
    factor = factoriser(np.tri(size, k=-1, dtype=bool), np.ones(size), np.random.default_rng(0))
    ldl = factor(np.ones((size, size)))
    assert ldl.repaired == size - 1
    assert ldl.solve(np.ones(size)).sum() == pytest.approx(1)


@pytest.mark.parametrize("shape", [patterns.mesh, patterns.ragged_data_matrix, patterns.dense])
def test_nothing_of_a_failed_factorisation_reaches_the_next(shape):
    rng = np.random.default_rng(0)
    pattern = shape(rng)
    signs, x = rng.choice([1.0, -1.0], len(pattern)), rng.normal(size=len(pattern))
    factor, matrix = factoriser(pattern, signs, rng), quasi_definite(pattern, signs, rng)
    assert np.isnan(factor(np.nan * matrix).solve(x)).all()
    np.testing.assert_allclose(factor(matrix).solve(matrix @ x), x, rtol=0, atol=1e-10)
