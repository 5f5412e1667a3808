import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from cvxpy_nonsym.linalg.matrix import Matrix


@pytest.fixture(params=[(0, 0), (0, 4), (4, 0), (1, 1), (9, 7), (60, 15), (80, 131)], ids=str)
def dense(request):
    """Rows from empty to full, most with a run of consecutive columns somewhere."""
    (rows, columns), rng = request.param, np.random.default_rng(0)
    present = rng.random((rows, columns)) < rng.choice([0, 0.1, 0.5, 1], (rows, 1))
    for row in present[::2]:
        row[slice(*np.sort(rng.integers(columns + 1, size=2)))] = True
    return present * rng.normal(size=present.shape)


def vectors_for(dense):
    rng = np.random.default_rng(1)
    return rng.normal(size=dense.shape[1]), rng.normal(size=dense.shape[0])


def test_the_products_are_those_of_the_dense_matrix(dense):
    A, (x, z) = Matrix.from_scipy(dense), vectors_for(dense)
    assert_allclose(A.times(x), dense @ x, atol=1e-13)
    assert_allclose(A.transpose_times(z), dense.T @ z, atol=1e-13)
    by_row, by_column = A.absolute_products(x, z)
    assert_allclose(by_row, abs(dense) @ abs(x))
    assert_allclose(by_column, abs(dense).T @ abs(z))


def test_derived_matrices_hold_and_multiply_as_the_dense_ones(dense):
    A, (x, z) = Matrix.from_scipy(dense), vectors_for(dense)
    chosen = np.arange(len(dense))[::-3].repeat(2)
    for derived, expected in [
        (A.transposed(), dense.T),
        (A.take_rows(chosen), dense[chosen]),
        (A.scaled(z, x), z[:, None] * dense * x),
        (A.with_data(-A.data), -dense),
        (pickle.loads(pickle.dumps(A)), dense),
    ]:
        assert_allclose(derived.to_scipy().toarray(), expected)
        v = vectors_for(expected)[0]
        assert_allclose(derived.times(v), expected @ v, atol=1e-13)
    assert_array_equal(A.to_scipy().toarray(), dense)


def test_row_indices_locate_each_entry(dense):
    A = Matrix.from_scipy(dense)
    assert_array_equal(dense[A.row_indices(), A.indices], A.data)


def test_repeated_entries_add_up_and_zeros_go_without_changing_the_source():
    source = sp.csr_array(([1.0, 0, 2, 5], [2, 1, 2, 0], [0, 3, 4]), shape=(2, 3))
    A = Matrix.from_scipy(source)
    assert (A.indices.tolist(), A.data.tolist()) == ([2, 0], [3, 5])
    assert source.data.tolist() == [1, 0, 2, 5]


@pytest.mark.parametrize(
    "misuse",
    [
        lambda A: A.times(np.ones(2)),
        lambda A: A.transpose_times(np.ones(3)),
        lambda A: A.absolute_products(np.ones(3), np.ones(3)),
        lambda A: A.scaled(np.ones(3), np.ones(2)),
        lambda A: A.with_data(np.ones(5)),
    ],
)
def test_a_vector_of_the_wrong_length_is_refused(misuse):
    with pytest.raises(ValueError, match="length"):
        misuse(Matrix.from_scipy(np.ones((2, 3))))


@pytest.mark.parametrize("row", [-1, 2])
def test_a_row_that_does_not_exist_is_refused(row):
    with pytest.raises(IndexError, match=f"row {row} "):
        Matrix.from_scipy(np.ones((2, 3))).take_rows(np.array([row]))


def test_rotated_pairs_are_sums_and_half_differences():
    rng = np.random.default_rng(0)
    dense = rng.integers(-1, 2, size=(9, 12)).astype(float)  # with zeros, and rows that cancel
    firsts, expected = np.array([0, 2, 7]), dense.copy()
    expected[firsts] = dense[firsts] + dense[firsts + 1]
    expected[firsts + 1] = (dense[firsts] - dense[firsts + 1]) / 2
    rotated = Matrix.from_scipy(dense).with_pairs_rotated(firsts)
    np.testing.assert_array_equal(rotated.to_scipy().toarray(), expected)
    assert rotated.data.all()


def test_a_matrix_is_symmetric_only_in_both_its_pattern_and_its_values():
    rng = np.random.default_rng(0)
    for _ in range(200):
        dense = rng.integers(0, 3, (4, 4)) * (rng.random((4, 4)) < 0.5)
        dense += dense.T
        dense[tuple(rng.integers(4, size=2))] = rng.integers(3)
        assert Matrix.from_scipy(dense).is_symmetric() == np.array_equal(dense, dense.T)
    assert not Matrix.from_scipy(np.eye(2, 3)).is_symmetric()


@pytest.mark.parametrize("is_sorted", [True, False])
@pytest.mark.parametrize("shape", [(7, 5), (20_000, 60), (60, 20_000)], ids=str)
def test_columns_become_rows_without_their_stored_zeros(shape, is_sorted):
    rng = np.random.default_rng(0)
    source = sp.csc_array(rng.normal(size=shape) * (rng.random(shape) < 0.7))
    source.data[::11] = 0
    if not is_sorted:
        source = sp.csc_array((source.data, shape[0] - 1 - source.indices, source.indptr), shape)
    A, expected = Matrix.by_rows(source), sp.csr_array(source.toarray())
    for part in "indptr", "indices", "data":
        assert_array_equal(getattr(A, part), getattr(expected, part))
    assert A.transposed().transposed().is_same(A)
