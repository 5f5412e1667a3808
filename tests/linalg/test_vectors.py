import numpy as np
import pytest

from cvxpy_nonsym.linalg.vectors import combine, dot, max_abs


def test_the_arithmetic_agrees_with_numpy_at_every_length_and_alignment():
    rng = np.random.default_rng(0)
    for length in [*range(70), 1001]:
        a, b = rng.normal(size=length + 1)[1:], rng.normal(size=length)
        assert dot(a, b) == pytest.approx(a @ b, abs=1e-12)
        assert max_abs(a) == np.abs(a).max(initial=0)
        np.testing.assert_allclose(combine(a, -0.3, b), a - 0.3 * b, atol=1e-15)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_the_norm_is_nan_wherever_an_entry_is_not_finite(bad):
    for place in range(39):
        assert np.isnan(max_abs(np.where(np.arange(39) == place, bad, 1.0)))


def test_vectors_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="length"):
        dot(np.ones(2), np.ones(3))
    with pytest.raises(ValueError, match="length"):
        combine(np.ones(2), 1, np.ones(3))
