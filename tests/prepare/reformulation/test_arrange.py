import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.reformulation.arrange import arrange, rotate_second_order

SHUFFLED = [
    nonsym.ExponentialCone(),
    nonsym.NonnegativeCone(2),
    nonsym.ZeroCone(1),
    nonsym.SecondOrderCone(3),
    nonsym.NonnegativeCone(0),
    nonsym.SecondOrderCone(1),
    nonsym.ExponentialCone(2),
    nonsym.SemidefiniteCone(1),
    nonsym.SecondOrderCone(8),
    nonsym.ZeroCone(2),
]


@pytest.fixture
def problem():
    rng, m = np.random.default_rng(0), sum(cone.rows for cone in SHUFFLED)
    return nonsym.Problem(np.ones(4), rng.normal(size=(m, 4)), rng.normal(size=m), SHUFFLED)


def test_like_cones_share_a_batch_and_cones_of_one_row_are_inequalities(problem):
    cones = arrange(problem)[0].cones
    assert cones.equalities == 3
    assert sorted((batch.count, batch.rows) for batch, _ in cones.parts) == [
        (1, 3), (1, 8), (3, 9), (4, 4),
    ]  # fmt: skip


def test_the_undo_keeps_both_equations_and_the_gap(problem):
    arranged, order = arrange(problem)
    model, rotation = rotate_second_order(arranged)
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=4), rng.normal(size=model.b.size)
    s = model.b - model.A.times(x)
    back = order.undo(rotation.undo(Candidate(x, s, z, 1.0)))
    np.testing.assert_allclose(problem.A @ back.x + back.s, problem.b)
    np.testing.assert_allclose(back.z @ problem.A, model.A.transpose_times(z))
    assert back.s @ back.z == pytest.approx(s @ z)


def test_rotation_turns_the_difference_of_squares_into_a_product():
    problem = nonsym.Problem([], np.zeros((3, 0)), [5, 3, 4], [nonsym.SecondOrderCone(3)])
    u, v, w = rotate_second_order(arrange(problem)[0])[0].b
    assert (2 * u * v, w) == (5**2 - 3**2, 4)
