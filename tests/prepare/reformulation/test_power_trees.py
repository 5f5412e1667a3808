import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.prepare.reformulation.power_trees import grow_power_trees
from tests.planted_cones import Power


def cobb_douglas(alpha, prices, direction):
    """Maximise direction'z over the cone, with a budget of one for the factors."""
    size = alpha.size + direction.size
    A = np.vstack([-np.eye(size), np.r_[prices, 0 * direction]])
    cones = [nonsym.GeneralizedPowerCone(alpha, direction.size), nonsym.NonnegativeCone(1)]
    q = np.r_[0 * alpha, direction]
    return nonsym.Problem(q, A, np.eye(size + 1)[-1], cones, maximize=True)


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("factors", [1, 2, 3, 4, 7, 50])
def test_a_budget_is_split_in_the_ratio_of_the_exponents(factors, dim):
    rng = np.random.default_rng(factors)
    alpha, prices = rng.dirichlet(np.full(factors, 2)), rng.uniform(1, 2, factors)
    direction = rng.normal(size=dim)
    result = nonsym.solve(cobb_douglas(alpha, prices, direction))
    best = np.linalg.norm(direction) * np.prod((alpha / prices) ** alpha)
    assert result.objective == pytest.approx(best, abs=1e-7)
    np.testing.assert_allclose(result.x[:factors], alpha / prices, atol=1e-3)
    assert Power(alpha, dim).holds(result.s[:-1], dual=False, tolerance=1e-14)
    assert Power(alpha, dim).holds(result.z[:-1], dual=True, tolerance=1e-14)


def test_a_tree_has_one_small_cone_fewer_than_it_has_factors():
    lifted, _ = grow_power_trees(cobb_douglas(np.full(8, 1 / 8), np.ones(8), np.ones(1)))
    exponents = [cone.alpha for cone in lifted.cones if isinstance(cone, nonsym.PowerCone)]
    assert np.concatenate(exponents).tolist() == [0.5] * 7
    assert lifted.q.size == 9 + 6
