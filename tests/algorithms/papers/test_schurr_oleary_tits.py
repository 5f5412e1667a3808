from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import block_diag

from cvxpy_nonsym import ExponentialCone, Problem, solve
from cvxpy_nonsym.algorithms.papers import schurr_oleary_tits as method
from cvxpy_nonsym.algorithms.papers.extended import FeasibleNewton
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.scalings.local import hessian_at
from tests.algorithms.papers.paths import Pair, embedded, model, residuals, run, tangents
from tests.cones.barriers import inexact_twin, random_data


class Inexact(Batch):
    """Primal oracles with errors of exactly the sizes in eqs. 4.1 and 4.2, and no other oracles.

    A sign of 1 or -1 puts an error along the derivative itself, which moves mu most; 0 is random.
    """

    def __init__(self, exact, gradient_error, hessian_error, signs):
        super().__init__(exact.starts, exact.degrees)
        self.exact, self.signs, self.rng = exact, signs, np.random.default_rng(0)
        self.gradient_error, self.hessian_error = gradient_error, hessian_error

    def barrier(self, s):
        return self.exact.barrier(s)

    def gradient(self, s):
        local, gradient = hessian_at(self.exact, s), self.exact.gradient(s)
        error = self.signs[0] * gradient if self.signs[0] else self.rng.normal(size=s.size)
        return gradient + self.gradient_error * error / np.linalg.norm(local.dual_framed(error))

    def hessian_factors(self, s):
        R = hessian_at(self.exact, s).factors()
        turn, _ = np.linalg.qr(self.rng.normal(size=R.shape))
        signs = self.signs[1] or self.rng.choice([-1, 1], (*R.shape[:2], 1))
        return np.sqrt(1 + self.hessian_error * signs) * (turn @ R)

    def _forbidden(self, *arguments):
        raise AssertionError("the method needs only the primal barrier's first two derivatives")

    central_point = hessian_product = third_order = conjugate_gradient = _forbidden
    scaling = max_step = centrality = _forbidden


def inexact(cones, epsilon_1, epsilon_2, signs):
    share = epsilon_1 * np.sqrt((cones.degree + 1) / len(cones.parts))
    batches = [Inexact(batch, share, epsilon_2, signs) for batch, _ in cones.parts]
    return ConeProduct(cones.equalities, batches)


def lemma_4_6(theta, tau, epsilon_1, epsilon_2, nu):
    """The bounds on the ratio of one mu to the last, and eq. 4.21's bound on the next theta."""
    root, slope = np.sqrt(nu), 1 - tau + tau * epsilon_1 + epsilon_2
    beta = (theta + (1 - tau + tau * epsilon_1) * root) / (1 - epsilon_2)
    phi = np.minimum(beta, slope * root / (2 * (1 - epsilon_2)))
    low = tau - tau * epsilon_1 - slope * beta / root - (1 - epsilon_2) * beta**2 / nu
    high = tau + tau * epsilon_1 + slope * phi / root - (1 - epsilon_2) * phi**2 / nu
    next_theta = (
        (tau * epsilon_1 * root + (epsilon_2 + 1 - tau) * beta) / (low * (1 - beta))
        + (tau / low - 1) * root
        + 2 * tau / low * (np.log(1 - beta) + beta / (1 - beta))
    )
    return low, high, next_theta


def proximity(pair):
    offset = pair.z / pair.mu_e - pair.z_shadow
    square = offset @ np.linalg.solve(pair.at_s, offset)
    return np.sqrt(square + (pair.tau_kappa / pair.mu_e - 1) ** 2)


@pytest.mark.parametrize("theta, errors", [(0.1, (0.015, 0.035)), (0.28, (0, 0))])
def test_the_papers_constants_meet_its_conditions_at_every_degree(theta, errors):
    nu = np.geomspace(1, 1e10, 500)
    root = np.sqrt(nu)
    low, high, next_theta = lemma_4_6(theta, 1 - 0.02 / root, errors[0] / root, errors[1], nu)
    assert (low > 0).all() and (next_theta <= theta).all() and (high <= 1 - 1e-4 / root).all()


@pytest.mark.parametrize("name, mu", [("exponential", 1), ("mixed", 1e-3)])
@pytest.mark.parametrize("size, signs", [(0, (0, 0)), (1, (0, 0)), (1, (1, -1)), (1, (-1, 1))])
def test_the_neighbourhood_and_the_bounds_on_mu_survive_the_allowed_errors(name, mu, size, signs):
    cones = model(name).cones
    nu = cones.degree + 1
    errors = size * 0.015 / np.sqrt(nu), size * 0.035
    low, high, _ = lemma_4_6(0.1, 1 - 0.02 / np.sqrt(nu), *errors, nu)
    iterates = run("schurr_oleary_tits", name, 50, mu=mu, cones=inexact(cones, *errors, signs))
    start = residuals(model(name), iterates[0].point) / iterates[0].mu
    for before, after in pairwise(iterates):
        point = after.point
        assert cones.centrality(point.s, point.z) > 0
        assert proximity(Pair(cones, point)) <= 0.1
        assert low <= after.mu / before.mu == pytest.approx(after.details["mu_ratio"])
        assert after.mu / before.mu <= high
        np.testing.assert_allclose(residuals(model(name), point) / after.mu, start, atol=1e-6)


def test_errors_well_beyond_the_allowed_size_make_mu_rise():
    cones = model("exponential").cones
    spoilt = inexact(cones, 0.06 / np.sqrt(cones.degree + 1), 0, (1, 1))
    first, *_, last = run("schurr_oleary_tits", "exponential", 10, cones=spoilt)
    assert last.mu > first.mu


def off_the_path(name):
    """A point of the extended embedding that is 0.7 of the way to its boundary."""
    embedding, point = embedded(model(name)), run("schurr_oleary_tits", name, 0, mu=0.1)[0].point
    current, rng = embedding.evaluate(point), np.random.default_rng(0)
    newton = FeasibleNewton(embedding, current, embedding.cones.scaling(point.s, point.z), 1.0)
    push = rng.normal(size=point.z.size) * (point.s != 0)
    away = newton.solve(push - 0.5 * point.z * (point.s != 0), 0.5)
    return embedding, point.moved(0.7 * embedding.max_step(point, away, 1e3), away)


@pytest.mark.parametrize("name", ["linear", "exponential", "mixed"])
def test_off_the_path_the_step_and_the_proximity_are_eqs_3_10_and_3_9(name):
    embedding, point = off_the_path(name)
    pair, fall = Pair(embedding.cones, point), 0.3
    assert method.proximity(embedding, point) == pytest.approx(proximity(pair))
    assert proximity(pair) > 0.6

    ds, dz, dtau, dkappa = np.split(tangents(model(name)), np.cumsum([pair.s.size] * 2 + [1]))
    dx, ds = np.vstack([ds, dtau]), np.vstack([dz, dkappa])  # in the paper's letters
    F_1, F_2 = -np.r_[pair.z_shadow, 1 / point.tau], block_diag(pair.at_s, point.tau**-2)
    right = -(1 - fall) * pair.mu_e * F_1 - np.r_[pair.z, point.kappa]
    amounts = np.linalg.solve(pair.mu_e * F_2 @ dx + ds, right)

    to_path, along_path = method.directions(embedding, embedding.evaluate(point), None)
    step = to_path.moved(fall, along_path)
    np.testing.assert_allclose(np.r_[step.s[1:], step.tau], dx @ amounts, atol=1e-7)
    np.testing.assert_allclose(np.r_[step.z[1:], step.kappa], ds @ amounts, atol=1e-7)


def test_a_proven_step_is_that_direction_with_the_papers_centring():
    before, after = run("schurr_oleary_tits", "mixed", 1, mu=0.1)
    to_path, along_path = method.directions(embedded(model("mixed")), before, None)
    fall = 0.02 / np.sqrt(model("mixed").cones.degree + 1)
    step = after.point.vector - before.point.vector
    np.testing.assert_allclose(step, to_path.moved(fall, along_path).vector, atol=1e-9)


def test_an_inexact_cone_narrows_the_neighbourhood():
    twin = inexact_twin(ExponentialCone(), 1e-3)
    problem = Problem(*random_data(ExponentialCone(), 2, seed=0), [twin] * 2)
    history = solve(problem, algorithm="schurr_oleary_tits").history
    assert 0.09 <= max(row.details["proximity"] for row in history) <= 0.1


def test_longest_steps_fill_the_neighbourhood_of_exact_derivatives():
    for iterate in run("schurr_oleary_tits", "mixed", 10, proven_steps=False)[1:]:
        measured = proximity(Pair(model("mixed").cones, iterate.point))
        assert 0.9 * 0.28 <= measured <= 0.28
        assert iterate.details["proximity"] == pytest.approx(measured)
