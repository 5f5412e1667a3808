"""Which linear rows are tight, as read from points of the central path."""

import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.algorithms import partition
from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.prepare.pipeline import prepare

PROBLEM = nonsym.Problem([1.0], np.ones((3, 1)), [1, 2, 3], [nonsym.NonnegativeCone(3)])
MODEL = prepare(PROBLEM, nonsym.Settings(presolve_enable=False), None).model


def point(s, z, tau=1.0):
    return Point(tau * np.r_[0.0, z, s], 1, tau, 0.0)


def on_path(mu, units, tau):
    """With one slack row, one tight one, and one in which both vanish."""
    s = units * np.array([1, mu, mu**0.5])
    return point(s, mu / s, tau)


@pytest.mark.parametrize("units", [1e-9, 1, 1e9])
@pytest.mark.parametrize("tau", [0.01, 1, 30])
def test_the_falls_tell_the_faces_in_any_units(units, tau):
    earlier, later = on_path(1e-3, units, 2.0), on_path(1e-5, units, tau)
    guess = partition.guess_from(MODEL, later, earlier)
    assert guess.s == pytest.approx(later.s / tau * [1, 0, 1], rel=1e-14, abs=0)
    assert guess.z == pytest.approx(later.z / tau * [0, 1, 0], rel=1e-14, abs=0)
    assert partition.undecided_rows(MODEL, later, earlier) == 1


def test_the_ratio_test_changes_only_the_first_row_in_the_way():
    start, tangent = point([4, 1, 0], [0, 0, 3]), point([-8, -4, 0], [0, 0, -6])
    moved = start.moved(partition.step_to_first_change(MODEL, start, tangent), tangent)
    assert moved.s == pytest.approx([2, 0, 0], abs=1e-8)
    assert partition.changed_rows(MODEL, start, point(moved.s.clip(0), moved.z)) == 1
