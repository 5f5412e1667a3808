"""What CVXPY 1.10 has added, through each feature."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxpy_nonsym as nonsym

pytestmark = pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="new in CVXPY 1.10")


@pytest.fixture
def rotated():
    """Three cones 2tu >= 2a^2, so that t = u = a."""
    t, u, a = cp.Variable(3), cp.Variable(3), cp.Parameter(3, value=[1.0, 2, 3])
    cones = cp.RSOC(t, u, cp.vstack([a, a]))
    return cp.Problem(cp.Minimize(cp.sum(t + u)), [cones]), t, u, a


def test_rotated_cones_have_their_solution_duals_and_derivative(rotated):
    problem, t, _, a = rotated
    assert problem.solve(solver="NONSYM") == pytest.approx(12)
    nonsym.backward(problem)
    assert_allclose([t.value, a.gradient], [[1, 2, 3], [2, 2, 2]])
    assert_allclose(np.vstack(problem.constraints[0].dual_value), np.outer([1, 1, -1, -1], [1] * 3))


def test_a_batch_of_rotated_cones_has_the_duals_of_a_solve(rotated):
    problem, _, _, a = rotated
    batch, [cones] = nonsym.solve_batch(problem, {a: [a.value, -a.value]}), problem.constraints
    problem.solve(solver="NONSYM")
    for of_batch, alone in zip(batch[cones], cones.dual_value, strict=True):
        assert_allclose(of_batch[0], alone)


def test_the_rotated_cone_at_fault_is_named(rotated):
    problem, t, u, _ = rotated
    limits = [t <= 1, u <= [9, 1, 99]]
    report = nonsym.explain(cp.Problem(problem.objective, problem.constraints + limits))
    assert [conflict.entries for conflict in report.conflicts] == [[(1,)]] * 3


def test_a_block_matrix_has_its_schur_complement():
    t, column = cp.Variable(3), np.ones((3, 1))
    matrix = cp.block([[cp.diag(t), column], [column.T, np.eye(1)]])
    assert cp.Problem(cp.Minimize(cp.sum(t)), [matrix >> 0]).solve(
        solver="NONSYM"
    ) == pytest.approx(9)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("y", "price", "scale", "value"), [([-1, 1], 2, 1, 4), ([1, 1, 1, 1, 50], 9, 0, 2 * 1.5 * 49)]
)
def test_a_huber_loss_finds_its_scale_even_if_that_is_zero(y, price, scale, value):
    centre, t = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(np.array(y) - centre, 1.5, t)) + price * t))
    assert problem.solve(solver="NONSYM") == pytest.approx(value)
    assert t.value == pytest.approx(scale)
