"""The status and the solution are the same in any units."""

from dataclasses import replace

import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from tests.planted import KINDS, Units, plant
from tests.planted_cones import FAMILIES


def with_unique_solution(planted):
    """Add |x - planted.x|^2 / 2 to the objective."""
    return replace(planted, P=planted.P + np.eye(planted.q.size), q=planted.q - planted.x)


def rescaled(planted, what, factor):
    """One factor on b, on the objective, on the first variable, or on the first cone's rows."""
    rows, columns = np.ones(planted.b.size), np.ones(planted.q.size)
    rows[: planted.shapes[0].centre.size] = columns[0] = factor
    value = {"rows": rows, "columns": columns}.get(what, factor)
    return replace(planted, units=planted.units._replace(**{what: value}))


@pytest.mark.parametrize("what", Units._fields)
@pytest.mark.parametrize("family", FAMILIES)
def test_one_factor_leaves_the_solution_as_it_was(family, what):
    planted = plant(1, kind="solution", families=[family], degenerate=False, scaled=False)
    for factor in 1e-6, 1e6:
        scaled = rescaled(with_unique_solution(planted), what, factor)
        result = nonsym.solve(scaled.problem)
        assert scaled.judge(result) == ("solved", "optimal")
        np.testing.assert_allclose(scaled.unscaled(result)[0], planted.x, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_all_factors_at_once_leave_the_status_as_it_was(kind):
    planted = plant(2, kind=kind, families=list(FAMILIES), degenerate=False, scaled=False)
    for seed in range(8):
        scaled = planted.in_random_units(np.random.default_rng(seed))
        assert scaled.judge(nonsym.solve(scaled.problem)) == ("solved", KINDS[kind]), seed


@pytest.mark.parametrize("size", [1e-12, 1e-6, 1e6, 1e12])
def test_the_rows_of_an_exponential_cone_may_differ_in_size(size):
    """Maximise t <= log(x) with x <= size."""
    A = [[-1, 0], [0, 0], [0, -1], [0, 1]]
    cones = [nonsym.ExponentialCone(), nonsym.NonnegativeCone(1)]
    result = nonsym.solve(nonsym.Problem([1, 0], A, [0, 1, 0, size], cones, maximize=True))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [np.log(size), size], rtol=1e-6)
