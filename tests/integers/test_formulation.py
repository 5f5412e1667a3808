"""The searched problem has the caller's integer points, and a relaxation that is no weaker."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.integers.domain import Box, Domain
from cvxpy_nonsym.integers.fixing import with_integers_fixed
from cvxpy_nonsym.integers.formulation import formulate
from cvxpy_nonsym.integers.proofs import proven_bound, proves_infeasible
from cvxpy_nonsym.integers.squares import separable_part
from cvxpy_nonsym.prepare.reformulation.arrange import arrange
from tests.integers.models import COSTS, LIMITS, switched


def relaxed_optimum(problem):
    searched, _, box, scale, _ = formulate(problem, strengthen=True)
    chosen = sp.eye_array(searched.q.size, format="csr")[searched.integer]
    lower, upper = box.of(searched.integer)
    A, b = sp.vstack([searched.A, -chosen, chosen]), np.r_[searched.b, -lower, upper]
    cones = [*searched.cones, nonsym.NonnegativeCone(2 * lower.size)]
    relaxed = replace(searched, A=A, b=b, cones=cones, integer=())
    return scale.callers(nonsym.solve(relaxed).objective)


@pytest.mark.parametrize("name", [*COSTS, *LIMITS])
def test_each_assignment_keeps_its_value(name):
    problem = nonsym.from_cvxpy(switched(name, seed=1))
    searched, sign = formulate(problem, strengthen=True).problem, -1 if problem.maximize else 1
    for y in [1, 0, 0, 1], [0, 1, 1, 0]:  # two switches are on, whichever value that is
        values = []
        for own in problem, searched:
            x = np.zeros(own.q.size)
            x[own.integer] = y
            values.append(nonsym.solve(with_integers_fixed(own, x)).objective)
        assert sign * values[0] == pytest.approx(values[1], abs=1e-6)


@pytest.mark.parametrize("off", [0, 1])
@pytest.mark.parametrize(
    "cost",
    [cp.square, cp.exp, lambda x: cp.power(x, 1.5, approx=False), lambda x: -4 * cp.log(1 + x)],
)
def test_one_switch_gets_its_convex_hull(cost, off):
    """So the relaxation's optimum is the integer one, which the big M alone is far from."""
    x, y = cp.Variable(), cp.Variable(boolean=True)
    on = 1 - y if off else y
    slope = 2 if cost(cp.Constant(1)).value < 0 else -3
    problem = cp.Problem(cp.Minimize(cost(x) + slope * x + 0.2 * on), [x >= 0, x <= 50 * on])
    optimum, conic = problem.solve(solver="NONSYM"), nonsym.from_cvxpy(problem)
    assert relaxed_optimum(conic) == pytest.approx(optimum, abs=1e-6)
    assert nonsym.solve(replace(conic, integer=())).objective < optimum - 0.15


def test_a_big_m_shrinks_to_the_largest_value():
    x, y = cp.Variable(), cp.Variable(boolean=True)
    problem = cp.Problem(cp.Minimize(3 * y - x), [x <= 1e6 * y, x <= 5])
    assert relaxed_optimum(nonsym.from_cvxpy(problem)) == pytest.approx(-2)


def test_the_separable_part_leaves_a_matrix_that_is_only_just_semidefinite():
    F, is_switched = np.random.default_rng(0).normal(size=(20, 6)), np.arange(6) != 2
    diagonal = separable_part(sp.csc_array(F.T @ F), is_switched)
    assert ((diagonal > 0) == is_switched).all()
    least = [np.linalg.eigvalsh(F.T @ F - share * np.diag(diagonal))[0] for share in (1, 1.05)]
    assert least[0] > 0 > least[1]


@pytest.mark.parametrize("seed", range(20))
def test_propagation_keeps_every_integer_point(seed):
    rng = np.random.default_rng(seed)
    A = np.vstack([rng.integers(-3, 4, (3, 3)) / 10, np.eye(3), -np.eye(3)])
    b = np.r_[rng.integers(-4, 3, 3) / 10, np.full(6, 3)]
    box = Domain(
        nonsym.Problem(np.zeros(3), A, b, [nonsym.NonnegativeCone(9)], integer=range(3))
    ).box
    points = np.mgrid[-3:4, -3:4, -3:4].reshape(3, -1).T
    points = points[(points @ A.T <= b + 1e-12).all(axis=1)]
    assert ((box.lower <= points) & (points <= box.upper)).all() if box else not points.size


def test_any_multiplier_proves_a_true_bound():
    rng, box = np.random.default_rng(0), Box(np.zeros(3), np.ones(3))
    A, b = np.vstack([rng.normal(size=(2, 3)), np.eye(3), -np.eye(3)]), np.r_[np.ones(5), 0, 0, 0]
    problem = nonsym.Problem(rng.normal(size=3), A, b, [nonsym.NonnegativeCone(8)], np.eye(3))
    best, model = nonsym.solve(problem), arrange(problem)[0]

    def bound(box, x, z):
        return proven_bound(model, box, x, z, np.ones(3), 1, 1e-8)

    assert bound(box, best.x, best.z) == pytest.approx(best.objective)
    for size in np.logspace(-6, 0, 30):
        x, z = best.x + size * rng.normal(size=3), abs(best.z + size * rng.normal(size=8))
        assert -np.inf < bound(box, x, z) <= best.objective + 1e-9
        assert not proves_infeasible(model, box, z)
    assert bound(Box(box.lower - np.inf, box.upper + np.inf), x, z) == -np.inf


def test_the_objective_has_a_step_only_if_all_its_terms_have_one():
    def step(q, integer):
        problem = nonsym.Problem(q, np.zeros((0, 2)), [], [], integer=integer)
        return formulate(problem, strengthen=True).step

    assert [
        step([4, -6], [0, 1]),
        step([4, 0], [0]),
        step([4, 6], [0]),
        step([4, 0.5], [0, 1]),
    ] == [2, 4, 0, 0.5]
