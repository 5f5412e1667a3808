import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import logm

from cvxpy_nonsym.cones.epigraph.packing import Packing
from cvxpy_nonsym.cones.epigraph.spectrum import Spectrum


@pytest.fixture(params=[False, True], ids=["real", "Hermitian"])
def packing(request):
    return Packing(4, request.param)


def diagonal(packing, values):
    return Spectrum(packing, np.array([[values]], float), np.eye(4)[None, None])


def test_the_derivatives_are_the_corners_of_the_logarithm_of_a_block_bidiagonal_matrix(packing):
    values = [0.3, 1, 1 + 1e-9, 4]
    Y, p = diagonal(packing, values), np.random.default_rng(0).normal(size=(1, 1, packing.rows))
    blocks = np.kron(np.eye(4), np.diag(values)) + np.kron(
        np.eye(4, k=1), packing.matrices(p)[0, 0]
    )
    _, first, second, third = map(packing.packed, np.split(logm(blocks)[:4], 4, axis=1))
    assert_allclose((Y.slopes * p)[0, 0], first, atol=1e-11)
    assert_allclose(Y.second(p, p)[0, 0], 2 * second, atol=1e-11)
    assert_allclose((p @ Y.second_matrix(p))[0, 0], 2 * second, atol=1e-11)
    assert_allclose(Y.third(p, p, p)[0, 0], 6 * third, atol=1e-11)


def test_the_quadrature_keeps_its_digits_over_forty_orders_of_magnitude(packing):
    values = np.array([1e-25, 1e-9, 1, 1e15])
    Y = diagonal(packing, values)
    y = Y.diagonal(Y.values)
    assert_allclose(Y.second(y, y)[0, 0], -packing.identity, atol=1e-13)
    assert_allclose(Y.third(y, y, y)[0, 0], 2 * packing.identity, atol=1e-13)


def test_the_matrix_of_a_congruence_acts_like_it(packing):
    rng = np.random.default_rng(1)
    real, imaginary = rng.normal(size=(2, 3, 4, 4))
    Q, p = real + 1j * imaginary if packing.hermitian else real, rng.normal(size=packing.rows)
    assert_allclose(packing.congruence(Q) @ p, packing.transformed(Q, p), atol=1e-13)
