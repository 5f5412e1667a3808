import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.prepare.reformulation.convexity import convex_part


def check(P, decades=0):
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(-decades, decades, P.shape[0]))
    scaled = Matrix.from_scipy(units @ sp.csr_array(P, dtype=float) @ units)
    convex_part(scaled, np.zeros(P.shape[0]))


def second_differences(n):
    D = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    return D.T @ D


def gram(rows, n, dtype=np.float64):
    F = np.random.default_rng(1).normal(1, 1, (rows, n)).astype(dtype)
    return F.T @ F


CONVEX = {
    "empty": np.zeros((3, 3)),
    "diagonal": np.diag([1.0, 0, 3]),
    "laplacian": np.array([[1.0, -1, 0], [-1, 3, -2], [0, -2, 2]]),
    "singular": gram(3, 30),
    "singular in single precision": gram(50, 300, np.float32),
    "sparse and singular": second_differences(500),
    "with rows of zeros": sp.block_diag([second_differences(200), np.zeros((5, 5))]),
}
NOT_CONVEX = {
    r"P\[1, 1\] has the wrong sign": np.diag([1.0, -1e-3, 3]),
    r"P\[0, 0\] is zero": np.array([[0, 1.0], [1, 1]]),
    r"P\[., .\] squared": np.array([[1, 1.01], [1.01, 1]]),
    r"x\[[234]\]": sp.block_diag([np.eye(2), np.eye(3) * 1.51 - 0.51]),
    r"x\[\d+\]": second_differences(500) - 1e-3 * sp.eye_array(500),
    r"x\[30[012]\]": sp.block_diag([second_differences(300), np.eye(3) * 1.6 - 0.6, gram(2, 4)]),
}


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize("name", CONVEX)
def test_a_semidefinite_matrix_passes_in_any_units_and_its_negative_fails(name, decades):
    check(CONVEX[name], decades)
    if name != "empty":
        with pytest.raises(ValueError, match="not positive semidefinite"):
            check(-CONVEX[name], decades)


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize("cause", NOT_CONVEX)
def test_an_indefinite_matrix_is_refused_in_any_units_with_the_cause(cause, decades):
    with pytest.raises(ValueError, match=cause):
        check(NOT_CONVEX[cause], decades)


def test_a_row_of_rounding_errors_counts_as_zero():
    P = np.array([[1, 1e-17], [1e-17, -2e-16]])
    problem = nonsym.Problem([-1, 1], [[0, -1]], [0], [nonsym.NonnegativeCone(1)], P)
    assert nonsym.solve(problem).objective == pytest.approx(-0.5)


def test_a_maximised_objective_must_be_concave():
    def maximum(P):
        return nonsym.solve(nonsym.Problem([1], np.zeros((0, 1)), [], [], P, maximize=True))

    assert maximum([[-1]]).objective == pytest.approx(0.5)
    with pytest.raises(ValueError, match="negative, if maximising"):
        maximum([[1]])
