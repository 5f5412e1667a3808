"""The cases that CVXPY runs for each of its own solvers."""

import inspect
import re

import pytest
from cvxpy.tests import solver_test_helpers

import cvxpy_nonsym  # noqa: F401

# Bounds passed to the solver apart from A; and the one case that imports SDPA and runs
# only on its multiple-precision build.
NOT_APPLICABLE = re.compile(r"_bound_attr$|_lp_7$")

CASES = {
    f"{suite_name}.{name}": case
    for suite_name, suite in inspect.getmembers(solver_test_helpers, inspect.isclass)
    if suite_name.startswith("StandardTest")
    for name, case in inspect.getmembers(suite, callable)
    if name.startswith("test_") and not NOT_APPLICABLE.search(name)
}


def test_the_cases_are_found():
    assert len(CASES) >= 30


@pytest.mark.parametrize("name", CASES)
def test_a_standard_case_passes(name):
    CASES[name](solver="NONSYM")
