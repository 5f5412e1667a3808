"""Each method's steps against `Dense`, well off the path, where no mistake is small."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.algorithms import predictor_corrector
from cvxpy_nonsym.algorithms.embedding import Embedding, Point
from cvxpy_nonsym.algorithms.papers.barrier_problem import BarrierNewton
from cvxpy_nonsym.algorithms.registry import algorithm_named
from cvxpy_nonsym.cones.triples import TripleBatch
from cvxpy_nonsym.scalings.registry import SCALING_RULES
from tests.algorithms.papers.paths import dense, model
from tests.algorithms.transcribed import Dense, embedded, flat, off_path


@pytest.fixture(autouse=True)
def exact_solves(monkeypatch):
    """A solve may otherwise miss its equations by one part in a thousand."""
    linearise = Embedding.linearise
    monkeypatch.setattr(
        Embedding, "linearise", lambda own, at, scaling, _=None: linearise(own, at, scaling, 1e-11)
    )


@pytest.fixture(params=[(0, False), (1, False), (2, True)], ids=["linear", "again", "quadratic"])
def start(request):
    seed, quadratic = request.param
    return Dense(model("mixed", quadratic), flat(off_path(model("mixed", quadratic), seed)))


def iterates(algorithm, start, count, proven_steps=True):
    settings = nonsym.Settings(algorithm=algorithm, proven_steps=proven_steps)
    run = algorithm_named(algorithm).iterate(embedded(start.model), start.point, settings)
    return list(islice(run, 1, count + 1))


def test_the_default_scaling_is_eq_15_or_nesterov_and_todds(start):
    own = start.model.cones.scaling(start.point.s, start.point.z)
    assert_allclose(dense(own.weights), start.default_scaling(), atol=1e-9)
    assert_allclose(own.shadow[1:], start.z_shadow, atol=1e-12)


def test_the_midpoint_scaling_is_eq_7_at_the_midpoint(start):
    own = start.model.cones.scaling(start.point.s, start.point.z, SCALING_RULES["midpoint"])
    assert_allclose(dense(own.weights), start.midpoint_scaling(), atol=1e-9)
    assert np.abs(start.midpoint_scaling() - start.default_scaling()).max() > 1e-4


def badenbroek_dahl(at, alpha, gamma):
    W = at.default_scaling()
    affine = at.direction(W, -1, -at.z, -at.tau_kappa)
    centring = at.direction(W, 1, at.mu_e * at.z_shadow, at.mu_e)
    at = at.moved(alpha * (affine + gamma * centring))
    mu = at.s @ at.z / at.nu
    return at.moved(at.direction(at.default_scaling(), 0, mu * at.z_shadow - at.z, 0))


def test_badenbroek_dahl_takes_the_steps_of_eqs_16_to_20(start):
    (taken,) = iterates("badenbroek_dahl", start, 1)
    expected = badenbroek_dahl(start, 1 / (100 * start.nu), 0.9)
    assert_allclose(flat(taken.point), expected.vector, atol=1e-8)


def test_badenbroek_dahls_longest_steps_are_the_same_with_alpha_one():
    at = Dense(model("mixed"), flat(embedded(model("mixed")).central_point()))
    first, second = iterates("badenbroek_dahl", at, 2, proven_steps=False)
    expected = badenbroek_dahl(Dense(at.model, flat(first.point)), 1, 1 - second.step)
    assert second.step > 0.1
    assert_allclose(flat(second.point), expected.vector, atol=1e-7)


def test_myklebust_tuncel_takes_the_steps_of_eq_5(start):
    at, lengths = start, (0.005 / np.sqrt(start.nu + 1), 1)
    for gamma, taken in enumerate(iterates("myklebust_tuncel", start, 2)):
        targets = gamma * at.mu_e * at.z_shadow - at.z, gamma * at.mu_e - at.tau_kappa
        at = at.moved(lengths[gamma] * at.direction(at.midpoint_scaling(), gamma - 1, *targets))
        assert_allclose(flat(taken.point), at.vector, atol=1e-8)


@pytest.mark.parametrize("t_mu", [0, 1, 3])
def test_ohara_tsuchiyas_newton_step_is_eq_24(start, t_mu):
    """Its conjugate gradients stop at one part in a thousand."""
    embedding, t = embedded(start.model), t_mu / start.mu_e
    step, decrement = BarrierNewton(embedding, embedding.evaluate(start.point)).step(t)
    expected, expected_decrement, H = start.barrier_step(t)
    error = flat(step) - expected
    assert expected_decrement > 1
    assert decrement == pytest.approx(expected_decrement, rel=1e-5)
    assert np.sqrt(error @ H @ error) < 2e-3 * decrement


def test_ohara_tsuchiya_predicts_against_the_centring_step_and_corrects_at_the_new_t(start):
    (taken,) = iterates("ohara_tsuchiya", start, 1)
    t = 1 / start.mu_e / (1 - taken.step)
    predicted = start.moved_on_embedding(-taken.step * start.barrier_step(0)[0])
    corrector, decrement, _ = predicted.barrier_step(t)
    assert taken.details["t"] == pytest.approx(t)
    assert taken.details["predictor_decrement"] == pytest.approx(decrement, rel=1e-5)
    assert_allclose(flat(taken.point), predicted.moved_on_embedding(corrector).vector, atol=1e-3)


def reach(at, direction, limit):
    as_point = Point(direction[:-2], at.n, *direction[-2:])
    return embedded(at.model).max_step(at.point, as_point, limit)


def test_the_default_method_takes_dahl_and_andersens_step(start, monkeypatch):
    monkeypatch.setattr(predictor_corrector, "MOST_REVISIONS", 0)
    (taken,) = iterates("predictor_corrector", start, 1, proven_steps=False)
    W, mu = start.default_scaling(), start.mu_e
    affine = start.direction(W, -1, -start.z, -start.tau_kappa)
    left = 1 - reach(start, affine, 1)
    second_order = affine[start.on_s] @ affine[start.on_z] + affine[-2] * affine[-1]
    left += (1 - left) ** 2 * second_order / (start.nu + 1) / mu
    sigma = left * min(left, 0.15)
    z_target = sigma * mu * start.z_shadow - start.z - start.second_order_term(affine)
    kappa_target = sigma * mu - start.tau_kappa - affine[-2] * affine[-1]
    direction = start.direction(W, sigma - 1, z_target, kappa_target)
    assert taken.step > 0.5
    assert_allclose(flat(taken.point), start.vector + taken.step * direction, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_revision_renews_the_second_order_term_and_pushes_cones_into_the_band(seed, monkeypatch):
    at = Dense(model("nonsymmetric"), flat(off_path(model("nonsymmetric"), seed)))
    monkeypatch.setattr(predictor_corrector, "MOST_REVISIONS", 1)
    embedding, (sigma, low, high) = embedded(at.model), (0.2, 0.95, 1.05)
    current, scaling = embedding.evaluate(at.point), at.model.cones.scaling(at.point.s, at.point.z)
    newton, solved = embedding.linearise(current, scaling), []
    solve = newton.solve
    newton.solve = lambda target: solved.append(solve(target)) or solved[-1]
    predictor = solve(predictor_corrector.affine_target(at.point))
    aim = predictor_corrector.Aim(sigma, (low, high), least_revisions=1)
    predictor_corrector.corrector(embedding, newton, current, scaling, predictor, aim)
    first, revised = map(flat, solved)

    step = min(reach(at, first, 2) + predictor_corrector.EXTRA_REACH, 1)
    trial, mu = at.vector + step * first, (1 - step * (1 - sigma)) * at.mu_e

    def push(product):
        return max(np.clip(product, low * mu, high * mu) - product, -high * mu)

    term, renewed = at.second_order_term(flat(predictor)), step * at.second_order_term(first)
    for batch, _, _, k, nu in at.cones:
        if isinstance(batch, TripleBatch):
            term[k] += 0.7 * (renewed[k] - term[k])
        term[k] -= push(trial[at.on_s][k] @ trial[at.on_z][k] / nu) * at.z_shadow[k]
    z_target = sigma * at.mu_e * at.z_shadow - at.z - term
    kappa_target = sigma * at.mu_e - at.tau_kappa - predictor.tau * predictor.kappa
    kappa_target += push(trial[-2] * trial[-1])
    expected = at.direction(at.default_scaling(), sigma - 1, z_target, kappa_target)
    assert_allclose(revised, expected, atol=1e-7)
    assert np.abs(revised - first).max() > 1e-2
