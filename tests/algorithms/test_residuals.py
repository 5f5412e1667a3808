import math

import numpy as np
import pytest
import scipy.sparse as sp

from cvxpy_nonsym.algorithms._residuals import Residuals
from cvxpy_nonsym.linalg.matrix import Matrix


@pytest.mark.parametrize("density", [0.5, 1])
@pytest.mark.parametrize("shape", [(2, 300_000), (300_000, 2)], ids=str)
def test_a_compensated_long_sum_is_rounded_once(shape, density):
    (m, n), rng = shape, np.random.default_rng(0)
    A, x, z = 1.0 * (rng.random(shape) < density), 0.1 + np.zeros(n), 0.1 + np.zeros(m)
    b, q = A.sum(axis=1) * 0.1, A.sum(axis=0) * -0.1
    point, P = np.r_[x, z, np.zeros(m)], Matrix.zeros(n, n)
    residuals = Residuals(P, Matrix.from_scipy(sp.csr_array(A)), q, b, point, 1.0, True)
    assert (abs(residuals.negated) <= 4 * math.ulp(1) * abs(np.r_[q, b])).all()
