import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxpy_nonsym as nonsym
from cvxpy_nonsym import InCone, Problem, solve
from cvxpy_nonsym.cones.dual import DualCone
from tests.cones.barriers import INSIDE, inexact_twin, pair

# Each cone, and a point inside it.
CONES = {
    "zero": lambda: (nonsym.ZeroCone(3), [0, 0, 0]),
    "nonnegative": lambda: (nonsym.NonnegativeCone(4), np.ones(4)),
    "second-order": lambda: (nonsym.SecondOrderCone(3, 2), [1, 0, 0, 1, 0, 0]),
    "semidefinite": lambda: (nonsym.SemidefiniteCone(2), [1, 0, 1]),
    "exponential": lambda: (nonsym.ExponentialCone(2), 2 * INSIDE),
    "power": lambda: (nonsym.PowerCone([0.2, 0.7]), [1, 1, 0, 1, 1, 0]),
    "generalised": lambda: (nonsym.GeneralizedPowerCone([0.2, 0.3, 0.5], 2), [1, 1, 1, 0, 0]),
    "own": lambda: (pair("exponential")[0], INSIDE),
    "inexact": lambda: (inexact_twin(nonsym.PowerCone(0.3), 0.01), [1, 1, 0]),
    "hyperbolic": lambda: (nonsym.HyperbolicCone(np.prod, np.ones(3)), np.ones(3)),
    "elementary": lambda: (nonsym.ElementarySymmetricCone(5, 3), np.ones(5)),
    "dual": lambda: (DualCone(nonsym.ExponentialCone()), INSIDE),
    "dual of own": lambda: (DualCone(pair("power")[0]), [1, 1, 0]),
}


def projection(cone, point, **settings):
    n = point.size
    result = solve(Problem(-point, -np.eye(n), np.zeros(n), [cone], np.eye(n)), **settings)
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize("name", CONES)
def test_a_point_splits_between_a_cone_and_minus_its_dual(name):
    """Moreau's decomposition. Each part is also the other's multiplier."""
    cone, inside = CONES[name]()
    point = np.random.default_rng(1).normal(size=cone.rows) - 0.2 * np.array(inside)
    primal, dual = projection(cone, point), projection(DualCone(cone), -point)
    assert primal.objective + dual.objective == pytest.approx(-point @ point / 2, abs=1e-7)
    assert_allclose([primal.x - dual.x, dual.s, dual.z], [point, primal.z, primal.s], atol=5e-4)


@pytest.mark.parametrize("name", CONES)
def test_a_point_moved_by_its_residual_is_at_least_as_far_as_its_projection(name):
    cone, _ = CONES[name]()
    point = np.random.default_rng(2).normal(size=cone.rows) - 1
    nearest = projection(DualCone(cone), point)
    columns = np.c_[point, nearest.s, 0 * point]
    far, near, origin = InCone(columns, DualCone(cone)).residual
    distance = np.linalg.norm(nearest.x - point)
    assert distance - 1e-6 <= far <= 10 * distance + 1e-9
    assert near < 1e-9
    assert origin == 0


@pytest.mark.parametrize("name", ["product", "product by e_k"])
def test_the_residual_is_the_distance_along_the_central_ray(name):
    own, built_in = pair(name)
    points = np.ones((8, 3))
    points[:2, 1], points[0, 2] = -0.5, -1e-5
    for cone in DualCone(own), DualCone(built_in), DualCone(DualCone(own)):
        assert_allclose(
            InCone(points, cone).residual, 8**0.5 * np.array([0, 0.5, 1e-5]), 1e-4, 1e-12
        )


@pytest.mark.parametrize("side", [0, 1], ids=["own", "built in"])
@pytest.mark.parametrize("algorithm", nonsym.settings.ALGORITHMS)
def test_the_dual_exponential_cone_bounds_an_exponential(side, algorithm):
    """(-1, v, w) is in it when w >= exp(-v - 1)."""
    w, v = cp.Variable(2), np.array([0.5, -2])
    inside = InCone(cp.vstack([-np.ones(2), v, w]), DualCone(pair("exponential")[side]))
    cp.Problem(cp.Minimize(cp.sum(w)), [inside]).solve(solver="NONSYM", algorithm=algorithm)
    least = np.exp(-v - 1)
    assert_allclose(w.value, least, atol=1e-6)
    assert_allclose(inside.dual_value, [(v + 1) * least, least, [1, 1]], atol=1e-3)


@pytest.mark.parametrize("side", [0, 1], ids=["own", "built in"])
def test_certificates_lie_in_the_right_cones(side):
    cones = [DualCone(nonsym.ZeroCone(1)), DualCone(pair("exponential")[side])]
    A = np.array([[1.0], [0], [-1], [0]])
    infeasible = solve(Problem([0], A, [5, 1, 0, 1], cones))
    assert (infeasible.status, infeasible.z[0]) == ("infeasible", 0)
    assert InCone(infeasible.z[1:], pair("exponential")[0]).residual < 1e-12
    assert_allclose([infeasible.z[2], infeasible.z[1] + infeasible.z[3]], [0, -1], atol=1e-7)
    unbounded = solve(Problem([-1], A, [5, -1, 0, 1], cones))
    assert unbounded.status == "unbounded"
    assert_allclose(unbounded.s, [-1, 0, 1, 0], atol=1e-7)


def test_it_is_pickled_as_its_cone_and_refuses_anything_else():
    cone = DualCone(nonsym.PowerCone(0.3))
    assert pickle.loads(pickle.dumps(cone)) == cone
    with pytest.raises(TypeError, match="DualCone needs a cone"):
        DualCone(nonsym.ExponentialCone)


@pytest.mark.parametrize("name", CONES)
def test_cbf_holds_the_dual_of_a_built_in_cone_and_refuses_any_other(name, tmp_path):
    cone, _ = CONES[name]()
    cones = [DualCone(cone), nonsym.PowerCone(0.4), DualCone(cone)]
    n = 2 * cone.rows + 3
    point = np.random.default_rng(3).normal(size=n)
    problem = Problem(-point, -np.eye(n), np.zeros(n), cones, np.eye(n))
    if isinstance(getattr(cone, "cone", cone), nonsym.BarrierCone):
        with pytest.raises(ValueError, match=r"CBF cannot express cones\[0\]"):
            nonsym.write_cbf(problem, tmp_path / "a.cbf")
        return
    nonsym.write_cbf(problem, tmp_path / "a.cbf")
    read = solve(nonsym.read_cbf(tmp_path / "a.cbf"))
    assert read.objective == pytest.approx(solve(problem).objective, abs=1e-6)
