import numpy as np
import pytest

import cvxpy_nonsym as nonsym


def one_row_beside_a_bound(cone, b):
    """Minimise x subject to x >= 1 and x + s = b."""
    return nonsym.solve(
        nonsym.Problem([1], [[-1], [1]], [-1, b], [nonsym.NonnegativeCone(1), cone])
    )


def test_an_infinite_bound_has_infinite_slack_and_no_multiplier():
    result = one_row_beside_a_bound(nonsym.NonnegativeCone(1), np.inf)
    assert result.objective == pytest.approx(1)
    assert (result.s[1], result.z[1]) == (np.inf, 0)


@pytest.mark.parametrize("presolve", [True, False])
def test_an_infinite_bound_has_no_part_in_a_certificate(presolve):
    problem = nonsym.Problem([1], [[1], [1], [-1]], [np.inf, -2, 1], [nonsym.NonnegativeCone(3)])
    result = nonsym.solve(problem, presolve_enable=presolve)
    assert result.status == "infeasible" and result.z[0] == 0
    assert result.z[1:] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("cone", "b"),
    [
        (nonsym.NonnegativeCone(1), -np.inf),
        (nonsym.ZeroCone(1), np.inf),
        (nonsym.ZeroCone(1), -np.inf),
    ],
)
def test_a_row_that_no_number_meets_is_its_own_certificate(cone, b):
    result = one_row_beside_a_bound(cone, b)
    assert result.status == "infeasible"
    assert result.z[0] == 0 and result.z[1] * b < 0


def test_an_infinite_bound_does_not_stop_a_ray():
    result = nonsym.solve(nonsym.Problem([-1], [[1]], [np.inf], [nonsym.NonnegativeCone(1)]))
    assert result.status == "unbounded" and result.x[0] == pytest.approx(1)


def test_an_infinity_in_a_nonlinear_cone_is_refused_by_its_row():
    problem = nonsym.Problem([1], [[1], [0], [0]], [0, 1, np.inf], [nonsym.ExponentialCone()])
    with pytest.raises(ValueError, match=r"b\[2\] is infinite"):
        nonsym.solve(problem)
