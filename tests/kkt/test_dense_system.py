import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag

from cvxpy_nonsym.kkt.dense_system import DenseSystem, Layout
from cvxpy_nonsym.kkt.implicit import Implicit
from cvxpy_nonsym.kkt.planner import system_for
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Blocks
from cvxpy_nonsym.linalg.matrix import Matrix

EQUALITIES = 2


def implicit(V):
    def applying(M):
        return lambda u, transposed: u @ (M if transposed else M.mT)

    return Implicit(*V.shape[:2], applying(V), applying(np.linalg.inv(V)))


def equations(rng):
    """Rows 2..7 own the variables 0..5; the last cone touches none of those."""
    factors = [rng.normal(size=(k, n, n)) + 3 * np.eye(n) for k, n in ((2, 4), (2, 3), (5, 1))]
    A = rng.normal(size=(21, 10))
    A[2:10, :6] = np.eye(8, 6) * rng.uniform(1, 2, 6)
    A[16:, :6] = 0
    weights = [implicit(factors[0]), *map(Blocks, factors[1:])]
    W = block_diag(*(V.T @ V for stack in factors for V in stack))
    return np.diag(np.arange(10.0) > 7).astype(float), A, weights, W


def assert_solves(system, P, A, weights, W, rng):
    (m, n), in_cone = A.shape, np.arange(len(A)) >= EQUALITIES
    f, t = rng.normal(size=n + m), in_cone * rng.normal(size=m)
    system.factor(weights, Regularisation(1e-13, 1e-13))
    dx, dz, ds = np.split(system.solve(f, t), [n, n + m])
    np.testing.assert_allclose(np.r_[P @ dx + A.T @ dz, A @ dx + ds], f, atol=1e-8)
    np.testing.assert_allclose(dz[in_cone] + W @ ds[in_cone], t[in_cone], atol=1e-8)
    assert not ds[:EQUALITIES].any()


@pytest.mark.parametrize(("eliminated", "owned"), [([], 0), ([0], 6)])
def test_the_direction_solves_the_equations_with_or_without_elimination(eliminated, owned):
    P, A, weights, W = equations(rng := np.random.default_rng(0))
    layout = Layout(Matrix.from_scipy(P), Matrix.from_scipy(A), EQUALITIES, weights, eliminated)
    assert layout.owned.size == owned
    assert_solves(DenseSystem(layout), P, A, weights, W, rng)


def test_a_small_block_of_a_large_problem_goes_to_the_sparse_system():
    P, A, weights, W = equations(rng := np.random.default_rng(1))
    P, (A, W) = block_diag(P, np.zeros((200, 200))), (block_diag(M, np.eye(200)) for M in (A, W))
    weights.append(Blocks(np.ones((200, 1, 1))))
    data = (Matrix.from_scipy(sp.csr_array(M)) for M in (P, A))
    system = system_for(*data, EQUALITIES, weights)
    assert not isinstance(system, DenseSystem)
    assert_solves(system, P, A, weights, W, rng)
