import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh

from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch


def with_spectrum(rng, spectrum):
    axes = np.linalg.qr(rng.normal(size=(len(spectrum), len(spectrum))))[0]
    return axes * spectrum @ axes.T


@pytest.mark.parametrize("side", [2, 13, 17, 90])
@pytest.mark.parametrize("rates", ["spread", "clustered", "one outlier", "equal"])
def test_the_longest_step_stops_at_the_boundary_or_just_before_it(side, rates):
    rng, batch = np.random.default_rng(side), SemidefiniteBatch(side, 1)
    spectrum = {
        "spread": np.linspace(-3, 40, side),
        "clustered": np.resize([-2, 0], side) + 1e-3 * rng.normal(size=side),
        "one outlier": np.r_[-1.5, rng.uniform(-1, 1, side - 1)],
        "equal": np.full(side, -4.0),
    }[rates]
    root = with_spectrum(rng, np.logspace(0, -3, side))
    S, D = root @ root, root @ with_spectrum(rng, spectrum) @ root
    s, ds = batch.packed(S[None]), batch.packed(D[None])
    share = -eigvalsh(D, S)[0] * batch.max_step(s, s, ds, 0 * ds, 1.0)
    assert 1 - 4e-4 < share < 1 + 1e-8


@pytest.mark.parametrize("side", [5, 60])
@pytest.mark.parametrize("band", [(0.8, 1.2), (1.0, 1.0), (2.0, 2.0), (0.1, 9.0)])
def test_a_revision_pushes_each_eigenvalue_into_the_band(side, band):
    """From S = Z = I the scaling is the identity, and the product after the step is I + dS."""
    rng, batch, (low, high) = np.random.default_rng(0), SemidefiniteBatch(side, 1), band
    product, (identity, _) = with_spectrum(rng, np.linspace(0.3, 3, side)), batch.central_point()
    ds, correction = batch.packed(product[None]) - identity, np.zeros(batch.rows)
    batch.scaling(identity, identity).revise(ds, 0 * ds, 1.0, low, high, correction)
    spectrum, axes = np.linalg.eigh(product)
    push = np.maximum(np.clip(spectrum, low, high) - spectrum, -high)
    assert_allclose(-batch.matrices(correction)[0], axes * push @ axes.T, atol=1e-5)
