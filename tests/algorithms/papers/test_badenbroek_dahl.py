from itertools import pairwise

import numpy as np
import pytest

from tests.algorithms.papers.paths import Pair, dense, model, relative_spectrum, residuals, run


def assert_a1_to_a5(cones, iterate):
    point = iterate.point
    assert cones.centrality(point.s, point.z) > 0 and point.tau > 0 and point.kappa > 0
    pair = Pair(cones, point)
    offset = pair.s - pair.s @ pair.z / pair.nu * pair.s_shadow
    measured = {
        "tau_kappa": pair.tau_kappa / pair.mu_e,
        "shadow_product": pair.mu_e * (pair.s_shadow @ pair.z_shadow) / pair.nu,
        "shadow_distance": np.sqrt(offset @ pair.at_s @ offset),
    }
    assert measured["tau_kappa"] >= 0.9
    assert 0.9 * measured["shadow_product"] <= 1
    assert measured["shadow_distance"] <= 1 / (400 * np.sqrt(pair.nu))
    assert iterate.details == pytest.approx(measured, rel=1e-4, abs=1e-9)
    return pair


@pytest.mark.parametrize("name, mu", [("exponential", 1), ("mixed", 1), ("mixed", 1e-4)])
def test_proven_steps_keep_a1_to_a5_and_shrink_mu_and_the_residuals_exactly(name, mu):
    cones, iterates = model(name).cones, run("badenbroek_dahl", name, 120, mu=mu)
    rate, start = 1 - 0.1 / (100 * cones.degree), residuals(model(name), iterates[0].point)
    for k, iterate in enumerate(iterates):
        pair, point = assert_a1_to_a5(cones, iterate), iterate.point
        assert pair.mu_e == pytest.approx(rate**k * iterates[0].mu, rel=1e-8)
        np.testing.assert_allclose(residuals(model(name), point), rate**k * start, atol=1e-8 * mu)
        # Theorem 1, with the figures of section 7.
        W = dense(cones.scaling(point.s, point.z).weights)
        cone_mu = pair.s @ pair.z / pair.nu
        assert relative_spectrum(W, cone_mu * pair.at_s).min() >= 0.97966
        assert relative_spectrum(W, pair.at_shadow / cone_mu).max() <= 1.02546


def test_longest_steps_fill_the_same_neighbourhood():
    cones, iterates = model("mixed").cones, run("badenbroek_dahl", "mixed", 12, proven_steps=False)
    for before, after in pairwise(iterates):
        assert_a1_to_a5(cones, after)
        assert after.mu == pytest.approx((1 - after.step) * before.mu, rel=1e-6)
        assert after.details["shadow_distance"] * 400 * np.sqrt(cones.degree) > 0.8
