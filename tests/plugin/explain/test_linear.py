import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.plugin.explain.linear import sole_certificate, vertex_rows


def annihilated_by(*vectors):
    """A random matrix whose left null space the vectors span."""
    basis, _ = np.linalg.qr(np.transpose(vectors))
    A = np.random.default_rng(0).normal(size=(len(basis), len(basis)))
    return sp.csc_array(A - basis @ (basis.T @ A))


def test_a_sole_certificate_is_found_with_its_faint_entries():
    z = np.logspace(0, -8, 30)
    assert sole_certificate(annihilated_by(z), 0, nonsym.solve) == pytest.approx(z, rel=1e-4)


def test_a_certificate_that_spares_a_row_or_is_one_of_two_is_not_sole():
    z = np.linspace(2, 1, 30)
    assert sole_certificate(annihilated_by(np.append(z, 0)), 0, nonsym.solve) is None
    assert sole_certificate(annihilated_by(z, z**2), 0, nonsym.solve) is None


def test_a_vertex_uses_one_of_two_equal_conflicts():
    """x = 0 and y = 0, against x >= 1 and y >= 1."""
    A, cones = np.vstack([np.eye(2), -np.eye(2)]), [nonsym.ZeroCone(2), nonsym.NonnegativeCone(2)]
    used = vertex_rows(nonsym.Problem([0, 0], A, [0, 0, -1, -1], cones), nonsym.solve)
    assert np.flatnonzero(used).tolist() in ([0, 2], [1, 3])
