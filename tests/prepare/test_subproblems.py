import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.prepare.subproblems import directions_only


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1, 1e-6, 1e-10, 1e-14])
def test_a_curved_variable_gives_no_ray_in_any_units(unit):
    """x1 + x2 = 0 leaves one direction, along which the cost falls at first."""
    units = np.array([1, unit, unit])
    P = np.array([[1, 0, 0], [0, 1, -1], [0, -1, 1]]) * np.outer(units, units) / unit
    problem = nonsym.Problem([0, 1, 0], [[0, 1, 1]], [0], [nonsym.ZeroCone(1)], P=P)
    assert nonsym.solve(directions_only(problem)[0]).status == "optimal"
