import numpy as np
import pytest
from scipy.linalg import block_diag, orth
from scipy.optimize import brentq

from cvxpy_nonsym.algorithms.papers.curvature import trace
from cvxpy_nonsym.algorithms.papers.ohara_tsuchiya import follow
from tests.algorithms.papers.paths import Pair, embedded, model, residuals, run, tangents


def decrement(name, point, t):
    """Of t (s'z + tau kappa) + Phi over the embedding's affine set."""
    pair, tau, kappa = Pair(model(name).cones, point), point.tau, point.kappa
    basis = orth(tangents(model(name)))
    hessian = block_diag(pair.at_s, np.linalg.inv(pair.at_shadow), tau**-2, kappa**-2)
    shadows = np.r_[pair.z_shadow, pair.s_shadow, 1 / tau, 1 / kappa]
    slope = (t * np.r_[pair.z, pair.s, kappa, tau] - shadows) @ basis
    return np.sqrt(slope @ np.linalg.solve(basis.T @ hessian @ basis, slope))


@pytest.mark.parametrize("name, mu", [("exponential", 1), ("mixed", 1e-2)])
def test_proven_steps_raise_t_as_in_theorem_9_2_and_stay_in_the_neighbourhood(name, mu):
    root_p = np.sqrt(2 * (model(name).cones.degree + 1))
    step = brentq(lambda x: (1 + x / root_p) / 9 / (1 - x) + 2 * (x / (1 - x)) ** 2 - 1 / 8, 0, 0.5)
    iterates = run("ohara_tsuchiya", name, 30, mu=mu)
    for k, iterate in enumerate(iterates):
        t = iterate.details["t"]
        assert t * iterates[0].mu == pytest.approx((1 + step / root_p) ** k)
        assert iterate.details["predictor_decrement"] <= 1 / 8
        assert decrement(name, iterate.point, t) <= 1 / 9


def test_longest_predictors_reach_beta_and_one_corrector_squares_the_decrement():
    iterates = run("ohara_tsuchiya", "mixed", 10, proven_steps=False)
    start = residuals(model("mixed"), iterates[0].point)
    for iterate in iterates[1:]:
        point, predicted = iterate.point, iterate.details["predictor_decrement"]
        corrected = decrement("mixed", point, iterate.details["t"])
        assert 0.9 / 4 <= predicted <= 1 / 4 and corrected <= 16 / 9 * predicted**2
        assert iterate.details["decrement"] == pytest.approx(corrected, rel=1e-4)
        np.testing.assert_allclose(residuals(model("mixed"), point) / iterate.mu, start, atol=1e-3)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("name", ["linear", "mixed"])
def test_the_path_stays_on_the_embedding_and_bends_by_at_most_twice_the_degree(name, quadratic):
    embedding = embedded(model(name, quadratic))
    samples = list(trace(embedding, 1e-5))
    start = residuals(embedding.model, samples[0].point)
    assert samples[-1].t == pytest.approx(1e5, rel=1e-4)
    for point, t, scaled_curvature in samples:
        np.testing.assert_allclose(t * residuals(embedding.model, point), start, atol=1e-3)
        assert 0 < scaled_curvature <= 2 * (2 * embedding.degree)


def test_on_a_linear_program_the_two_curvatures_are_the_legs_of_the_primal_dual_one():
    """Eq. 54 and Theorem 6.4. The embedding is its own dual, so that the legs are equal."""
    directions = tangents(model("linear"))
    for point, _, scaled_curvature in trace(embedded(model("linear")), 1e-4):
        w = np.r_[point.s[1:], point.z[1:], point.tau, point.kappa]
        basis = orth(directions / w[:, None])
        along = basis @ basis.sum(axis=0)  # Qe
        dual_leg = along**2 - basis @ (basis.T @ along**2)
        assert scaled_curvature == pytest.approx(
            2 * np.linalg.norm(basis.T @ (1 - along) ** 2), rel=1e-3
        )
        assert np.hypot(scaled_curvature / 2, np.linalg.norm(dual_leg)) == pytest.approx(
            np.linalg.norm(along * (1 - along)), rel=1e-3
        )


@pytest.mark.parametrize("name, quadratic", [("linear", False), ("exponential", True)])
def test_counted_iterations_approach_the_predicted_ones_as_beta_shrinks(name, quadratic):
    embedding, last = embedded(model(name, quadratic)), np.log(30)
    _, t, scaled_curvature = zip(*trace(embedding, 1 / 30), strict=True)
    integral = np.trapezoid(np.sqrt(np.array(scaled_curvature) / 2), np.log(t))
    misses = []
    for beta in 1 / 4, 1 / 32, 1 / 256:
        reached = []
        for iterate in follow(embedding, embedding.central_point(), beta, filled=0.99):
            reached.append(np.log(iterate.details["t"]))
            if reached[-1] > last:
                break
        counted = np.interp(last, reached, range(len(reached)))
        misses.append(abs(counted * np.sqrt(beta) / integral - 1))
    assert misses[0] > misses[1] > misses[2] and misses[2] < 0.02
