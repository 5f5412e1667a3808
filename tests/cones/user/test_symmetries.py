import numpy as np
import pytest

from cvxpy_nonsym import NonnegativeCone, Problem, solve
from tests.cones.barriers import own_batch, pair


@pytest.mark.parametrize(
    ("name", "factors"),
    [("exponential by math", 2), ("power", 2), ("second-order", 1), ("log-determinant", 3)],
)
def test_a_small_cones_independent_units_are_found(name, factors):
    assert own_batch(name, 2).freedom().columns == 2 * factors


@pytest.mark.parametrize("bound", [1e-6, 1e9])
def test_a_logarithm_far_from_one_costs_no_more_than_twice_the_iterations(bound):
    data = [-1, 0], [[-1, 0], [0, 0], [0, -1], [0, 1]], [0, 1, 0, bound]
    own, built_in = (
        solve(Problem(*data, [cone, NonnegativeCone(1)])) for cone in pair("exponential by math")
    )
    assert own.status == "optimal"
    assert own.objective == pytest.approx(-np.log(bound), rel=1e-6)
    assert own.iterations <= 2 * built_in.iterations
