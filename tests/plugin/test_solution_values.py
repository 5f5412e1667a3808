"""An atom has a value on its domain's boundary at the x that NONSYM returned, and only there."""

import gc
import pickle

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.plugin import solution_values

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ZERO = pytest.approx(0, abs=1e-15)


@pytest.fixture
def switched_off():
    """A solved problem whose cost has the term 0 / 0."""
    x, on, fee = cp.Variable(), cp.Variable(boolean=True), cp.Parameter(value=5.0)
    quotient = cp.quad_over_lin(x, on)
    problem = cp.Problem(cp.Minimize(quotient - x + fee * on), [cp.abs(x) <= on])
    problem.solve(solver="NONSYM")
    assert (x.value, on.value) == (0, 0)
    return problem, quotient, x


def test_the_value_holds_at_the_solution_and_after_the_problem_has_gone():
    x, y = cp.Variable(), cp.Variable()
    quotient = cp.quad_over_lin(x, y)
    assert cp.Problem(cp.Minimize(quotient), [x == 0, y == 0]).solve(solver="NONSYM") == ZERO
    gc.collect()
    assert quotient.value == ZERO


def test_elsewhere_the_atom_has_cvxpys_value(switched_off):
    _, quotient, x = switched_off
    assert quotient.value == ZERO
    x.value = 1e-12
    assert quotient.value == np.inf


def test_a_solution_that_is_edited_in_place_is_elsewhere():
    x = cp.Variable(3)
    utility = cp.sum(cp.log(x))
    cp.Problem(cp.Maximize(utility), [cp.sum(x) <= 1]).solve(solver="NONSYM")
    x.value[0] = 0
    assert utility.value == -np.inf


def test_an_atom_outside_the_problem_has_cvxpys_value(switched_off):
    assert cp.log(switched_off[2]).value == -np.inf


def test_nothing_is_stored_on_the_atom(switched_off):
    assert b"cvxpy_nonsym" not in pickle.dumps(switched_off[1])


def test_the_pickle_of_the_solved_problem_has_the_value_too(switched_off):
    assert pickle.loads(pickle.dumps(switched_off[0])).objective.value == ZERO


def test_a_batch_does_not_disturb_it():
    x, y, a = cp.Variable(), cp.Variable(), cp.Parameter(value=1.0)
    quotient, fixed = cp.quad_over_lin(x - 1, y), x == a
    problem = cp.Problem(cp.Minimize(quotient), [fixed, y == a - 1])
    problem.solve(solver="NONSYM")
    assert nonsym.solve_batch(problem, {a: [2.0, 3.0]})[fixed].shape == (2,)
    assert quotient.value == ZERO


def test_the_record_goes_with_the_atom():
    gc.collect()
    before = len(solution_values._POINTS)
    cp.Problem(cp.Maximize(cp.entr(cp.Variable()))).solve(solver="NONSYM")
    gc.collect()
    assert len(solution_values._POINTS) == before


@pytest.mark.parametrize("as_parameter", [False, True])
def test_the_entropy_of_a_constant_pure_state_is_zero(as_parameter):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    state = (basis * [1, 0, -1e-16]) @ basis.T
    state = (state + state.T) / 2
    assert cp.von_neumann_entr(state).value == -np.inf
    given = cp.Parameter((3, 3), symmetric=True, value=state) if as_parameter else state
    t, twice = cp.Variable(), 2 * cp.von_neumann_entr(given)
    problem = cp.Problem(cp.Maximize(t + twice), [t <= 1 + twice])
    assert problem.solve(solver="NONSYM", ignore_dpp=True) == pytest.approx(1)
