import numpy as np
import pytest
from numpy.testing import assert_allclose

from cvxpy_nonsym import BarrierCone, Problem, solve
from cvxpy_nonsym.cones.user.oracle import Oracle
from tests.cones.barriers import own_batch, pair, random_data


@pytest.mark.parametrize("name", ["exponential with hessian", "log-determinant", "product by e_k"])
def test_an_iteration_takes_at_most_ten_hessians(name, monkeypatch):
    cone, counts, derivatives = pair(name)[0], [], Oracle.derivatives
    problem = Problem(*random_data(cone, 1, seed=5), [cone])

    def counted(oracle, points, *rest):
        counts.append(len(points))
        return derivatives(oracle, points, *rest)

    monkeypatch.setattr(Oracle, "derivatives", counted)
    result = solve(problem)
    assert result.status == "optimal"
    assert result.iterations <= sum(counts) <= 10 * result.iterations


@pytest.mark.parametrize("seed", range(4))
def test_a_far_shadow_is_found_although_most_steps_have_no_hessian(seed):
    orthant = BarrierCone(lambda v: -np.log(v).sum(), np.ones(30), lambda v: -1 / v)
    for batch in orthant._batch([orthant]), own_batch("product", 2):
        z = np.random.default_rng(seed).choice([1, 1e-2, 1e-4], batch.rows)
        assert_allclose(batch.conjugate_gradient(z), -1 / z, 1e-6)
        z[0] = -1e-6
        assert np.isnan(batch.conjugate_gradient(z)).all()
