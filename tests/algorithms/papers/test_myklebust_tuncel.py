import math

import numpy as np
import pytest

from cvxpy_nonsym.scalings.registry import SCALING_RULES
from tests.algorithms.papers.paths import Pair, dense, model, relative_spectrum, residuals, run


def proximity(pair):
    offset = pair.z - pair.mu_e * pair.z_shadow
    square = offset @ np.linalg.solve(pair.at_shadow, offset)
    return np.sqrt(square + (1 - pair.mu_e / pair.tau_kappa) ** 2)


def assert_theorem_6_8(cones, point, pair):
    """T^2 = W^-1 maps z to s and shadow to shadow, and is close to both Hessians."""
    W, mu = dense(cones.scaling(point.s, point.z, SCALING_RULES["midpoint"]).weights), pair.mu_e
    np.testing.assert_allclose(W @ pair.s, pair.z, atol=1e-9)
    np.testing.assert_allclose(mu * W @ pair.s_shadow, mu * pair.z_shadow, atol=1e-6)
    dual = np.append(relative_spectrum(pair.at_shadow / mu, W), pair.tau_kappa / mu)
    primal = np.append(relative_spectrum(mu * pair.at_s, W), mu / pair.tau_kappa)
    assert 0.830376 <= dual.min() <= dual.max() <= 1.169871
    assert 0.825446 <= primal.min() <= primal.max() <= 1.174800
    return {
        "dual_low": dual.min(), "dual_high": dual.max(),
        "primal_low": primal.min(), "primal_high": primal.max(),
    }  # fmt: skip


@pytest.mark.parametrize("name, mu, count", [("exponential", 1, 556), ("mixed", 1e-3, 80)])
def test_proven_steps_keep_lemmas_7_2_and_7_3_and_the_scalings_bounds(name, mu, count):
    cones, iterates = model(name).cones, run("myklebust_tuncel", name, count, mu=mu)
    alpha = 0.005 / math.sqrt(cones.degree + 1)
    start = residuals(model(name), iterates[0].point)
    for k, iterate in enumerate(iterates):
        pair, fall = Pair(cones, iterate.point), (1 - alpha) ** ((k + 1) // 2)
        measured = {"proximity": proximity(pair), **assert_theorem_6_8(cones, iterate.point, pair)}
        assert measured["proximity"] <= (1 / 64 if k % 2 else 0.004234)
        assert iterate.details == pytest.approx(measured, abs=1e-7)
        assert iterate.mu == pytest.approx(fall * iterates[0].mu, rel=1e-7)
        np.testing.assert_allclose(
            residuals(model(name), iterate.point), fall * start, atol=1e-7 * mu
        )


@pytest.mark.parametrize("name, mu", [("exponential", 1), ("linear", 1e-3)])
def test_mu_halves_within_278_root_theta_iterations(name, mu):
    allowed = math.floor(278 * math.sqrt(model(name).cones.degree + 1))
    iterates = run("myklebust_tuncel", name, allowed, mu=mu)
    assert 0.49 < iterates[-1].mu / iterates[0].mu <= 0.5


def test_longest_predictors_reach_the_edge_where_the_bounds_still_hold():
    cones = model("mixed").cones
    for k, iterate in enumerate(run("myklebust_tuncel", "mixed", 40, proven_steps=False)):
        pair = Pair(cones, iterate.point)
        assert_theorem_6_8(cones, iterate.point, pair)
        assert (0.9 / 64 <= proximity(pair) <= 1 / 64) if k % 2 else proximity(pair) <= 0.004234
