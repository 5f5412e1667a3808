import numpy as np
import pytest
import scipy.sparse as sp

from cvxpy_nonsym.kkt.sparse_system import NewtonMatrix, SparseSystem
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.linalg.matrix import Matrix


@pytest.mark.parametrize("density", [0.05, 1])
def test_twice_the_precision_solves_a_system_with_tiny_pivots_on_both_sides(density):
    rng, n = np.random.default_rng(0), 120
    A = sp.random_array((n, n), density=density, rng=rng, data_sampler=rng.standard_normal)
    A, f = (A + sp.eye_array(n)).toarray(), rng.normal(size=2 * n)
    system = SparseSystem(NewtonMatrix(Matrix.zeros(n, n), Matrix.from_scipy(A), n, []))
    assert not system.extend_precision(most_flops=1)
    assert system.extend_precision(most_flops=1e9)
    system.factor([], Regularisation(1e-13, 1e-13))
    exact = np.linalg.solve(np.block([[1e-13 * np.eye(n), A.T], [A, -1e-13 * np.eye(n)]]), f)
    assert system.solve(f, np.zeros(n))[: 2 * n] == pytest.approx(exact, rel=1e-9, abs=1e-9)
