import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.driver.verification import Verifier
from cvxpy_nonsym.model import Candidate


def required(q, A, b, x, s, z, tau, P=None):
    problem = nonsym.Problem(q, A, b, [nonsym.NonnegativeCone(len(b))], P)
    candidate = Candidate(*(np.array(v, float) for v in (x, s, z)), tau)
    return Verifier(problem).errors(candidate, nonsym.Settings().tolerances()).required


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
