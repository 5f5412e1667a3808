"""The facts that hold for the projector of every batch that has one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cvxpy_nonsym.kkt.weights import weighted
from tests.cones.test_generic import BATCHES

PROJECTABLE = [
    name for name, make in BATCHES.items() if "own" not in name and make().has_projection
]
pytestmark = pytest.mark.parametrize("name", PROJECTABLE)


def projected(batch, v, rho=1.0, projector=None):
    projector, s, z = projector or batch.projector(rho), v.copy(), np.zeros(v.size)
    projector.project(s, z)
    return s, z, projector


def by_cone(batch, values):
    return np.add.reduceat(values, batch.starts[:-1])


def assert_is_decomposition(batch, v, s, z, rho=1.0):
    """Moreau's theorem: only the projection has all these properties."""
    size = np.repeat(np.maximum.reduceat(abs(v), batch.starts[:-1]), np.diff(batch.starts))
    size[size == 0] = 1
    v, s, z = v / size, s / size, rho * z / size
    assert_allclose(s - z, v, rtol=0, atol=2e-14)
    assert_allclose(by_cone(batch, s * z), 0, atol=2e-14)
    inside_s, inside_z = batch.central_point()
    assert batch.centrality(s + 1e-11 * inside_s, inside_z) > 0
    assert batch.centrality(inside_s, z + 1e-11 * inside_z) > 0


@pytest.mark.parametrize("rho", [1, 1e-4])
def test_the_parts_are_in_their_cones_and_complementary(name, rho):
    batch, rng = BATCHES[name](), np.random.default_rng(0)
    for v in rng.normal(size=(100, batch.rows)):
        assert_is_decomposition(batch, v, *projected(batch, v, rho)[:2], rho)


@pytest.mark.parametrize("decades", [3, 20, 140])
def test_so_they_are_for_entries_of_any_sizes_and_for_zeros(name, decades):
    batch, rng = BATCHES[name](), np.random.default_rng(decades)
    for v in rng.normal(size=(300, batch.rows)):
        v *= 10 ** rng.uniform(-decades, decades, v.size) * (rng.random(v.size) < 0.9)
        assert_is_decomposition(batch, v, *projected(batch, v)[:2])


def test_a_projected_pair_stays_where_it_is(name):
    batch, rng = BATCHES[name](), np.random.default_rng(1)
    projector = batch.projector(1.0)
    for v in rng.normal(size=(50, batch.rows)):
        s, z, _ = projected(batch, v, projector=projector)
        again = s.copy(), z.copy()
        projector.project(*again)
        assert_allclose(again, (s, z), atol=1e-11 * max(1, abs(z).max()))


def test_the_split_is_the_derivative_and_the_weight_relates_its_parts(name):
    batch, rng, h = BATCHES[name](), np.random.default_rng(2), 1e-9
    for v, ds, dz in rng.normal(size=(20, 3, batch.rows)):
        s, z, projector = projected(batch, v)
        projector.split(ds, dz)
        weight = projector.weight(1e-12)
        assert type(weight) is type(batch.scaling(*batch.central_point()).weight)
        # In this norm, a stiffness of 1e12 does not magnify the rounding of ds.
        W = np.array([weighted(weight, unit) for unit in np.eye(batch.rows)])
        assert_allclose(np.linalg.solve(np.eye(batch.rows) + W, dz + W @ ds), 0, atol=0.03)
        moved = s + h * ds, z + h * dz
        projector.project(*moved)
        assert_allclose(np.subtract(moved, (s, z)) / h, (ds, dz), rtol=1e-3, atol=1e-3)
