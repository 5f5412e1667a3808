import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.prepare.pipeline import prepare
from cvxpy_nonsym.prepare.units.equilibrate import balanced_units, fitted_units, rescale
from tests.planted import plant

SETTINGS = nonsym.Settings(presolve_enable=False)


def fitted(problem):
    model = prepare(problem, SETTINGS).model
    return rescale(model, fitted_units(model))[0]


def logs(problem):
    model = fitted(problem)
    entries = np.r_[model.A.data, model.b, model.q, model.P.data]
    return np.log10(np.abs(entries[entries != 0]))


@pytest.mark.parametrize("seed", range(5))
def test_the_fitted_model_hardly_depends_on_the_callers_units(seed):
    families = ["zero", "nonnegative", "exponential", "power"]
    planted = plant(seed, kind="solution", families=families, degenerate=False, scaled=False)
    rescaled = planted.in_random_units(np.random.default_rng(seed))
    assert np.median(np.abs(logs(planted.problem) - logs(rescaled.problem))) < 0.2


@pytest.mark.parametrize("budget", [1e-12, 1, 1e12])
def test_the_argument_of_a_logarithm_gets_a_unit_of_its_own(budget):
    A = [[0, 1], [-1, 0], [0, 0], [0, -1]]  # t <= log x and x <= budget
    cones = [nonsym.NonnegativeCone(1), nonsym.ExponentialCone()]
    problem = nonsym.Problem([-1, 0], A, [budget, 0, 1, 0], cones)
    assert np.abs(logs(problem)).max() < 1
    assert nonsym.solve(problem).x == pytest.approx([np.log(budget), budget], rel=1e-6, abs=1e-7)


def test_rounding_noise_in_b_does_not_set_the_unit():
    n = 40  # x[k + 1] = x[k] + noise, from x[0] = 5
    b = np.r_[5, np.full(n - 1, 1e-16)]
    problem = nonsym.Problem(np.ones(n), np.eye(n) - np.eye(n, k=-1), b, [nonsym.ZeroCone(n)])
    model = fitted(problem)
    assert 0.01 < np.abs(np.linalg.solve(model.A.to_scipy().toarray(), model.b)).max() < 100


@pytest.mark.parametrize("columns", [3, 50])
def test_balancing_evens_out_the_largest_entries_whatever_the_tails(columns):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, columns)) * 10 ** rng.uniform(-2, 2, (30, 1))
    units = []
    for tail in 0, 1e-30:
        A[::2, 0] = tail
        problem = nonsym.Problem(np.ones(columns), A, np.ones(30), [nonsym.NonnegativeCone(30)])
        model = prepare(problem, SETTINGS).model
        units.append(balanced_units(model))
        scaled = abs(rescale(model, units[-1])[0].A.to_scipy().toarray())
        assert np.abs(np.log(np.r_[scaled.max(axis=0), scaled.max(axis=1)])).max() < np.log(2)
    np.testing.assert_array_equal(units[0].rows, units[1].rows)
