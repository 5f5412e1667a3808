"""The steps that derivatives go through map solutions and changes both ways."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.pipeline import differentiable_model
from cvxpy_nonsym.prepare.units.equilibrate import balanced_units, rescale
from tests.planted import plant
from tests.planted_cones import FAMILIES

pytestmark = pytest.mark.parametrize("seed", range(8))


def prepared(seed):
    """Every kind of cone, with each exponential one stated by its dual: (-y, -x - y, z)."""
    planted = plant(seed, kind="solution", families=list(FAMILIES), scaled=False, degenerate=False)
    given, cones, maps = planted.problem, [], []
    for cone in given.cones:
        is_dual = isinstance(cone, nonsym.ExponentialCone)
        cones.append(nonsym.DualCone(cone) if is_dual else cone)
        maps.append([[0, -1, 0], [-1, -1, 0], [0, 0, 1]] if is_dual else np.eye(cone.rows))
    rows = block_diag(*maps)
    problem = nonsym.Problem(given.q, rows @ given.A, rows @ given.b, cones, given.P)
    model, steps = differentiable_model(problem, np.ones(problem.q.size, bool))
    model, rescaling = rescale(model, balanced_units(model))
    s, z = problem.b - problem.A @ planted.x, np.linalg.solve(rows.T, planted.z)
    solution = Candidate(planted.x, s, z, 1.0)
    return model, steps.then(rescaling), solution


@np.errstate(all="ignore")
def test_a_solution_taken_forward_solves_the_model_and_comes_back(seed):
    model, steps, solution = prepared(seed)
    x, s, z, _ = there = steps.forward(solution)
    assert abs(model.A.times(x) + s - model.b).max() < 1e-9
    assert abs(model.P.times(x) + model.A.transpose_times(z) + model.q).max() < 1e-9
    assert abs(s @ z) < 1e-9
    for back, given in zip(steps.undo(there), solution, strict=True):
        assert back == pytest.approx(given, abs=1e-7)


def test_a_change_goes_forward_by_the_transpose_of_its_way_back(seed):
    (model, steps, solution), rng = prepared(seed), np.random.default_rng(seed)
    dual, primal = rng.normal(size=solution.x.size), rng.normal(size=solution.z.size)
    dx, dz = rng.normal(size=model.q.size), rng.normal(size=model.b.size)
    change = steps.change(dual, primal)
    back_dx, back_dz = change.back(dx, dz)
    assert dual @ back_dx == pytest.approx(model.unit * (change.dual @ dx))
    assert primal @ back_dz == pytest.approx(model.unit * (change.primal @ dz))
