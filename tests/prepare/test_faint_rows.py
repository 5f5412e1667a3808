import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.prepare.faint_rows import faint_rows
from cvxpy_nonsym.prepare.units.faint_parts import has_faint_part

CANCELLED = (1 + 3e-12) - 1


@pytest.mark.parametrize(
    ("row", "b", "reading"),
    [
        ([3e-11, -1e-11], 0, "noise"),
        ([3e-11, -1e-11], CANCELLED, "noise"),
        ([3e-17, -1e-17], 7e-18, "noise"),
        ([CANCELLED, CANCELLED / 2], 0, "noise"),
        ([0, 0], 1e-17, "noise"),
        ([3e-11, -1e-11], 7e-11, "units"),
        ([3e-19, 5e-19], 7e-18, "units"),
        ([3e-22, -5e-22], 7e-22, "units"),
        ([3e-8, -1e-8], 0, "units"),
        ([3e-11, -1e-11], 1, None),
        ([3e-6, -1e-6], 0, None),
        ([0, 0], 1e-9, None),
    ],
)
def test_a_faint_row_gets_the_likelier_reading(row, b, reading):
    faint = faint_rows(nonsym.Problem([0, 0], [[1, 2], row], [1, b], [nonsym.ZeroCone(2)]))
    assert (faint and ("noise" if faint.is_noise[0] else "units")) == reading


def test_one_beside_a_big_m_is_meant():
    A = [[1e15, 1e15], [1, -1]]
    assert not faint_rows(nonsym.Problem([0, 0], A, [1e15, 0], [nonsym.ZeroCone(2)]))


@pytest.mark.parametrize(
    ("limits", "is_faint"),
    [([1, 0.3, 1e-12], True), ([1, 0.3, CANCELLED], False), (0.3 ** np.arange(60), False)],
    ids=["apart", "cancelled", "fading"],
)
def test_a_faint_part_lies_apart_from_the_rest(limits, is_faint):
    b = np.array(limits, float)
    assert has_faint_part(Matrix.from_scipy(np.eye(b.size)), b, b, b) == is_faint
