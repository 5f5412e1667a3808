"""Answers against the enumeration of all assignments, and statuses against what is known."""

import math

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.integers import search
from tests.integers.models import COSTS, LIMITS, assert_right, enumerated, lattice, switched


@pytest.mark.parametrize(("seed", "big_m"), [(0, 3.0), (2, 1e6)])
@pytest.mark.parametrize("name", [*COSTS, *LIMITS])
def test_a_switched_model_has_the_optimum_of_its_best_assignment(name, seed, big_m):
    problem = nonsym.from_cvxpy(switched(name, seed, big_m))
    assert_right(problem, enumerated(problem))


@pytest.mark.parametrize("seed", range(4))
def test_general_integers_have_the_optimum_of_their_best_assignment(seed):
    problem = nonsym.from_cvxpy(lattice(seed))
    optimum = enumerated(problem, range(-1, 3))
    assert_right(problem, optimum)
    assert_right(problem, optimum, presolve_enable=False, mip_rel_gap=0)


def solved(cost, *constraints, **options):
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    problem.solve(solver="NONSYM", **options)
    return problem


def test_a_big_m_leaks_nothing():
    x, y = cp.Variable(), cp.Variable(boolean=True)
    for presolve in True, False:
        solved(0.9 * y + cp.square(x - 1), cp.abs(x) <= 1e6 * y, presolve_enable=presolve)
        assert (y.value, x.value) == (1, pytest.approx(1))
    assert solved(2 * y + cp.square(x - 1), cp.abs(x) <= 1e6 * y).value == pytest.approx(1)
    assert (y.value, x.value) == (0, pytest.approx(0, abs=1e-8))


def test_jobs_in_sequence_under_a_big_m_go_shortest_first():
    """Ten of the booleans are never used."""
    length, start = np.array([2.0, 2.9, 1.3, 2.8]), cp.Variable(4, nonneg=True)
    end, later, rows = start + length, cp.Variable((4, 4), boolean=True), []
    for i, j in zip(*np.tril_indices(4, -1), strict=True):
        rows += [
            end[i] <= start[j] + 1e6 * later[i, j],
            end[j] <= start[i] + 1e6 * (1 - later[i, j]),
        ]
    problem = solved(cp.sum_squares(end), *rows, mip_max_nodes=127)  # a whole tree over six
    assert problem.status == "optimal"
    assert problem.value == pytest.approx((np.sort(length).cumsum() ** 2).sum())


def test_a_point_on_the_boundary_counts_as_feasible():
    k, y = cp.Variable(2, integer=True), cp.Variable(3, boolean=True)
    assert solved(-3 * k[0] - 4 * k[1], cp.norm(k) <= 5).value == -25
    assert solved(-cp.sum(y), [0.1, 0.2, 0.4] @ y <= 0.3).value == -2


def test_entries_can_be_whole_by_index():
    x = cp.Variable(4, integer=([0, 2],), boolean=([1],))
    solved(cp.sum_squares(x - 2.7))
    assert x.value == pytest.approx([3, 1, 3, 2.7])


def test_integers_need_no_bounds():
    k = cp.Variable(2, integer=True)
    solved(cp.sum_squares(np.array([[1, 2], [3, 5]]) @ k - [1000.3, 7.7]))
    assert k.value.tolist() == [-4984, 2992]  # the matrix is unimodular, and maps it to (1000, 8)


def test_a_users_cone_takes_integers():
    k = cp.Variable(3, integer=True)
    inside = nonsym.InCone(k - 0.5, nonsym.ElementarySymmetricCone(3, 2))
    points = np.mgrid[-3:5, -3:5, -3:5].reshape(3, -1).T - 0.5
    holds = (points.sum(axis=1) >= 0) & ((points * np.roll(points, 1, axis=1)).sum(axis=1) >= 0)
    target = np.array([-2.2, 0.4, 1.3])
    least = ((points[holds] + 0.5 - target) ** 2).sum(axis=1).min()
    assert solved(cp.sum_squares(k - target), inside).value == pytest.approx(least)


def test_a_geometric_program_keeps_its_integers_whole_for_each_value_of_a_parameter():
    n, a = cp.Variable(2, pos=True, integer=True, bounds=[1, 12]), cp.Parameter(pos=True)
    problem = cp.Problem(cp.Minimize(a / cp.prod(n) + n[0] + 2.5 * n[1]))
    i, j = np.mgrid[1:13, 1:13]
    for a.value in 50, 500:
        least = (a.value / (i * j) + i + 2.5 * j).min()
        assert problem.solve(solver="NONSYM", gp=True) == pytest.approx(least, rel=1e-12)


def test_an_integer_of_a_geometric_program_needs_an_upper_bound():
    n = cp.Variable(pos=True, integer=True, name="n")
    assert solved(n, n >= 2.5, n <= 9, gp=True).value == 3
    with pytest.raises(cp.SolverError, match="variable n needs bounds"):
        solved(n, n >= 2.5, gp=True)


def test_only_an_infeasible_relaxation_has_a_certificate():
    k = cp.Variable(2, integer=True)
    result = solved(0, cp.norm(k - 0.5) <= 0.6).solver_stats.extra_stats
    assert result.status == "infeasible" and np.isnan(result.z).all()
    problem = nonsym.from_cvxpy(cp.Problem(cp.Minimize(0), [cp.norm(k) <= 1, k[0] >= 2]))
    z = nonsym.solve(problem).z
    assert (problem.b @ z, abs(problem.A.T @ z).max()) == pytest.approx((-1, 0), abs=1e-9)


def test_an_unbounded_problem_has_a_ray_of_whole_steps():
    k = cp.Variable(2, integer=True)
    result = solved(-k[0], 2 * k[0] == 3 * k[1]).solver_stats.extra_stats
    assert result.status == "unbounded"
    assert result.x[0] > 0 and result.x[0] % 3 == 0 and 2 * result.x[0] == 3 * result.x[1]


def test_an_unbounded_relaxation_may_hold_no_integer_point():
    k, x = cp.Variable(2, integer=True), cp.Variable()
    assert solved(-x, x >= k[0], cp.norm(k - 0.5) <= 0.6).status == "infeasible"


def test_a_search_that_cannot_end_asks_for_bounds(monkeypatch):
    monkeypatch.setattr(search, "MOST_IDLE_BRANCHINGS", 30)
    k = cp.Variable(2, integer=True)
    with pytest.raises(cp.SolverError, match="finite bounds"):
        solved(0, 2 * k[0] - 2 * k[1] == 1)
    with pytest.raises(cp.SolverError, match="no ray of whole steps"):
        solved(-k[0], cp.norm(cp.hstack([k[1], k[1]])) <= k[0], k[0] <= 2**0.5 * k[1])
    endless = nonsym.solve(nonsym.from_cvxpy(cp.Problem(cp.Maximize(cp.log(k[0])), [k[1] == 0])))
    assert (endless.status, endless.bound) == ("user_limit", math.inf)


def test_a_root_that_grows_without_limit_ends_the_search_at_once():
    x, on = cp.Variable(), cp.Variable(30, boolean=True)
    with pytest.raises(cp.SolverError, match="without limit"):
        solved(-cp.sqrt(x) - np.linspace(1, 2, 30) @ on, cp.sum(on) <= 9, mip_max_nodes=5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_design_needs_as_many_runs_as_coefficients():
    V, runs = np.vander([-1, 0, 0.5, 1], 3), cp.Variable(4, integer=True)
    cost = -cp.log_det(V.T @ cp.diag(runs) @ V)
    assert solved(cost, runs >= 0, cp.sum(runs) <= 2).status == "infeasible_inaccurate"
    assert solved(cost, runs >= 0, cp.sum(runs) <= 3).value == pytest.approx(-np.log(4))


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_a_rest_position_survives_being_rounded_into_a_big_m(seed, presolve):
    """To stay at rest is cheapest, though c + M may have lost the last digits of c."""
    rest, x, stays = (
        np.random.default_rng(seed).random(4),
        cp.Variable(4),
        cp.Variable(4, boolean=True),
    )
    rows = x >= rest, x - rest <= 3e6 * (1 - stays), cp.norm(x) <= 9
    value = solved(cp.sum_squares(x) - cp.sum(stays), *rows, presolve_enable=presolve).value
    assert value == pytest.approx(rest @ rest - 4)
