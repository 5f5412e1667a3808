"""The vector logarithm and exponential, in units in the last place of NumPy's."""

import numpy as np
import pytest

from cvxpy_nonsym.linalg.vectors import elementary_functions

RNG = np.random.default_rng(0)
SMALL = RNG.choice([-1, 1], 5001) * 10 ** RNG.uniform(-300, -0.01, 5001)
POWERS = 2.0 ** np.arange(-1021, 1023)


def around(points):
    return np.r_[np.nextafter(points, -np.inf), points, np.nextafter(points, np.inf)]


# Each has its whole range, and the places where its reduction of the argument changes.
ARGUMENTS = {
    np.log: np.r_[10 ** RNG.uniform(-307, 308, 5001), RNG.uniform(0.5, 2, 50001), 1 + SMALL,
                  around(POWERS), around(np.sqrt(2) * POWERS)],
    np.log1p: np.r_[SMALL, RNG.uniform(-1, 3, 50001), 10 ** RNG.uniform(0, 300, 5001), 0],
    np.exp: np.r_[SMALL, RNG.uniform(-700, 700, 50001),
                  around(np.log(2) / 2 * np.arange(-2019, 2020))],
}  # fmt: skip


@pytest.mark.parametrize("row, function", list(enumerate(ARGUMENTS)))
def test_each_function_is_within_two_units_in_the_last_place(row, function):
    x = ARGUMENTS[function]
    expected = function(x)
    assert (
        np.abs(elementary_functions(x)[row] - expected) <= 2 * np.spacing(np.abs(expected))
    ).all()


def test_the_exponential_stays_finite_and_positive_beyond_its_range():
    found = elementary_functions(np.array([-np.inf, -1e4, -701, 701, 1e4, np.inf]))[2]
    np.testing.assert_allclose(found, np.exp([-700, 700]).repeat(3), rtol=1e-15)
