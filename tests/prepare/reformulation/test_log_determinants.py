import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import rel_entr

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.cones.determinant import DeterminantCone
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.prepare.reformulation import log_determinants
from cvxpy_nonsym.prepare.reformulation.log_determinants import fold_log_determinants

SIDE = 5
ROOT = np.random.default_rng(0).normal(size=(SIDE, 2 * SIDE))
C = ROOT @ ROOT.T


@pytest.fixture(autouse=True)
def fold_small_ones_too(monkeypatch):
    monkeypatch.setattr(log_determinants, "SMALLEST_SIDE", SIDE)


def matrix(**attributes):
    return cp.Variable((SIDE, SIDE), **(attributes or {"symmetric": True}))


def likelihood():
    X = matrix(PSD=True)
    return cp.Maximize(cp.log_det(X) - cp.trace(C @ X)), [], -SIDE - np.linalg.slogdet(C)[1]


def in_a_constraint():
    X = matrix()
    least = SIDE * np.linalg.det(C) ** (1 / SIDE)
    return cp.Minimize(cp.trace(C @ X)), [cp.log_det(X) >= 0], least


def two_beside_other_cones():
    X, y = matrix(), cp.Variable()
    objective = cp.log_det(X) + 2 * cp.log_det(C - X) + cp.log(y) - cp.square(y) / 2
    best = 3 * np.linalg.slogdet(C)[1] + SIDE * np.log(4 / 27) - 0.5
    return cp.Maximize(objective), [X + np.eye(SIDE) >> 0], best


def inactive():
    t = cp.Variable()
    return cp.Minimize(t), [t >= 2, cp.log_det(t * np.eye(SIDE)) >= 0], 2


def infeasible():
    X = matrix(PSD=True)
    return cp.Minimize(X[0, 1]), [cp.log_det(X) >= 1, cp.trace(X) <= SIDE], np.inf


def unbounded():
    X = matrix()
    return cp.Maximize(cp.log_det(X) + X[0, 0]), [X[1, 1] == 1], np.inf


def conic(model):
    objective, constraints, best = model()
    return nonsym.from_cvxpy(cp.Problem(objective, constraints)), best


def folded_cones(problem, **settings):
    cones = fold_log_determinants(problem, nonsym.Settings(**settings))[0].cones
    return [cone for cone in cones if cone.rows]


def assert_in_cones(problem, vector, *, dual):
    parts = np.split(vector, np.cumsum([cone.rows for cone in problem.cones]))
    for cone, part in zip(problem.cones, parts, strict=False):
        if isinstance(cone, nonsym.SemidefiniteCone):
            spectra = np.linalg.eigvalsh(SemidefiniteBatch(cone.side, cone.count).matrices(part))
            assert spectra.min() >= -1e-13 * spectra.max()
        elif isinstance(cone, nonsym.ExponentialCone):
            x, y, z = part.reshape(-1, 3).T
            x, y = (x - y, -x) if dual else (x, y)
            assert np.all(x <= -rel_entr(y, z) + 1e-13 * abs(part).max())


@pytest.mark.parametrize("model", [likelihood, in_a_constraint, two_beside_other_cones, inactive])
def test_the_unfolded_solution_is_optimal_for_the_usual_form(model):
    problem, best = conic(model)
    assert any(isinstance(cone, DeterminantCone) for cone in folded_cones(problem))
    result = nonsym.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-6)
    slope = problem.q + (0 if problem.P is None else problem.P @ result.x)
    assert_allclose(problem.A @ result.x + result.s, problem.b, atol=1e-6)
    assert_allclose(problem.A.T @ result.z, slope if problem.maximize else -slope, atol=1e-6)
    assert abs(result.s @ result.z) < 1e-5
    assert_in_cones(problem, result.s, dual=False)
    assert_in_cones(problem, result.z, dual=True)


def test_the_unfolded_certificate_proves_the_usual_form_infeasible():
    problem, _ = conic(infeasible)
    result = nonsym.solve(problem)
    assert result.status == "infeasible"
    assert problem.b @ result.z == pytest.approx(-1)
    assert_allclose(problem.A.T @ result.z, 0, atol=1e-7)
    assert_in_cones(problem, result.z, dual=True)


def test_the_unfolded_ray_is_one_of_the_usual_form():
    problem, _ = conic(unbounded)
    result = nonsym.solve(problem)
    assert result.status == "unbounded"
    assert problem.q @ result.x == pytest.approx(1)
    assert_allclose(problem.A @ result.x + result.s, 0, atol=1e-7)
    assert_in_cones(problem, result.s, dual=False)


def test_a_block_that_the_determinant_implies_is_dropped():
    kinds = [type(cone) for cone in folded_cones(conic(likelihood)[0])]
    assert kinds == [nonsym.ExponentialCone, DeterminantCone]


def test_a_change_to_any_part_of_the_pattern_prevents_the_fold():
    problem, _ = conic(in_a_constraint)
    A, b, q = problem.A.toarray(), problem.b, problem.q
    corner = 1 + np.flatnonzero(np.tril_indices(2 * SIDE)[1] >= SIDE)
    in_pattern = ~np.isin(np.arange(b.size), [0, *corner])
    own_columns = np.flatnonzero(A[in_pattern].any(axis=0))
    changed = [(q, A, b + unit, None) for unit in np.eye(b.size)[in_pattern]]
    for unit in np.eye(q.size)[own_columns]:
        changed += [(q + unit, A, b, None), (q, A, b, np.diag(unit))]
        changed += [(q, A + np.outer(np.eye(b.size)[row], unit), b, None) for row in (0, corner[1])]
    for row in np.eye(b.size)[in_pattern]:
        changed += [(q, A + np.outer(row, q != 0), b, None)]
        changed += [(q, A * (1 + row[:, None]), b, None)] if (row @ A).any() else []
    for q, A, b, P in changed:
        cones = folded_cones(nonsym.Problem(q, A, b, problem.cones, P))
        assert not any(isinstance(cone, DeterminantCone) for cone in cones)


def test_without_presolve_the_usual_form_is_solved():
    cones = folded_cones(conic(likelihood)[0], presolve_enable=False)
    assert not any(isinstance(cone, DeterminantCone) for cone in cones)
