"""The lifted problem is the same problem, and each cut holds on all of its cone."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.integers.domain import Domain
from cvxpy_nonsym.integers.outer.lifting import can_be_lifted, lifted
from cvxpy_nonsym.integers.outer.tangents import Tangents
from tests.integers.models import COSTS, LIMITS, switched

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
WITH_MATRICES = {"determinant", "matrix"}
CONES = {  # each with a map from (u, v, w) to its rows
    "exponential": (nonsym.ExponentialCone(), lambda u, v, w: (w, v, u), np.exp),
    "power": (nonsym.PowerCone([0.4]), lambda u, v, w: (u, v, w), lambda p: abs(p) ** 2.5),
    "square": (nonsym.SecondOrderCone(3), lambda u, v, w: ((u + v) / 2, (u - v) / 2, w), np.square),
}


def relaxed(problem):
    return nonsym.solve(replace(problem, integer=()))


@pytest.mark.parametrize("name", [*COSTS, *LIMITS])
def test_lifting_keeps_the_optimum_with_a_linear_cost_and_cones_of_three_rows(name):
    problem = nonsym.from_cvxpy(switched(name, seed=0))
    assert can_be_lifted(problem) == (name not in WITH_MATRICES)
    if name not in WITH_MATRICES:
        own = lifted(problem, Domain(problem).box)
        curved = [cone for cone in own.cones if cone._row_kind == 0]
        assert own.P is None and all(cone.rows == 3 * cone._count for cone in curved)
        assert relaxed(own).objective == pytest.approx(relaxed(problem).objective, abs=1e-7)


def test_a_singular_quadratic_form_is_lifted_to_its_rank():
    F, x = np.random.default_rng(0).normal(size=(2, 5)), cp.Variable(5, boolean=True)
    problem = nonsym.from_cvxpy(cp.Problem(cp.Minimize(cp.quad_form(x, F.T @ F) - cp.sum(x))))
    own = lifted(problem, Domain(problem).box)
    assert Tangents(own).count == 2
    assert relaxed(own).objective == pytest.approx(relaxed(problem).objective)


@pytest.mark.parametrize("name", CONES)
def test_a_cut_touches_its_cone_along_one_ray_and_holds_on_the_rest(name):
    (cone, rows, f), rng = CONES[name], np.random.default_rng(0)
    tangents = Tangents(nonsym.Problem(np.zeros(3), -np.eye(3), np.zeros(3), [cone]))
    touched = rng.normal(size=5)
    for p in touched:
        tangents.add(np.array([p]), np.array([True]))
    p, v = np.append(touched, rng.normal(0, 2, 200)), rng.uniform(0, 3, 205)
    values = tangents.cuts() @ np.vstack([*rows(v * f(p), v, v * p), np.ones(205)])
    assert values.min() > -1e-12 and values[2:, :5].diagonal() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("name", CONES)
def test_a_multiplier_names_the_point_at_which_it_touches(name):
    cone, rows, f = CONES[name]
    A = np.vstack([np.eye(3)[1:], -np.array(rows(*np.eye(3)))])
    problem = nonsym.Problem([3, 0, 0], A, [2, -1.4, 0, 0, 0], [nonsym.ZeroCone(2), cone])
    result = nonsym.solve(problem)
    assert result.objective == pytest.approx(6 * f(-0.7))
    assert np.ravel(Tangents(problem).of_multiplier(result.z)) == pytest.approx([-0.7, 3])


def test_a_chord_is_exact_at_two_steps_and_holds_at_all_the_others():
    """The square of 2k + 0.5, whose bound is the first variable."""
    A, b = [[-0.5, 0], [-0.5, 0], [0, -2]], [0.5, -0.5, 0.5]
    tangents = Tangents(nonsym.Problem([1, 0], A, b, [nonsym.SecondOrderCone(3)], integer=[1]))
    tangents.add(np.array([3.1]), np.array([True]))
    k = np.arange(-2, 6)
    slack = (tangents.cuts() @ np.array([(2 * k + 0.5) ** 2, k, 1 + 0 * k]))[-1]
    assert slack == pytest.approx(4 * (k - 1) * (k - 2))
