import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym import explain

NOTHING = cp.Minimize(0)


def conflicts(constraints, objective=NOTHING, **options):
    report = explain(cp.Problem(objective, constraints), **options)
    assert report.status == "infeasible" and report.irreducible
    return {conflict.source: conflict.entries for conflict in report.conflicts}


def ids(constraints):
    return [id(constraint) for constraint in constraints]


@pytest.mark.parametrize("seed", range(3))
def test_three_conflicting_constraints_are_found_among_200(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(30)
    kinds = (
        lambda a: a @ x <= 40,
        lambda a: cp.exp(a @ x / 10) <= 50,
        lambda a: cp.log(a @ x + 60) >= 1,
    )
    constraints = [kinds[k % 3](rng.normal(size=30)) for k in range(197)]
    planted = [cp.log(x[3]) >= 1, cp.exp(x[7]) + x[3] <= 3, x[7] >= 0]
    for constraint in planted:
        constraints.insert(rng.integers(len(constraints)), constraint)
    report = explain(cp.Problem(cp.Minimize(cp.sum_squares(x)), constraints))
    assert sorted(ids(report.constraints)) == sorted(ids(planted))
    assert report.irreducible and report.solves <= 25


@pytest.mark.parametrize("seed", range(4))
def test_of_many_overlapping_conflicts_an_irreducible_one_is_reported(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    constraints = [rng.normal(size=3) @ x <= rng.normal() for _ in range(20)]
    constraints += [cp.norm(x - rng.normal(size=3)) <= 2, cp.log_sum_exp(x) <= 1]
    found = explain(cp.Problem(NOTHING, constraints)).constraints

    def status(chosen):
        return nonsym.solve(nonsym.from_cvxpy(cp.Problem(NOTHING, chosen))).status

    assert status(found) == "infeasible"
    assert all(status(found[:k] + found[k + 1 :]) == "optimal" for k in range(len(found)))


def test_entries_of_vectors_and_matrices_are_named():
    x, X = cp.Variable(3), cp.Variable((2, 3))
    assert conflicts([5 * np.eye(2, 3, 2) <= X, x == 2, cp.sum(X, axis=0) <= x]) == {
        "constraints[0]": [(0, 2), (1, 2)],
        "constraints[1]": [(2,)],
        "constraints[2]": [(2,)],
    }


@pytest.mark.parametrize(
    "cone",
    [
        lambda t, y: cp.SOC(t, cp.vstack([y, y]), axis=0),
        lambda t, y: cp.ExpCone(y, np.ones(3), t),
        lambda t, y: cp.PowCone3D(t, np.ones(3), y, [0.2, 0.4, 0.6]),
        lambda t, y: cp.PowConeND(cp.vstack([t, t, t]), y, np.full((3, 3), 1 / 3)),
        lambda t, y: cp.abs(y) + cp.square(y) <= t,
    ],
)
def test_one_cone_of_several_is_named(cone):
    t, y = cp.Variable(3), cp.Variable(3)
    found = conflicts([cone(t, y), t <= 2, y[1] >= 5])
    assert found == {"constraints[0]": [(1,)], "constraints[1]": [(1,)], "constraints[2]": [()]}


@pytest.mark.parametrize(
    "attribute",
    [
        {"nonneg": True},
        {"bounds": [np.array([-np.inf, -5, 0]), None]},
        {"bounds": [cp.Parameter(value=0.0), 3]},
    ],
)
def test_attributes_are_named_with_the_variables_own_indices(attribute):
    x = cp.Variable(3, name="x", **attribute)
    found = conflicts([x[0] <= 1, x[2] <= -1])
    assert found == {"constraints[1]": [()], "the declaration of x": [(2,)]}


def test_an_attribute_that_the_convexity_rests_on_is_kept():
    x = cp.Variable(name="x", nonneg=True)
    found = conflicts([cp.square(cp.maximum(x, 2 * x - 1)) <= 1, x >= 2])
    assert list(found) == ["constraints[0]", "constraints[1]"]


def test_semidefinite_and_complex_variables_are_covered():
    S, H = cp.Variable((3, 3), name="S", PSD=True), cp.Variable((2, 2), hermitian=True)
    assert conflicts([S[0, 2] == 2, cp.diag(S) <= 1]) == {
        "constraints[0]": [()],
        "constraints[1]": [(0,), (2,)],
        "the declaration of S": [()],
    }
    found = conflicts([H >> 0, H[0, 1] == 2j, cp.real(H[0, 0]) <= 9, cp.real(cp.trace(H)) <= 1])
    assert list(found) == ["constraints[0]", "constraints[1]", "constraints[3]"]


def test_the_domain_of_an_atom_is_named_with_its_place():
    x, y = cp.Variable(3, name="x"), cp.Variable()
    assert conflicts([x[1] <= -1], cp.Maximize(cp.sum(cp.log(x)))) == {
        "constraints[0]": [()],
        "the domain of log(x) in the objective": [(1,)],
    }
    constraints = [y <= 3, cp.entr(x) >= y, x[1] <= -1]
    report = explain(cp.Problem(NOTHING, constraints))
    assert ids(report.constraints) == ids(constraints[1:])
    assert "the domain of entr(x) in constraints[1]: 0.0 <= x\n    at entry [1]" in str(report)


def test_the_constraints_of_an_indicator_are_its_domain():
    x = cp.Variable(3)
    found = conflicts([x[2] <= 0], cp.Minimize(cp.transforms.indicator([x >= 1])))
    assert list(found.values()) == [[()], [(2,)]] and "in the objective" in list(found)[1]


def test_an_atom_that_two_constraints_share_stays_with_either():
    x = cp.Variable()
    shared = cp.exp(x)
    assert list(conflicts([shared <= 9, shared <= 1, x >= 1])) == [
        "constraints[1]",
        "constraints[2]",
    ]


def test_a_geometric_program_is_explained():
    p = cp.Variable(3, pos=True)
    found = conflicts([p[0] * p[2] >= 4, p <= 1], cp.Minimize(cp.sum(p)), gp=True)
    assert found == {"constraints[0]": [()], "constraints[1]": [(0,), (2,)]}


def test_a_long_linear_conflict_needs_few_solves_and_prints_short():
    x = cp.Variable(500)
    report = explain(cp.Problem(NOTHING, [x <= np.ones(500), x >= -4, cp.sum(x) >= 501]))
    assert [len(conflict.entries) for conflict in report.conflicts] == [500, 1]
    assert report.irreducible and report.solves <= 25
    assert len(str(report)) < 400


def shortfalls(constraints, objective=NOTHING, **options):
    report = explain(cp.Problem(objective, constraints), **options)
    return [conflict.shortfall for conflict in report.conflicts]


def test_each_member_is_short_by_what_alone_would_mend_the_set():
    x, S = cp.Variable(3, nonneg=True), cp.Variable((2, 2), symmetric=True)
    constraints = [cp.sum(x) <= 5, cp.log(x[:2]) >= 1]
    missing = 2 * np.e - 5
    assert shortfalls(constraints) == pytest.approx([missing, 1 - np.log(2.5), missing], rel=1e-5)
    assert "<= 5.0\n    short by 0.44\n" in str(explain(cp.Problem(NOTHING, constraints)))
    assert shortfalls([S >> 0, S[0, 1] == -3, cp.trace(S) <= 2]) == pytest.approx([2, 2, 4], 1e-5)
    p = cp.Variable(2, pos=True)
    factors = shortfalls([p[0] * p[1] >= 9, p <= 1], cp.Minimize(p[0]), gp=True)
    assert factors == pytest.approx([9, 3], rel=1e-5)


def test_no_shortfall_is_given_where_no_amount_would_help():
    x = cp.Variable()
    assert shortfalls([cp.log(x) >= 1, x <= 0]) == [None, pytest.approx(np.e, rel=1e-5)]
    assert shortfalls([cp.log(x) >= 1, x <= -1]) == [pytest.approx(1, rel=1e-5), None]


def test_a_long_linear_conflict_needs_few_solves_whatever_its_weights():
    rng, x = np.random.default_rng(0), cp.Variable(2000)
    caps, weights = rng.uniform(1, 2, 2000), 10 ** rng.uniform(-3, 3, 2000)
    report = explain(cp.Problem(NOTHING, [x <= caps, weights @ x >= weights @ caps + 1000]))
    assert [len(conflict.entries) for conflict in report.conflicts] == [2000, 1]
    assert report.irreducible and report.solves <= 25
    assert [c.shortfall for c in report.conflicts] == pytest.approx([1000 / weights.sum(), 1000])


def test_entries_that_are_not_needed_do_not_spoil_the_shortcut():
    x = cp.Variable(61)
    constraints = [x[i : i + 2] <= np.array([1, 5]) for i in range(60)] + [cp.sum(x[:-1]) >= 61]
    report = explain(cp.Problem(NOTHING, constraints))
    assert [conflict.entries for conflict in report.conflicts] == [[(0,)]] * 60 + [[()]]
    assert report.irreducible and report.solves <= 25


def test_a_short_report_keeps_the_odd_member_and_says_how_to_see_the_rest():
    x, caps = cp.Variable(1200, name="x"), np.arange(1200) + 0.5
    report = explain(cp.Problem(NOTHING, [*(x[i] <= 1 for i in range(30)), cp.sum(x[:30]) >= 32]))
    assert "constraints[30]" in str(report) and "constraints[25]" not in str(report)
    assert "report.full()" in str(report) and report.full().count("short by 2") == 31
    report = explain(cp.Problem(NOTHING, [x <= caps, x[700] >= 701]))
    assert "at entry [700]\n    where the constant is 700.5" in str(report)
    assert "report.full()" in str(report) and "..." not in report.full()


def test_two_long_linear_conflicts_are_not_mistaken_for_one():
    x = cp.Variable((2, 12))
    found = conflicts([x <= 1, cp.sum(x, axis=1) >= 13])
    ((row,),) = found["constraints[1]"]
    assert found["constraints[0]"] == [(row, column) for column in range(12)]


def test_a_search_that_runs_out_of_time_says_so():
    x = cp.Variable()
    report = explain(cp.Problem(NOTHING, [x >= 1, x <= 0, x <= 5]), time_limit=0)
    assert not report.irreducible and len(report.constraints) == 3
    assert "not confirmed to be irreducible" in str(report) and "time_limit" in str(report)


def test_only_the_variables_that_matter_run_away():
    x, y, idle = cp.Variable(3, name="x"), cp.Variable(name="y"), cp.Variable(2, bounds=[1, None])
    objective = cp.Maximize(y + x[0] - cp.square(x[2]))
    report = explain(cp.Problem(objective, [x[0] <= 1, y <= -2 * x[1], idle >= x[0]]))
    assert report.status == "unbounded" and ids(report.variables) == ids([y, x])
    assert report.direction[y] == 1
    assert report.direction[x] == pytest.approx([0, -0.5, 0], rel=1e-6, abs=0)
    assert "y +1\n  x[1] -0.5" in str(report)


def test_a_small_but_necessary_part_of_a_direction_is_kept():
    x = cp.Variable(2)
    report = explain(cp.Problem(cp.Maximize(x[0]), [x[0] == 1e6 * x[1]]))
    assert report.direction[x] == pytest.approx([1, 1e-6], rel=1e-4)


def test_a_direction_through_an_exponential_cone_is_found():
    x = cp.Variable((2, 2))
    report = explain(cp.Problem(cp.Minimize(cp.sum(cp.exp(x)) + x[0, 1])))
    assert report.direction[x].tolist() == [[0, -1], [0, 0]]


def test_a_model_with_a_ray_but_no_point_is_infeasible():
    x = cp.Variable(2)
    assert len(conflicts([x[0] >= 1, x[0] <= 0.999], cp.Maximize(1e3 * x[1]))) == 2


def test_a_model_with_a_solution_or_with_no_verdict_is_called_so():
    x = cp.Variable()
    prob = cp.Problem(cp.Minimize(cp.exp(x) - 2 * x), [x <= 5])
    report = explain(prob)
    assert "neither infeasible nor unbounded" in str(report)
    assert report.status == "optimal" and not report.constraints and not report.variables
    assert "No cause was found" in str(explain(prob, max_iter=1))


def test_the_users_problem_is_left_as_it_was():
    x, low = cp.Variable(2, nonneg=True), cp.Parameter(value=1.0)
    constraints = [x >= low, cp.sum(cp.exp(x)) <= 9]
    prob = cp.Problem(cp.Minimize(cp.sum(x)), constraints)
    prob.solve(solver="NONSYM")

    def state():
        duals = [np.array(c.dual_value).tolist() for c in constraints]
        return prob.status, prob.value, x.value.tolist(), duals, prob._cache.param_prog

    before, low.value = state(), 3.0
    assert ids(explain(prob).constraints) == ids(constraints)
    assert state() == before


def test_a_column_in_a_cone_of_ones_own_is_named():
    """The cone of degree 2 holds no vector with a negative sum."""
    X, cone = cp.Variable((4, 3)), nonsym.ElementarySymmetricCone(4, 2)
    found = conflicts([X <= 7, nonsym.InCone(X, cone), cp.sum(X[:, 1]) <= -1])
    assert found == {"constraints[1]": [(1,)], "constraints[2]": [()]}


def test_a_ray_in_a_large_matrix_moves_only_the_entries_that_matter():
    B, expected = cp.Variable((120, 120), PSD=True), np.zeros((120, 120))
    expected[:2, :2] = [[1, -1], [-1, 1]]
    direction = explain(cp.Problem(cp.Minimize(B[0, 1]))).direction[B]
    assert np.count_nonzero(direction) == 4
    np.testing.assert_allclose(direction, expected, atol=1e-3)
