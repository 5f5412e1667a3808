import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.linalg import block_diag

from cvxpy_nonsym import ElementarySymmetricCone, HyperbolicCone, Problem, solve
from cvxpy_nonsym.cones.dual import DualBatch
from cvxpy_nonsym.scalings import secant
from tests.algorithms.papers.paths import hessian, relative_spectrum
from tests.cones.barriers import own_batch, random_data, unpacked


def third_symmetric(v):
    return sum(map(math.prod, itertools.combinations(v, 3)))


def test_membership_goes_by_the_roots_and_not_by_the_sign():
    batch, rng = own_batch("determinant", 60), np.random.default_rng(0)
    points = batch.central_point()[0].reshape(60, -1) + 0.6 * rng.standard_normal((60, 10))
    points[::2] *= np.where(rng.random((30, 10)) < 0.3, -3, 1)
    roots = np.array([np.linalg.eigvalsh(unpacked(point)) for point in points])
    inside = roots[:, 0] > 0
    assert inside.any()
    assert np.any(~inside & (roots.prod(axis=1) > 0) & (roots.sum(axis=1) > 0))
    assert np.array_equal(np.isfinite(batch.barrier(points.ravel())), inside)


@pytest.mark.parametrize("multiplicity", [1, 2, 6, 8])
def test_a_step_stops_at_a_multiple_root(multiplicity):
    batch = own_batch("product", 1)
    s, z = batch.central_point()
    ds = np.where(np.arange(8) < multiplicity, -s / 0.7, 0.1)
    assert 0.698 < batch.max_step(s, z, ds, 0 * z, 10.0) <= 0.7


def test_the_polynomials_sign_does_not_matter():
    cone = HyperbolicCone(lambda v: v[1] ** 2 - v[0] ** 2, [1, 0])
    result = solve(Problem([1], [[-1], [0]], [0, -2], [cone]))
    assert result.objective == pytest.approx(2, abs=1e-7)


def test_the_elementary_symmetric_cone_is_that_of_its_polynomial():
    ready, plain = ElementarySymmetricCone(5, 3), HyperbolicCone(third_symmetric, np.ones(5))
    data = random_data(ready, 2, seed=0)
    first, second = (solve(Problem(*data, [cone, cone])) for cone in (ready, plain))
    assert first.status == second.status == "optimal"
    assert first.objective == pytest.approx(second.objective, rel=1e-7)


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (6, 2), (12, 5), (30, 20)])
def test_one_coordinate_among_ones_can_fall_to_the_closed_form(dim, degree):
    """e_k(x, 1, ..., 1) = C(n - 1, k) + x C(n - 1, k - 1)."""
    first = np.eye(dim)[:, :1]
    result = solve(Problem([1], -first, 1 - first.ravel(), [ElementarySymmetricCone(dim, degree)]))
    assert result.status == "optimal"
    assert_allclose(result.x, -(dim - degree) / degree, atol=1e-7)


@pytest.mark.parametrize(
    ("polynomial", "direction", "message"),
    [
        (np.prod, [1, 0, 1], "not inside"),
        (lambda v: v.prod() + v[0], [1, 1, 1], "not homogeneous"),
        (lambda v: v.prod() ** 1.1, [1, 1, 1], "no polynomial"),
        (lambda v: v @ v, [1, 0], "not hyperbolic"),
        (lambda v: v[0] ** 4 - v[0] ** 2 * v[1] ** 2 - v[1] ** 4, [1, 0], "not hyperbolic in this"),
        (np.sum, [1, 1], "whole line"),
    ],
)
def test_a_faulty_polynomial_gets_an_error_that_names_the_fault(polynomial, direction, message):
    with pytest.raises(ValueError, match=message):
        HyperbolicCone(polynomial, direction)


@pytest.mark.parametrize(("dim", "degree"), [(3, 1), (3, 4), (3.0, 2)])
def test_the_degree_lies_between_2_and_the_dimension(dim, degree):
    with pytest.raises(ValueError, match="2 <= degree <= dim"):
        ElementarySymmetricCone(dim, degree)


@pytest.mark.parametrize("spread", [0.1, 1, 4])
def test_theorem_c_1_gives_the_mean_hessian_exactly(spread):
    """On the orthant the mean of 1 / x^2 from a to b is 1 / ab, so the scaling is diag(z / s)."""
    batch = own_batch("product", 2)
    s, z = np.exp(spread * np.random.default_rng(0).uniform(-1, 1, (2, 16)))
    side = secant.sides(batch, s, z)[0]
    side = side._replace(offset=side.point - side.mu / side.partner)  # from the exact shadow
    V = secant.mean_hessian(side, secant.INTEGRAL_NODES)
    assert relative_spectrum(block_diag(*V.mT @ V), np.diag(z / s)) == pytest.approx(1, abs=1e-10)


def test_its_nodes_integrate_every_polynomial_of_degree_below_twice_nu():
    cone, rng = ElementarySymmetricCone(5, 3), np.random.default_rng(0)
    start, end = np.array([-0.6, 1, 1, 1, 1]), rng.uniform(0.1, 3, 5)
    places, shares = cone._batch([cone]).exact_rule(start, start - end)

    def integrand(t):
        return t ** np.arange(6) / third_symmetric(start + t * (end - start)) ** 2

    assert len(places) == 3
    found = sum(share * integrand(t) for (t,), (share,) in zip(places, shares, strict=True))
    assert_allclose(found, quad_vec(integrand, 0, 1, epsrel=1e-12)[0], 1e-10)


def test_the_primal_integral_scaling_solves_over_a_hyperbolicity_cone():
    cone = ElementarySymmetricCone(6, 4)
    problem = Problem(*random_data(cone, 2, seed=1), [cone, cone])
    result = solve(problem, scaling="primal_integral")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(solve(problem).objective, rel=1e-7)


def long_step_excess(batch, seed):
    """By what factor F''(x - th) is at worst outside the bounds of Myklebust and Tunçel's eq. 2."""
    rng, (x, z) = np.random.default_rng(seed), batch.central_point()

    def sigma(h):
        low, high = 0.0, 1e3
        for _ in range(36):
            middle = (low + high) / 2
            inside = np.isfinite(batch.barrier(middle * x - h)).all()
            low, high = (low, middle) if inside else (middle, high)
        return high

    h = rng.standard_normal(x.size)
    h -= x * (h @ z) / (x @ z)
    ahead, behind, excess = sigma(h), sigma(-h), 0
    for t in np.array([0.3, 0.9, 0.99]) / ahead:
        spectrum = relative_spectrum(hessian(batch, x - t * h), hessian(batch, x))
        low, high = (1 + t * behind) ** -2, (1 - t * ahead) ** -2
        excess = max(excess, low / spectrum[0], spectrum[-1] / high)
    return excess


@pytest.mark.parametrize("seed", range(3))
def test_a_hyperbolic_barrier_has_the_long_step_hessian_estimate(seed):
    cone = ElementarySymmetricCone(6, 3)
    assert long_step_excess(cone._batch([cone]), seed) <= 1 + 1e-6
    assert long_step_excess(own_batch("product", 1), seed) == pytest.approx(1, abs=1e-4)


def test_its_conjugate_has_not_since_the_cone_is_not_symmetric():
    cone = ElementarySymmetricCone(4, 3)
    assert long_step_excess(DualBatch(cone._batch([cone])), 0) > 1.01
