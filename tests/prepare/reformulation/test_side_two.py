import cvxpy as cp
import numpy as np
from numpy.testing import assert_allclose


def test_blocks_of_side_two_keep_their_matrices_beside_true_second_order_cones():
    matrices = [np.array([[1.0, 2], [2, -3]]), np.array([[0.5, -1], [-1, 4]])]
    t = cp.Variable(2)
    above = [t[k] * np.eye(2) >> C for k, C in enumerate(matrices)]
    cp.Problem(cp.Minimize(cp.sum(t)), [*above, cp.norm(t) <= 9]).solve(solver="NONSYM")
    for C, value, constraint in zip(matrices, t.value, above, strict=True):
        spectrum, axes = np.linalg.eigh(C)
        assert_allclose(value, spectrum[1], rtol=1e-7)
        assert_allclose(constraint.dual_value, np.outer(axes[:, 1], axes[:, 1]), atol=1e-4)
