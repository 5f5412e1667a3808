import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.prepare.redundancy import disagreement_in, implied_rows


def disagreement(A, b):
    problem = nonsym.Problem(np.zeros(A.shape[1]), A, b, [nonsym.ZeroCone(len(b))])
    return disagreement_in(problem, np.ones(len(b), bool))


@pytest.mark.parametrize("seed", range(10))
def test_the_implied_rows_leave_a_basis_in_any_units(seed):
    rng = np.random.default_rng(seed)
    ranks, heights = rng.integers(1, 8, 4), rng.integers(8, 50, 4)
    blocks = [
        rng.normal(size=(m, k)) @ rng.normal(size=(k, 9))
        for m, k in zip(heights, ranks, strict=True)
    ]
    A = sp.block_diag(blocks).toarray()
    rows, columns = (10 ** rng.uniform(-6, 6, size) for size in (4, 36))
    implied = implied_rows(sp.csr_array(rows.repeat(heights)[:, None] * A * columns))
    rest = np.delete(A, implied, axis=0)
    assert len(rest) == np.linalg.matrix_rank(rest) == ranks.sum()


@pytest.mark.parametrize(
    ("stored", "is_rounded"),
    [
        (lambda v: v, None),
        (lambda v: v.round(7), True),
        (np.float32, True),
        (np.vectorize(lambda v: float(f"{v:.9g}")), True),
        (lambda v: np.float32(v).astype(float) * np.geomspace(1, np.pi, 7), False),
    ],
)
def test_the_digits_show_whether_a_table_was_rounded(stored, is_rounded):
    table = np.random.default_rng(0).uniform(1, 2, (3, 7))
    table = stored(np.vstack([table, table[0] + table[1]]))
    found = disagreement(table[:, :-1], table[:, -1])
    assert (found and found.is_rounded) == is_rounded
    assert not found or found.rows.tolist() == [0, 1, 3]


def test_a_finely_divided_beam_has_no_dependent_rows():
    bending = sp.diags_array([1, -4, 6, -4, 1], offsets=range(5), shape=(2000, 2004), dtype=float)
    A = sp.hstack([bending, 2000.0**-4 * sp.eye_array(2000)])
    assert disagreement(A, np.zeros(2000)) is None


def test_a_second_between_two_time_stamps_is_a_conflict():
    assert disagreement(np.ones((2, 1)), [1.7e9, 1.7e9 + 1]) is None
