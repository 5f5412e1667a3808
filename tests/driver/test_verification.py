import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.driver.verification import objective_of, verify
from cvxpy_nonsym.model import Candidate


def required(q, A, b, x, s, z, tau, P=None):
    problem = nonsym.Problem(q, A, b, [nonsym.NonnegativeCone(len(b))], P)
    candidate = Candidate(*(np.array(v, float) for v in (x, s, z)), tau)
    return verify(problem, candidate, nonsym.Settings().tolerances).required


BOXED = [1], [[-1], [1]], [-1, 1e18]  # min x over 1 <= x <= 1e18


def test_the_solution_passes():
    assert required(*BOXED, [1], [0, 1e18], [1, 0], 1) <= 1


@pytest.mark.parametrize(
    ("x", "s", "z"),
    [
        ([1], [1e-6, 1e18], [1, 0]),  # a huge bound excuses no other row
        ([1 + 1e-6], [1e-6, 1e18], [1 + 1e-6, 0]),  # only the dual equation fails
        ([1 + 1e-6], [1e-6, 1e18], [1, 0]),  # only the gap
        ([np.nan], [0, 1e18], [1, 0]),
    ],
)
def test_each_kind_of_error_fails_on_its_own(x, s, z):
    assert required(*BOXED, x, s, z, 1) > 1


@pytest.mark.parametrize(("b", "z", "passes"), [(0, 1, True), (0, 1.001, False), (1, 1, False)])
def test_a_certificate_needs_both_its_equation_and_its_sign(b, z, passes):
    assert (required([0], [[-1], [1]], [-1, b], [0], [0, 0], [1, z], 0) <= 1) == passes


@pytest.mark.parametrize(
    ("q", "P", "passes"), [(-1, None, True), (1, None, False), (-1, [[1]], False)]
)
def test_a_ray_must_descend_and_meet_no_curvature(q, P, passes):
    assert (required([q], [[-1]], [0], [1], [1], [0], 0, P) <= 1) == passes


def test_a_ray_that_is_not_finite_fails():
    assert required([-1], [[-1]], [0], [1], [np.inf], [0], 0) > 1


def test_a_gap_that_only_rounding_closes_fails():
    pinned = [1], [[-1], [1]], [-1, 1]  # 1 <= x <= 1, so that z may grow without bound
    assert required(*pinned, [1], [0, 0], [2, 1], 1) <= 1
    assert required(*pinned, [1], [0, 0], [1e12 + 1, 1e12], 1) > 1


def errors(problem, x, s, z, tau=1, reduced=False):
    candidate = Candidate(*(np.array(v, float) for v in (x, s, z)), tau)
    settings = nonsym.Settings()
    return verify(
        problem, candidate, settings.reduced_tolerances if reduced else settings.tolerances
    )


def test_a_certificate_must_cancel_in_each_column():
    """x >= 1 and y >= 1e20 x can both hold, though this z cancels in norm."""
    problem = nonsym.Problem([0, 0], [[-1, 0], [1, -1e-20]], [-1, 0], [nonsym.NonnegativeCone(2)])
    found = errors(problem, [0, 0], [0, 0], [1, 1], tau=0)
    assert found.named["cancellation"] <= 1 < found.named["entries"] == found.required


def test_a_certificate_that_only_shows_ill_conditioning_is_not_plain():
    problem = nonsym.Problem([0, 0], [[1, 1], [1, 1 + 1e-10]], [0, 1], [nonsym.ZeroCone(2)])
    claim = [0, 0], [0, 0], [1, -1], 0
    assert errors(problem, *claim, reduced=True).required <= 1 < errors(problem, *claim).required


def test_the_constant_of_the_objective_counts_for_its_size():
    """x is wrong by 1e-9 of itself, which is all that is left once the constant cancels it."""
    data, claim = ([1], [[-1]], [-1e6], [nonsym.NonnegativeCone(1)]), ([1e6 + 1e-3], [1e-3], [1])
    assert errors(nonsym.Problem(*data), *claim).required <= 1
    assert errors(nonsym.Problem(*data, constant=-1e6), *claim).named["objective"] > 1


def test_sums_are_formed_without_loss():
    problem = nonsym.Problem([1e16, 1, -1e16], np.zeros((0, 3)), [], [], constant=0.5)
    assert objective_of(problem, np.ones(3)) == 1.5


CONES = {
    "nonnegative": (nonsym.NonnegativeCone(2), [1, 0], [0, 1], [0, -1]),
    "second-order": (nonsym.SecondOrderCone(3), [5, 3, 4], [5, -3, -4], [0, 1, 1]),
    "semidefinite": (nonsym.SemidefiniteCone(2), [1, 2**0.5, 1], [1, -(2**0.5), 1], [0, 1, 0]),
    "exponential": (nonsym.ExponentialCone(), [0, 1, 1], [-1, -1, 1], [1, 0, 0]),
    "power": (nonsym.PowerCone(0.25), [1, 1, 1], [0.25, 0.75, -1], [0, 0, 1]),
    "generalised": (nonsym.GeneralizedPowerCone([0.5, 0.5]), [1, 1, 1], [1, 1, -2], [0, 0, 1]),
    "dual": (nonsym.DualCone(nonsym.ExponentialCone()), [-1, -1, 1], [0, 1, 1], [0, -1, 0]),
}


@pytest.mark.parametrize(("cone", "s", "z", "outward"), CONES.values(), ids=CONES)
def test_a_point_outside_its_cone_fails_though_the_equations_hold(cone, s, z, outward):
    def passes(s, z):
        problem = nonsym.Problem([], np.zeros((len(s), 0)), s, [cone])
        return errors(problem, [], s, z).required <= 1

    zeros = np.zeros(len(s))
    assert passes(s, z)
    assert not passes(s + 1e-6 * np.array(outward), zeros)
    assert not passes(zeros, z - 1e-6 * np.array(s))


def test_a_large_row_excuses_no_other():
    problem = nonsym.Problem([0, 0], np.eye(2), [1e13, 1], [nonsym.NonnegativeCone(2)])
    assert errors(problem, [1e13 + 100, 1], [0, 0], [0, 0]).required <= 1
    assert errors(problem, [1e13, 1 + 1e-6], [0, 0], [0, 0]).named["rows"] > 1


def test_a_large_cost_excuses_no_other_column():
    """The second variable could gain 1 by leaving its bound."""
    problem = nonsym.Problem([1e20, -1], -np.eye(2), [0, 0], [nonsym.NonnegativeCone(2)])
    assert errors(problem, [0, 0], [0, 0], [1e20, 0]).named["columns"] > 1


def test_the_rounding_of_vast_multipliers_counts_against_the_objective():
    """On x + y = 1 the dearer variable is at its limit, and z swallows both costs."""
    A, cones = [[1, 1], [-1, -1], [0, 1]], [nonsym.NonnegativeCone(3)]
    found = errors(nonsym.Problem([1, 2], A, [1, -1, 1], cones), [0, 1], [0, 0, 0], [1e19, 1e19, 0])
    assert found.named["columns"] <= 1 < found.named["rounding"]


@pytest.mark.parametrize(("x", "passes"), [(1e11, True), (3e11, False)])
def test_a_square_is_judged_by_the_product_of_its_sides(x, passes):
    """x^2 <= t as (t + 1, t - 1, 2x), where t = 1e22."""
    problem = nonsym.Problem(
        [0, 0], [[-1, 0], [-1, 0], [0, -2]], [1, -1, 0], [nonsym.SecondOrderCone(3)]
    )
    assert (errors(problem, [1e22, x], [1e22, 1e22, 2 * x], [0, 0, 0]).required <= 1) == passes


@pytest.mark.parametrize(("diagonal", "passes"), [(1e6, True), (1e-6, False)])
def test_an_entry_of_a_matrix_counts_beside_its_own_diagonal(diagonal, passes):
    b = np.array([1e6, 0, diagonal])
    problem = nonsym.Problem([], np.zeros((3, 0)), b, [nonsym.SemidefiniteCone(2)])
    assert (errors(problem, [], b + np.array([0, 1e-5, 0]), [0, 0, 0]).required <= 1) == passes
