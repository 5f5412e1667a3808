import math
import pickle
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from cvxpy_nonsym import BarrierCone, Problem, SemidefiniteCone, solve
from tests.cones.barriers import (
    INSIDE,
    PAIRS,
    exponential,
    exponential_by_math,
    exponential_gradient,
    exponential_hessian,
    log_determinant,
    packed_identity,
    pair,
    power,
    random_data,
    unpacked,
)


def assert_matches(own, built_in, count, seed):
    data = random_data(own, count, seed)
    found, expected = (solve(Problem(*data, [cone] * count)) for cone in (own, built_in))
    assert found.status == expected.status == "optimal"
    assert found.objective == pytest.approx(expected.objective, rel=1e-6, abs=1e-6)
    assert found.iterations <= 2 * expected.iterations


@pytest.mark.parametrize("name", PAIRS)
def test_an_own_cone_gives_the_built_in_answer_in_at_most_twice_the_iterations(name):
    own, built_in = pair(name)
    assert_matches(own, built_in, 1 if own.rows > 3 else 3, seed=0)


@pytest.mark.parametrize("name", ["exponential", "power"])
def test_so_do_many_cones_at_once(name):
    assert_matches(*pair(name), count=40, seed=1)


@pytest.mark.parametrize(
    "options",
    [
        {"interior_point": [-1e-9, 1, 1]},
        {"interior_point": [-1e6, 1e-2, 1e4]},
        {"hessian": exponential_hessian},
        {"hessian": lambda v: sp.csr_array(exponential_hessian(v))},
        {"barrier": lambda v: 2.5 * exponential(v) + 1e3},
        {"barrier": lambda v: np.array([exponential(v + 0j)])},
    ],
)
def test_the_answer_does_not_depend_on_how_the_cone_is_given(options):
    cone = BarrierCone(**{"barrier": exponential_by_math, "interior_point": INSIDE} | options)
    assert_matches(cone, pair("exponential")[1], count=2, seed=2)


def test_a_gradient_that_rounding_spoils_near_the_boundary_gives_way_to_differences():
    def gradient(v):
        i, j = np.tril_indices(4)
        return -np.linalg.inv(unpacked(v))[i, j] * np.where(i == j, 1, math.sqrt(2))

    cone = BarrierCone(log_determinant, packed_identity(4), gradient)
    assert_matches(cone, SemidefiniteCone(4), count=1, seed=0)


def test_the_degree_is_worked_out():
    assert BarrierCone(power, [5, 1, 0.5]).degree == 3
    assert BarrierCone(lambda v: -math.log(v[0]), [2]).degree == 1
    assert BarrierCone(lambda v: 1.1 * power(v), [1, 1, 0]).degree == pytest.approx(3.3, rel=1e-12)


def test_the_best_way_of_differentiating_that_works_is_chosen():
    names = "exponential", "exponential by math", "exponential with gradient", "second-order"
    ways = [pair(name)[0].derivatives for name in (*names, "exponential with hessian")]
    assert ways == ["taylor", "differences", "gradient", "taylor", "hessian"]


def test_a_barrier_that_hides_its_errors_is_not_taken_for_a_constant():
    def guarded(v):
        try:
            return exponential_by_math(v)
        except Exception:
            return math.inf

    assert BarrierCone(guarded, INSIDE).derivatives == "differences"


def test_a_half_line_is_a_cone():
    cone = BarrierCone(lambda v: -np.log(-v[0]), [-2])
    assert solve(Problem([1], [[1]], [3], [cone])).objective == pytest.approx(3, abs=1e-7)


def test_a_barrier_that_writes_to_its_argument_changes_nothing():
    def destructive(v):
        v *= 2
        return exponential(v)

    point = np.array(INSIDE, float)
    assert_matches(BarrierCone(destructive, point), pair("exponential")[1], count=1, seed=3)
    assert point.tolist() == INSIDE


def test_a_problem_with_an_own_cone_can_be_pickled():
    cone = BarrierCone(partial(power, a=0.6), [1, 1, 0])
    problem = Problem(*random_data(cone, 2, seed=4), [cone, cone])
    assert_allclose(solve(pickle.loads(pickle.dumps(problem))).x, solve(problem).x, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"barrier": lambda v: exponential(v) + v[1]}, "not logarithmically homogeneous"),
        ({"barrier": lambda v: exponential(v) + (v[1] - v[2]) ** 2}, "not logarithmically homog"),
        ({"barrier": lambda v: -np.log(4 - v @ v)}, "not logarithmically homogeneous"),
        ({"barrier": lambda v: -exponential(v)}, "not logarithmically homogeneous"),
        ({"barrier": lambda v: 0.0}, "not logarithmically homogeneous"),
        ({"barrier": lambda v: -np.log(v[1:]).sum()}, "no whole line"),
        ({"barrier": lambda v: -np.log([v[1] - v[0], v[2] + v[1]]).sum()}, "no whole line"),
        ({"barrier": lambda v: -np.log(v @ v)}, "not strictly convex"),
        ({"barrier": lambda v: -np.log(-v.prod())}, "set that is not convex"),
        ({"barrier": lambda v: -np.log(abs(v))}, "must return one number"),
        ({"barrier": lambda v: None}, "must return one number, not None"),
        ({"gradient": lambda v: -exponential_gradient(v)}, "the gradient is wrong"),
        ({"gradient": lambda v: exponential_gradient(v) * [1, 1.001, 1]}, "the gradient is wrong"),
        ({"gradient": lambda v: exponential_gradient(v[[0, 2, 1]])}, "the gradient is wrong"),
        ({"gradient": lambda v: v * np.nan}, "the gradient is wrong"),
        ({"gradient": lambda v: v[:2]}, r"shape \(3,\), not shape \(2,\)"),
        ({"hessian": lambda v: exponential_hessian(v) + np.diag(v**-2) / 100}, "hessian is wrong"),
        ({"interior_point": [1, 1, 1]}, "not inside the cone"),
        ({"interior_point": [0, 1, 1]}, "not inside the cone"),
        ({"interior_point": [1, 1, 1], "barrier": exponential_by_math}, "not be inside the cone"),
        ({"interior_point": [-1, np.nan, 1]}, r"interior_point\[1\] is not finite"),
        ({"interior_point": np.eye(3)}, "must be a vector"),
    ],
)
def test_a_faulty_cone_gets_an_error_that_names_the_fault(options, message):
    with pytest.raises(ValueError, match=message):
        BarrierCone(**{"barrier": exponential, "interior_point": INSIDE} | options)


def test_swapped_arguments_are_a_type_error():
    with pytest.raises(TypeError, match="interior_point must hold real numbers"):
        BarrierCone(INSIDE, exponential)
