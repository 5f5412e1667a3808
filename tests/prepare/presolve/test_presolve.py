import cvxpy as cp
import numpy as np
import pytest
from scipy import special

import cvxpy_nonsym as nonsym
from cvxpy_nonsym import (
    ExponentialCone,
    NonnegativeCone,
    PowerCone,
    Problem,
    SecondOrderCone,
    SemidefiniteCone,
    ZeroCone,
)
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.pipeline import prepare
from cvxpy_nonsym.prepare.presolve.rounds import presolve
from cvxpy_nonsym.prepare.step import UNCHANGED
from tests.planted import plant
from tests.planted_cones import Exponential, Nonnegative, Power, SecondOrder, Zero

DENSE = [1.0, 2, 3], [3.0, 1, 2], [2.0, 3, 1]  # inequalities that no rule can touch


def linear(q, equalities=(), inequalities=(), P=None):
    """Each row is its coefficients and then its b."""
    rows = np.array([*equalities, *inequalities], float).reshape(-1, len(q) + 1)
    cones = [ZeroCone(len(equalities)), NonnegativeCone(len(inequalities))]
    return Problem(q, rows[:, :-1], rows[:, -1], cones, P)


def reduced(problem):
    return prepare(problem, nonsym.Settings()).model


def shape(problem):
    """The equalities, other rows and variables that presolve leaves."""
    model = reduced(problem)
    return model.cones.equalities, model.b.size - model.cones.equalities, model.q.size


def solved(problem):
    """The result, once the optimality conditions have been checked on the problem as stated."""
    result = nonsym.solve(problem)
    assert result.status == "optimal"
    x, s, z = result.x, result.s, result.z
    Px = 0 if problem.P is None else problem.P @ x
    np.testing.assert_allclose(problem.A @ x + s, problem.b, atol=1e-6)
    np.testing.assert_allclose(Px + problem.q + z @ problem.A, 0, atol=1e-6)
    assert abs(s @ z) < 1e-6
    signed = np.repeat(
        [isinstance(cone, NonnegativeCone) for cone in problem.cones],
        [cone.rows for cone in problem.cones],
    )
    assert (s[signed] >= 0).all() and (z[signed] >= 0).all()
    return result


def refuted(problem):
    assert shape(problem) == (0, 1, 0)
    result = nonsym.solve(problem)
    assert result.status == "infeasible" and result.iterations <= 2
    np.testing.assert_allclose(result.z @ problem.A, 0, atol=1e-9)
    assert problem.b @ result.z == pytest.approx(-1)
    return result.z


def projection(equalities=(), inequalities=()):
    """The point nearest (3, 3, 3) that meets the rows."""
    return linear([-3, -3, -3], equalities, inequalities, np.eye(3))


def test_a_model_with_nothing_to_remove_comes_back_as_it_is():
    problem = projection(inequalities=[[*row, 1] for row in DENSE])
    model = prepare(problem, nonsym.Settings(presolve_enable=False)).model
    same, steps = presolve(model)
    assert same is model and steps == [UNCHANGED]


# The equalities, the inequalities, the shape that is left, and the solution.
REDUCIBLE = {
    "empty": ([[0, 0, 0, 0]], [[0, 0, 0, 0], [0, 0, 0, 5]], (0, 0, 3), [3, 3, 3]),
    "twice": ([[1, 1, 1, 3], [-0.1, -0.1, -0.1, -0.3]], [], (1, 0, 3), [1, 1, 1]),
    "looser": ([], [[1, 1, 1, 6], [2, 2, 2, 6], [3, 3, 3, 30]], (0, 1, 3), [1, 1, 1]),
    "implied": ([[1, 1, 1, 3]], [[1, 1, 1, 4], [-1, -1, -1, -3]], (1, 0, 3), [1, 1, 1]),
    "pair from above": ([], [[1, 1, 1, 3], [-2, -2, -2, -6]], (1, 0, 3), [1, 1, 1]),
    "pair from below": ([], [[1, 1, 1, 12], [-2, -2, -2, -24]], (1, 0, 3), [4, 4, 4]),
    "range": ([], [[1, 1, 1, 6], [-1, -1, -1, -3]], (0, 2, 3), [2, 2, 2]),
    "fixed": ([[0, 2, 0, 10]], [], (0, 0, 2), [3, 5, 3]),
    "equal bounds": ([], [[2, 0, 0, 2], [-1, 0, 0, -1]], (0, 0, 2), [1, 3, 3]),
    "looser bound": ([], [[1, 0, 0, 2], [2, 0, 0, 2]], (0, 1, 3), [1, 3, 3]),
    "chain": ([[0, 1, 1, 3], [1, 1, 0, 2], [1, 0, 0, 1]], [], (0, 0, 0), [1, 1, 2]),
    "forcing": ([], [[1, 2, 0, 3], [-1, 0, 0, -1], [0, -1, 0, -1]], (0, 0, 1), [1, 1, 3]),
    "forcing equality": ([[1, 2, 0, 3]], [[1, 0, 0, 1], [0, 1, 0, 1]], (0, 0, 1), [1, 1, 3]),
    "never binding": ([], [[1, 2, 0, 9], [1, 0, 0, 1], [0, 1, 0, 1]], (0, 2, 3), [1, 1, 3]),
}


@pytest.mark.parametrize("name", REDUCIBLE)
def test_linear_rows_are_removed_and_their_multipliers_restored(name):
    equalities, inequalities, left, x = REDUCIBLE[name]
    problem = projection(equalities, inequalities)
    assert shape(problem) == left
    np.testing.assert_allclose(solved(problem).x, x, atol=1e-6)


@pytest.mark.parametrize(
    ("equalities", "inequalities"),
    [
        ([[0, 0, 0, 1]], []),
        ([], [[0, 0, 0, -1]]),
        ([[1, 1, 1, 3], [2, 2, 2, 7]], []),
        ([[1, 1, 1, 3], [2, 2, 2, 5]], []),
        ([[1, 1, 1, 3]], [[1, 1, 1, 2]]),
        ([], [[1, 1, 1, 3], [-1, -1, -1, -4]]),
        ([], [[1, 0, 0, 1], [-1, 0, 0, -2]]),
        ([[1, 0, 0, 1], [1, 1, 0, 3]], [[0, 1, 0, 1]]),
        ([], [[1, 1, 0, 1], [-1, 0, 0, -1], [0, -1, 0, -1]]),
        ([], [[1, 1, 0, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [-1, 1, 0, -1]]),
    ],
)
def test_a_contradiction_is_certified_at_once(equalities, inequalities):
    z = refuted(projection(equalities, inequalities))
    assert (z[len(equalities) :] >= 0).all()


def test_a_contradiction_within_rounding_is_none():
    problem = projection([[1, 0, 0, 0.1], [0, 1, 0, 0.2], [1, 1, 0, 0.3]])
    np.testing.assert_allclose(solved(problem).x, [0.1, 0.2, 3])


def test_a_zero_that_was_computed_with_rounding_does_not_refute_a_model():
    problem = projection([[1, 0, 0, 0.3 - 0.1 - 0.2]], [[-1, 0, 0, 0], [1, 1, 1, 4]])
    np.testing.assert_allclose(solved(problem).x, [0, 2, 2], atol=1e-6)


@pytest.mark.parametrize(("total", "status"), [(3, "optimal"), (3.01, "infeasible")])
def test_dependent_equalities_are_solved_or_refuted(total, status):
    rows = [[1, 1, 0, 1], [0, 1, 1, 2], [1, 2, 1, total]]
    result = nonsym.solve(projection(rows, [[*DENSE[0], 9]]))
    assert result.status == status
    if status == "optimal":
        np.testing.assert_allclose(result.x, [1, 0, 2], atol=1e-6)


def test_a_fixed_variable_moves_its_part_of_the_objective_into_the_constant():
    P, q = np.array([[2.0, 1], [1, 3]]), np.array([1.0, -4])
    problem = Problem(-q, [[1, 0]], [2], [ZeroCone(1)], -P, constant=7, maximize=True)
    model = reduced(problem)
    assert (model.P.data.tolist(), model.q.tolist(), model.constant) == ([3], [-2], 7 - 6)
    assert nonsym.solve(problem).objective == pytest.approx(1 + 2 / 3)


def test_an_unused_variable_is_zero_or_else_a_ray():
    assert solved(linear([1, 0], inequalities=[[-1, 0, -1]])).x[1] == 0
    assert nonsym.solve(linear([1, 1], inequalities=[[-1, 0, -1]])).status == "unbounded"


def test_slack_variables_are_substituted():
    rows = np.c_[DENSE, np.eye(3), [6, 6, 6]]
    problem = linear([-1, -1, -1, 0, 0, 0], rows, np.c_[np.zeros((3, 3)), -np.eye(3), np.zeros(3)])
    assert shape(problem) == (0, 3, 3)
    np.testing.assert_allclose(solved(problem).x, [1, 1, 1, 0, 0, 0], atol=1e-6)


def test_substitution_into_a_long_row_sums_and_sorts_its_entries():
    n, rng = 40, np.random.default_rng(0)
    ratios, weights, order = rng.uniform(1, 2, n), rng.uniform(1, 2, 2 * n), rng.permutation(n)
    links = np.c_[np.eye(n), -np.diag(ratios)[:, order], np.zeros(n)]
    P = np.diag(np.r_[np.zeros(n), np.ones(n)])
    problem = linear(np.zeros(2 * n), links, [[*-weights, -1]], P)
    row = -(weights[:n] * ratios)[order] - weights[n:]
    np.testing.assert_allclose(reduced(problem).A.data, row)
    assert solved(problem).objective == pytest.approx(0.5 / (row @ row), abs=1e-8)


def test_a_ray_is_carried_through_fixed_and_substituted_variables():
    problem = linear([-1, 0, 1], [[2, -1, 1, 0], [0, 0, 1, 5]], [[0, -1, 0, 0], [0, -2, 0, 1]])
    result = nonsym.solve(problem)
    assert result.status == "unbounded"
    np.testing.assert_allclose(np.r_[result.x, result.s], [1, 2, 0, 0, 0, 2, 4], atol=1e-7)


CONSTANT_POINTS = [
    (Exponential(), [1, 1, np.e], [1, 1, 2.7]),
    (Exponential(), [-1, 0, 0], [1e-3, 0, 1]),
    (Power([0.25, 0.75]), [16, 1, -2], [16, 1, -2.01]),
    (Power([0.25, 0.75]), [0, 1, 0], [0, 1, 0.01]),
    (SecondOrder(4), [3, 1, 2, 2], [3, 1, 2, 2.01]),
    (SecondOrder(3), [1, -np.cos(1e-5), np.sin(1e-5)], [-1, 0, 0]),
]


@pytest.mark.parametrize(("cone", "inside", "outside"), CONSTANT_POINTS)
def test_a_constant_cone_is_dropped_or_refuted(cone, inside, outside):
    def problem(point):
        return Problem([1], np.zeros((len(point), 1)), point, [cone.cone], [[1]])

    assert shape(problem(inside)) == (0, 0, 1)
    assert cone.holds(solved(problem(inside)).s, dual=False, tolerance=1e-14)
    assert cone.holds(refuted(problem(outside)), dual=True, tolerance=1e-9)


@pytest.mark.parametrize("how", ["constant", "fixed", "bounded"])
@pytest.mark.parametrize(
    ("cone", "side", "target", "nearest"),
    [
        (Exponential(), [0, 1, 0], [1, 0, -1], [0, 0, 0]),
        (Exponential(), [0, 1, 0], [-1, 0, 2], [-1, 0, 2]),
        (Exponential(), [0, 0, 1], [1, 2, 0], [0, 0, 0]),
        (Power([0.3, 0.7]), [1, 0, 0], [0, -1, 2], [0, 0, 0]),
        (Power([0.3, 0.7]), [0, 1, 0], [-1, 0, 2], [0, 0, 0]),
        (SecondOrder(3), [1, 1, 0], [-1, 1, 2], [0, 0, 0]),
        (SecondOrder(3), [1, -1, 0], [1, 1, 0], [1, 1, 0]),
    ],
)
def test_a_cone_with_a_zero_side_becomes_its_face(cone, side, target, nearest, how):
    """Project onto the cone's points with side @ s = 0, where the dual optimum is attained."""
    side, inward = np.array(side, float), np.eye(3)
    if how == "constant":
        inward -= np.outer(side, side) / (side @ side)
        A, cones = -inward, [cone.cone]
    else:  # in a basis where the side is a variable
        inward = np.linalg.inv(np.vstack([side, np.linalg.svd([side])[2][1:].round(12)]))
        inward = inward.round(12)
        A = np.vstack([-inward, [1, 0, 0]])
        cones = [cone.cone, ZeroCone(1) if how == "fixed" else NonnegativeCone(1)]
    problem = Problem(-np.array(target) @ inward, A, np.zeros(len(A)), cones, inward.T @ inward)
    assert all(batch.rows == batch.count for batch, _ in reduced(problem).cones.parts)
    result = solved(problem)
    np.testing.assert_allclose(result.s[:3], nearest, atol=1e-6)
    assert cone.holds(result.z[:3], dual=True, tolerance=1e-8)


def test_zeros_in_a_prior_give_exact_zeros_in_the_posterior():
    prior, cost = np.array([0.5, 0, 0.2, 0, 0.3]), np.array([1.0, -30, 0, 4, 2])
    p = cp.Variable(5)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.rel_entr(p, prior)) + cost @ p), [cp.sum(p) == 1])
    problem.solve(solver="NONSYM")
    assert problem.status == "optimal" and not p.value[prior == 0].any()
    assert problem.value == pytest.approx(-special.logsumexp(-cost, b=prior), abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_a_solution_stays_in_the_domain_of_the_objective(seed):
    """Most of these probabilities are far below the tolerance."""
    reward, p = np.random.default_rng(seed).normal(0, 20, 6), cp.Variable(6)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(p)) + reward @ p), [cp.sum(p) == 1])
    assert problem.solve(solver="NONSYM") == pytest.approx(special.logsumexp(reward))


def test_a_zero_margin_empties_its_row_of_a_transport_plan():
    supply, demand = np.array([0.6, 0, 0.4]), np.array([0.1, 0.2, 0.7, 0])
    plan = cp.Variable((3, 4))
    margins = [cp.sum(plan, axis=1) == supply, cp.sum(plan, axis=0) == demand]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(plan))), margins)
    problem.solve(solver="NONSYM")
    best = np.outer(supply, demand)
    assert problem.status == "optimal" and not plan.value[best == 0].any()
    assert problem.value == pytest.approx(special.entr(best).sum(), abs=1e-7)


@pytest.mark.parametrize("weights", [[1, 1], [1, 9], [1, 1, 1, 2]])
def test_a_geometric_mean_with_a_zero_factor_is_exactly_zero(weights):
    """The dual optimum is not attained, and a factor of 1e-9 would give a visible mean."""
    x = cp.Variable(len(weights))
    mean = cp.geo_mean(x, weights, approx=False)
    problem = cp.Problem(cp.Maximize(mean), [x[0] == 0, cp.sum(x) <= 1])
    problem.solve(solver="NONSYM")
    assert problem.status == "optimal" and problem.solution.opt_val == 0


def test_the_variables_of_a_semidefinite_cone_stay():
    A = np.vstack([np.eye(6)[[0, 0, 2]] * [[1], [2], [1]], -np.eye(6)])
    problem = Problem(np.eye(6)[1], A, [1, 2, 1, *6 * [0]], [ZeroCone(3), SemidefiniteCone(3)])
    assert shape(problem) == (2, 6, 6)
    assert solved(problem).objective == pytest.approx(-np.sqrt(2))


def test_the_cones_that_stay_keep_their_sizes_and_exponents():
    cones = [PowerCone([0.2, 0.4, 0.6]), ExponentialCone(2), SecondOrderCone(6), SecondOrderCone(8)]
    A = np.random.default_rng(0).normal(size=(29, 4))
    b = np.r_[np.tile([1, 1, 0], 3), np.tile([-1, 1, 1], 2), np.eye(6)[0], np.eye(8)[0]]
    A[3:6] = A[9:12] = A[15:21] = 0
    problem = Problem(np.ones(4), A, b, cones)
    power, exponential, second_order = (batch for batch, _ in reduced(problem).cones.parts)
    assert power.alpha.tolist() == [0.2, 0.6]
    assert (exponential.count, second_order.sizes.tolist()) == (1, [8])
    whole = nonsym.solve(problem, presolve_enable=False)
    assert solved(problem).objective == pytest.approx(whole.objective, abs=1e-7)


def test_what_is_removed_does_not_depend_on_the_units_of_the_rows():
    """A column in tiny units may look like a negligible term, which is no pivot."""
    for seed in range(60):
        planted = plant(seed, kind="solution", degenerate=True, scaled=False)
        rescaled = planted.in_random_units(np.random.default_rng(seed), ["rows", "b", "objective"])
        assert shape(rescaled.problem) == shape(planted.problem), seed


def test_small_integer_problems_full_of_coincidences_are_solved():
    nonlinear = [Exponential(), Power([0.5, 0.5]), SecondOrder(2), SecondOrder(3)]
    for seed in range(150):
        rng = np.random.default_rng(seed)
        shapes = rng.integers(3) * [Zero()] + rng.integers(1, 8) * [Nonnegative()]
        shapes += list(rng.choice(nonlinear, rng.integers(3)))
        s, z = (np.concatenate([h.centre * rng.integers(2) for h in shapes]) for _ in range(2))
        z *= s == 0
        x = rng.integers(-1, 2, rng.integers(2, 7))
        A = rng.choice([-1, 1, 2], (s.size, x.size)) * (rng.random((s.size, x.size)) < 1.3 / x.size)
        problem = Problem(-z @ A, A, A @ x + s, [h.cone for h in shapes])
        assert solved(problem).objective == pytest.approx(problem.q @ x, abs=1e-6)


def test_a_variable_that_a_residual_leaves_outside_its_domain_takes_its_slack():
    x = cp.Variable(2)
    problem = nonsym.from_cvxpy(cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [x[0] + 2 * x[1] <= 1]))
    prepared = prepare(problem, nonsym.Settings())
    m, n = prepared.model.b.size, prepared.model.q.size
    back = prepared.steps.undo(Candidate(np.full(n, -1e-12), np.full(m, 1e-13), np.ones(m), 1.0))
    assert sorted(back.x) == [-1e-12, -1e-12, 1e-13, 1e-13]


def test_the_multipliers_of_a_relative_entropy_at_its_apex_hold_in_one_run():
    """Both sides of each cone are zero, and the multiplier of the first is negative."""
    x = cp.Variable((2, 3), nonneg=True)
    totals = cp.sum(x, axis=1, keepdims=True) @ np.ones((1, 3))
    gain = cp.sum(x @ [0.1, 0.5, 0.9]) - cp.sum(cp.rel_entr(x, totals))
    problem = cp.Problem(cp.Maximize(gain), [cp.sum(x, axis=1) == [1, 0]])
    assert problem.solve(solver="NONSYM") == pytest.approx(np.log(np.exp([0.1, 0.5, 0.9]).sum()))
    assert len(problem.solver_stats.extra_stats.attempts) == 1


def test_a_side_that_is_parallel_to_an_equality_is_zero():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(cp.sqrt(1 - cp.sum(x)) - cp.norm(x)), [cp.sum(x) == 1])
    assert problem.solve(solver="NONSYM") == pytest.approx(-(3**-0.5))
    assert len(problem.solver_stats.extra_stats.attempts) == 1
