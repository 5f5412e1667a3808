"""The facts that hold for every barrier. A new cone is one line of BATCHES."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.cross_entropy import CrossEntropyCone
from cvxpy_nonsym.cones.determinant import DeterminantBatch
from cvxpy_nonsym.cones.dual import DualBatch
from cvxpy_nonsym.cones.exponential import ExponentialBatch
from cvxpy_nonsym.cones.hyperbolic import ElementarySymmetricCone
from cvxpy_nonsym.cones.nonnegative import NonnegativeBatch
from cvxpy_nonsym.cones.power import PowerBatch
from cvxpy_nonsym.cones.relative_entropy import RelativeEntropyCone
from cvxpy_nonsym.cones.second_order import SecondOrderBatch
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.cones.user.barrier_batch import BarrierBatch
from cvxpy_nonsym.cones.von_neumann import VonNeumannCone
from cvxpy_nonsym.kkt.implicit import Implicit
from cvxpy_nonsym.kkt.weights import Blocks, Congruence, LowRank, weighted
from tests.cones.barriers import own_batch


def batch_of(cone, count):
    return cone._batch([cone] * count)


# No count is a multiple of the vector width, so the kernels' last, partial group is tested too.
BATCHES = {
    "nonnegative": lambda: NonnegativeBatch(11),
    "second-order 2": lambda: SecondOrderBatch(np.full(3, 2)),
    "second-order 3": lambda: SecondOrderBatch(np.full(9, 3)),
    "second-order 5": lambda: SecondOrderBatch(np.full(2, 5)),
    "second-order large": lambda: SecondOrderBatch(np.array([6, 19, 7])),
    "exponential, one": lambda: ExponentialBatch(np.zeros(1)),
    "exponential": lambda: ExponentialBatch(np.zeros(11)),
    "exponential with offsets": lambda: ExponentialBatch(np.linspace(-6, 6, 13)),
    "power": lambda: PowerBatch(np.linspace(0.1, 0.9, 11)),
    "power near 0 and 1": lambda: PowerBatch(np.array([1e-9, 1e-4, 0.01, 0.999, 1 - 1e-9])),
    "semidefinite 2": lambda: SemidefiniteBatch(2, 9),
    "semidefinite 3": lambda: SemidefiniteBatch(3, 2),
    "semidefinite 9": lambda: SemidefiniteBatch(9, 2),
    "semidefinite 2, as a determinant": lambda: DeterminantBatch(5),
    "own, by Taylor arithmetic": lambda: own_batch("power", 3),
    "own, by differences": lambda: own_batch("exponential by math", 3),
    "own, with a gradient": lambda: own_batch("exponential with gradient", 2),
    "own, with a Hessian": lambda: own_batch("exponential with hessian", 2),
    "hyperbolic, determinant": lambda: own_batch("determinant", 1),
    "hyperbolic, product": lambda: own_batch("product", 2),
    "elementary symmetric": lambda: ElementarySymmetricCone._batch([ElementarySymmetricCone(6, 3)]),
    "dual of exponential": lambda: DualBatch(ExponentialBatch(np.linspace(-1, 1, 3))),
    "dual of semidefinite": lambda: DualBatch(SemidefiniteBatch(7, 1)),
    "dual of own": lambda: DualBatch(own_batch("power", 1)),
    "von Neumann": lambda: batch_of(VonNeumannCone(3, False), 2),
    "von Neumann, Hermitian": lambda: batch_of(VonNeumannCone(6, True), 1),
    "relative entropy": lambda: batch_of(RelativeEntropyCone(3, False), 2),
    "relative entropy, Hermitian": lambda: batch_of(RelativeEntropyCone(4, True), 1),
    "cross entropy, pure": lambda: batch_of(CrossEntropyCone(2, True, np.full(4, 0.5)), 2),
}
DEPTHS = {"central": 0.7, "near the boundary": 1e-4}  # the share of the way that is left


class Case(NamedTuple):
    """A pair (s, z) off the central path, and directions of unit length in the norm of F''(s)."""

    batch: Batch
    s: np.ndarray
    z: np.ndarray
    u: np.ndarray
    v: np.ndarray
    axes: np.ndarray  # axes' F''(s) axes = I
    rounding: float
    differencing: float = 1e-6  # the error of this file's own differences

    def dual_error(self, found, expected):
        return np.abs(self.axes.T @ (found - expected)).max()

    def primal_error(self, found, expected):
        return np.abs(np.linalg.solve(self.axes, found - expected)).max()


def sums(batch, values):
    return np.add.reduceat(values, batch.starts[:-1])


def spread(batch, values):
    return np.repeat(values, np.diff(batch.starts))


def local_axes(batch, s):
    hessian = np.array([batch.hessian_product(s, unit) for unit in np.eye(batch.rows)])
    spans = [slice(*ends) for ends in zip(batch.starts, batch.starts[1:], strict=False)]
    return block_diag(*(np.linalg.inv(np.linalg.cholesky(hessian[own, own])).T for own in spans))


def toward_boundary(batch, depth, rng):
    """From the centre, along a random line that keeps <s, z> fixed and so must leave the cone."""
    centre, normal = batch.central_point()
    line = local_axes(batch, centre) @ rng.standard_normal(batch.rows)
    line -= centre * spread(batch, sums(batch, line * normal) / batch.degrees + 0.01)
    inside, outside = np.zeros(batch.count), np.full(batch.count, 1e3)
    for _ in range(50):
        middle = (inside + outside) / 2
        finite = np.isfinite(batch.barrier(centre + spread(batch, middle) * line))
        inside, outside = np.where(finite, middle, inside), np.where(finite, outside, middle)
    return centre + (1 - depth) * spread(batch, inside) * line


@cache
def case_named(name, place):
    batch, depth, rng = BATCHES[name](), DEPTHS[place], np.random.default_rng(7)
    s = toward_boundary(batch, depth, rng) * spread(batch, rng.uniform(0.5, 2, batch.count))
    axes = local_axes(batch, s)
    u, v, w = (
        axes @ (line / spread(batch, np.sqrt(sums(batch, line**2))))
        for line in rng.standard_normal((3, batch.rows))
    )
    z = -batch.gradient(s + 0.8 * w) * spread(batch, depth * rng.uniform(0.5, 2, batch.count))
    if isinstance(
        getattr(batch, "primal", batch), BarrierBatch
    ):  # its derivatives may themselves be differences
        return Case(batch, s, z, u, v, axes, 4e-6 / depth**0.5, 1e-4 / depth**0.5)
    return Case(batch, s, z, u, v, axes, 1e-13 / depth**2)


@pytest.fixture(params=[(n, p) for n in BATCHES for p in DEPTHS], ids=", ".join)
def case(request):
    return case_named(*request.param)


@pytest.fixture(params=BATCHES)
def batch(request):
    return case_named(request.param, "central").batch


def slope(function, s, u, step=1e-2):
    near, far = (function(s + h * u) - function(s - h * u) for h in (step / 2, step))
    return (8 * near - far) / (6 * step)


def times_weight(weight, vector):
    if isinstance(weight, Blocks):
        V = weight.factors
        return (V.mT @ (V @ vector.reshape(len(V), -1, 1))).ravel()
    if isinstance(weight, Congruence | Implicit):
        return weighted(weight, vector)
    assert isinstance(weight, LowRank)
    image = weight.diagonal * vector
    for own in map(slice, weight.starts, weight.starts[1:]):
        a, b = weight.grow[own], weight.shrink[own]
        assert b @ b < 1
        image[own] = np.linalg.solve(np.eye(a.size) + np.outer(a, a) - np.outer(b, b), image[own])
    return weight.diagonal * image


def test_the_central_point_is_its_own_shadow(batch):
    s, z = batch.central_point()
    assert_allclose(-batch.gradient(s), z, atol=1e-12)
    assert batch.centrality(s, z) == pytest.approx(1)


def test_the_barrier_is_infinite_outside(batch):
    s, _ = batch.central_point()
    assert np.all(batch.barrier(-s) == np.inf)
    assert np.all(batch.barrier(0 * s) == np.inf)
    assert np.all(batch.barrier(toward_boundary(batch, -1e-6, np.random.default_rng(1))) == np.inf)


def test_the_barrier_is_logarithmically_homogeneous(case):
    batch, s = case.batch, case.s
    fall = batch.barrier(s) - batch.barrier(3 * s)
    assert_allclose(fall, batch.degrees * np.log(3), atol=case.rounding)
    g = batch.gradient(s)
    assert_allclose(sums(batch, g * s), -batch.degrees, atol=case.rounding)
    assert case.dual_error(batch.hessian_product(s, s), -g) < case.rounding
    assert case.dual_error(batch.third_order(s, s, s), 2 * g) < 10 * case.rounding


def test_each_derivative_matches_differences_of_the_one_before(case):
    batch, s, _, u, v, *_ = case
    assert_allclose(sums(batch, batch.gradient(s) * u), slope(batch.barrier, s, u), atol=1e-6)
    assert (
        case.dual_error(batch.hessian_product(s, u), slope(batch.gradient, s, u))
        < case.differencing
    )
    differences = slope(lambda point: batch.hessian_product(point, v), s, u)
    assert case.dual_error(batch.third_order(s, u, v), differences) < case.differencing


def test_the_barrier_is_self_concordant(case):
    batch, s, _, u, *_ = case
    assert np.abs(sums(batch, batch.third_order(s, u, u) * u)).max() <= 2 + case.differencing


def test_the_conjugate_gradient_inverts_the_gradient(case):
    batch, s = case.batch, case.s
    assert case.primal_error(-batch.conjugate_gradient(-batch.gradient(s)), s) < case.rounding
    mu = spread(batch, sums(batch, s * case.z) / batch.degrees)
    back = -batch.gradient(-batch.conjugate_gradient(case.z))
    assert case.dual_error(back / mu, case.z / mu) < 10 * case.rounding


def test_the_scaling_satisfies_both_secant_equations(case):
    batch, s, z = case[:3]
    scaling, mu = batch.scaling(s, z), spread(batch, sums(batch, s * z) / batch.degrees)
    assert case.dual_error(scaling.shadow, -batch.gradient(s)) < case.rounding
    assert case.dual_error(times_weight(scaling.weight, s) / mu, z / mu) < 10 * case.rounding
    image = times_weight(scaling.weight, -batch.conjugate_gradient(z))
    assert case.dual_error(image, scaling.shadow) < 10 * (case.rounding + batch.shadow_error)


def test_on_the_central_path_the_scaling_is_mu_times_the_hessian(case):
    batch, s, _, u, *_ = case
    image = times_weight(batch.scaling(s, -0.3 * batch.gradient(s)).weight, u)
    assert case.dual_error(image, 0.3 * batch.hessian_product(s, u)) < 10 * case.rounding


def test_on_the_central_path_the_correction_is_the_third_order_term(case):
    batch, s, _, u, v, *_ = case
    correction = np.empty(batch.rows)
    batch.scaling(s, -0.3 * batch.gradient(s)).correction(
        u, batch.hessian_product(s, v), correction
    )
    assert case.dual_error(correction, -batch.third_order(s, u, v) / 2) < 10 * case.rounding


@pytest.mark.parametrize(("low", "high", "push"), [(0.1, 1, 0), (0.5, 1, 0.2), (0, 0.2, -0.1),
                                                   (0, 0.05, -0.05)])  # fmt: skip
def test_a_revision_pushes_mu_into_the_band_along_the_shadow(case, low, high, push):
    batch, s = case.batch, case.s
    z, out = -0.2 * batch.gradient(s), np.zeros(batch.rows)
    batch.scaling(s, z).revise(s, 0 * z, 0.5, low, high, out)  # mu becomes 0.3
    assert case.dual_error(out, push * batch.gradient(s)) < 10 * case.rounding


def test_centrality_is_the_degree_over_the_product_of_the_shadows(case):
    batch, s, z = case[:3]
    own = batch.degrees / sums(batch, batch.gradient(s) * batch.conjugate_gradient(z))
    assert batch.centrality(s, z) == pytest.approx(own.min(), rel=1e-6)
    assert np.all(own <= sums(batch, s * z) / batch.degrees * (1 + 1e-9))


@pytest.mark.parametrize("which", [0, -1])
def test_centrality_is_zero_if_any_one_cone_is_left(case, which):
    batch, s, z = case[:3]
    signs = np.ones(batch.count)
    signs[which] = -1
    signs = spread(batch, signs)
    assert batch.centrality(signs * s, z) == batch.centrality(s, signs * z) == 0
    assert batch.centrality(signs * s, signs * z) == 0


def test_the_longest_primal_step_ends_at_the_boundary(case):
    batch, s, z, u, *_ = case
    ds = u - 0.3 * s
    step = batch.max_step(s, z, ds, 0 * z, 1e3)
    assert np.isfinite(batch.barrier(s + 0.999 * step * ds)).all()
    assert np.isinf(batch.barrier(s + 1.005 * step * ds)).any()
    assert batch.max_step(s, z, ds, 0 * z, step / 2) == step / 2
    assert batch.max_step(s, z, s, z, 5.0) == 5.0


def test_the_longest_dual_step_ends_at_the_boundary(case):
    """-F' takes a point far along the boundary to one just inside the dual cone's."""
    batch, s, z = case[:3]
    edge = -batch.gradient(toward_boundary(batch, 1e-8, np.random.default_rng(3)))
    edge *= spread(batch, sums(batch, s * z) / sums(batch, s * edge))
    step = batch.max_step(s, z, 0 * s, edge - z - 0.5 * edge, 1e3)
    assert step >= 0.995
    assert batch.centrality(s, z + 0.999 * step * (0.5 * edge - z)) > 0
    assert batch.centrality(s, z + 1.005 * step * (0.5 * edge - z)) == 0
    assert batch.max_step(s, z, 0 * s, -z, 1e3) == pytest.approx(1, rel=5e-3)


def test_rescaled_cones_are_the_image_under_every_freedom(case):
    batch, s = case.batch, case.s
    freedom = batch.freedom()
    logs = freedom.times(np.random.default_rng(5).uniform(-3, 3, freedom.columns))
    factors, image = np.exp(logs), batch.rescaled(logs)
    assert case.dual_error(factors * image.gradient(factors * s), batch.gradient(s)) < case.rounding
    ones = np.linalg.lstsq(freedom.to_scipy().toarray(), np.ones(batch.rows))[0]
    assert_allclose(freedom.times(ones), 1)
