import numpy as np
import pytest
from scipy.integrate import quad_vec

from cvxpy_nonsym.cones.exponential import ExponentialBatch
from cvxpy_nonsym.cones.nonnegative import NonnegativeBatch
from cvxpy_nonsym.cones.power import PowerBatch
from cvxpy_nonsym.cones.second_order import SecondOrderBatch
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.scalings import secant
from cvxpy_nonsym.scalings.local import cone_mu, conjugate_hessian_at, hessian_at, on_rows
from cvxpy_nonsym.scalings.registry import SCALING_RULES
from tests.algorithms.papers.paths import dense, hessian, relative_spectrum

BATCHES = {
    "nonnegative": NonnegativeBatch(3),
    "second_order": SecondOrderBatch(np.array([4, 4])),
    "semidefinite": SemidefiniteBatch(3, 2),
    "exponential": ExponentialBatch(np.zeros(2)),
    "power": PowerBatch(np.array([0.2, 0.7])),
}
SECANT = [
    "primal_integral",
    "dual_integral",
    "midpoint",
    "symmetric_integral",
    "symmetric_midpoint",
]
each_batch = pytest.mark.parametrize("batch", BATCHES.values(), ids=BATCHES)


class PlainExponential(ExponentialBatch):
    """Known by its oracles alone."""

    def hessian_product(self, s, v):
        return BATCHES["exponential"].hessian_product(s, v)

    @property
    def hessian_factors(self):
        raise AttributeError


def pair(batch, offset=0.3, depth=0.5):
    """An s that leaves the share `depth` of a way to the boundary, and a z off its shadow."""
    rng, (s, z) = np.random.default_rng(0), batch.central_point()
    ds = rng.normal(size=s.size) - s
    s = s + (1 - depth) * batch.max_step(s, z, ds, 0 * z, 100.0) * ds
    local = hessian_at(batch, s)
    away = np.linalg.solve(hessian(batch, s), rng.normal(size=s.size))
    near = s + offset * away / np.linalg.norm(local.framed(away))
    return s, -depth * batch.gradient(near)


def matrix(name, batch, s, z):
    return dense(SCALING_RULES[name](batch, s, z).weights)


@pytest.mark.parametrize("batch", [*BATCHES.values(), PlainExponential(np.zeros(2))])
def test_the_local_frames_factor_both_hessians(batch):
    s, z = pair(batch)
    v, H = np.random.default_rng(1).normal(size=s.size), hessian(batch, s)
    local = hessian_at(batch, s)
    np.testing.assert_allclose(local.times(v), H @ v)
    assert np.sum(local.framed(v) ** 2) == pytest.approx(v @ H @ v)
    assert local.framed(v) @ local.dual_framed(z) == pytest.approx(v @ z)
    np.testing.assert_allclose(conjugate_hessian_at(batch, -batch.gradient(s)).times(H @ v), v)


@each_batch
@pytest.mark.parametrize("name", SECANT)
@pytest.mark.parametrize("offset, depth", [(0.9, 0.5), (0.5, 1e-3), (1e-5, 0.5), (0, 0.5)])
def test_both_secant_equations_hold(batch, name, offset, depth):
    s, z = pair(batch, offset, depth)
    W = matrix(name, batch, s, z)
    np.testing.assert_allclose(W @ s, z, atol=1e-9)
    np.testing.assert_allclose(W @ batch.conjugate_gradient(z), batch.gradient(s), 1e-7, 1e-7)


@each_batch
@pytest.mark.parametrize("name", [*SECANT, "hessian"])
def test_on_the_path_every_scaling_is_mu_times_the_hessian(batch, name):
    s, _ = pair(batch)
    W = matrix(name, batch, s, -0.3 * batch.gradient(s))
    np.testing.assert_allclose(W, 0.3 * hessian(batch, s), atol=1e-9)


@each_batch
def test_the_integral_scalings_are_the_integrals_of_theorem_3_1(batch):
    s, z = pair(batch)
    mu = on_rows(batch, cone_mu(batch, s, z))
    s_end, z_end = -mu * batch.conjugate_gradient(z), -mu * batch.gradient(s)

    def conjugate_hessian(t):
        return np.linalg.inv(hessian(batch, -batch.conjugate_gradient(z + t * (z_end - z))))

    primal = mu * quad_vec(lambda t: hessian(batch, s + t * (s_end - s)), 0, 1)[0]
    dual = np.linalg.inv(mu * quad_vec(conjugate_hessian, 0, 1)[0])
    for name, exact in ("primal_integral", primal), ("dual_integral", dual):
        assert relative_spectrum(matrix(name, batch, s, z), exact) == pytest.approx(1, abs=1e-7)


def test_the_two_updates_are_eqs_7_and_8_and_eq_6_needs_two_signs_changed():
    batch, rng = SemidefiniteBatch(3, 1), np.random.default_rng(0)
    s, z = pair(batch)
    (primal, dual), V = secant.sides(batch, s, z), rng.normal(size=(1, 6, 6))
    H, s_shadow, z_shadow = V[0].T @ V[0], -batch.conjugate_gradient(z), -batch.gradient(s)
    mu, shadow_mu = s @ z / 3, s_shadow @ z_shadow / 3
    eq_7 = eq_8 = H
    for a, b in (z, s), (z - mu * z_shadow, s - mu * s_shadow):
        eq_7 = eq_7 + np.outer(b, b) / (a @ b) - np.outer(eq_7 @ a, eq_7 @ a) / (a @ eq_7 @ a)
        across = np.eye(6) - np.outer(b, a) / (a @ b)
        eq_8 = across @ eq_8 @ across.T + np.outer(b, b) / (a @ b)
    (U,) = secant.updated(dual, V)
    np.testing.assert_allclose(U.T @ U, eq_7)
    (U,) = secant.updated(primal, np.linalg.inv(V).mT)
    np.testing.assert_allclose(np.linalg.inv(U.T @ U), eq_8)

    def eq_6(sign):
        S, Z = np.c_[s, s_shadow], np.c_[z, z_shadow]
        (zz, cross), (_, shadows) = Z.T @ H @ Z
        a = np.array([[shadow_mu, -1], [-1, mu]]) / (3 * (mu * shadow_mu - 1))
        g = np.array([[sign * shadows, cross], [cross, sign * zz]]) / (zz * shadows - cross**2)
        return H + S @ a @ S.T + H @ Z @ g @ Z.T @ H

    np.testing.assert_allclose(eq_6(-1), eq_7)
    assert np.linalg.norm(eq_6(1) @ z - s) > np.linalg.norm(s)


@pytest.mark.parametrize("name", SECANT)
def test_only_the_symmetrised_scalings_invert_when_s_and_z_swap(name):
    batch = BATCHES["semidefinite"]
    s, z = pair(batch, offset=0.9)
    product = matrix(name, batch, s, z) @ matrix(name, batch, z, s)
    assert np.allclose(product, np.eye(s.size), atol=1e-9) == name.startswith("symmetric")
