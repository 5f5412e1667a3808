import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cvxpy_nonsym.cones.user.derivatives import by_differences, by_taylor
from cvxpy_nonsym.cones.user.oracle import each

POINTS = np.random.default_rng(0).uniform(0.5, 2, (9, 3))
AXES, NOISE = np.random.default_rng(1).uniform(-1, 1, (9, 3, 2)), np.full(9, 1e-15)


@pytest.mark.parametrize(
    "function",
    [
        lambda v: v @ np.arange(9.0).reshape(3, 3) @ v - 3 / v[0] + v[1] / v[2],
        lambda v: np.log(np.exp(v).sum()) + np.log1p(v[0]) * np.expm1(-v[1]),
        lambda v: v[0] ** v[1] + 2 ** v[2] + np.prod(v ** np.array([0.2, 1, 2])),
        lambda v: np.linalg.norm(1 - v) + np.sqrt(abs(v[0] - 1.2) + 1) - np.square(v).mean(),
        lambda v: max(v) ** 3 if v[0] > 1 else np.where(v[1] <= v[2], v[1] ** 2, -v[2]),
        lambda v: (v[0] * np.ones(3) - v).sum() - v[1],
    ],
)
def test_taylor_arithmetic_matches_differences(function):
    exact = by_taylor(function, POINTS, AXES, NOISE)
    rough = by_differences(lambda points: each(function, (), points), POINTS, AXES, NOISE)
    assert_allclose(exact.slope, rough.slope, atol=1e-9)
    assert_allclose(exact.curvature, rough.curvature, atol=1e-5)


def test_only_the_points_that_need_a_float_fail():
    found = by_taylor(lambda v: math.log(v[0]) if v[0] > 1 else v[0] ** 2, POINTS, AXES, NOISE)
    assert np.array_equal(np.isnan(found.error), POINTS[:, 0] > 1)
