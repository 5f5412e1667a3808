"""On a CVXPY that lacks one internal, the feature that needs it fails alone, and says so."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.compatibility import NEWEST_SERIES, required
from cvxpy_nonsym.plugin.registration import register

VERSION = re.escape(cp.__version__)


def test_no_later_series_is_admitted_than_the_newest_tested():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    major, minor = NEWEST_SERIES.split(".")
    [requirement] = (r for r in project["project"]["dependencies"] if r.startswith("cvxpy"))
    assert requirement.endswith(f",<{major}.{int(minor) + 1}")


def test_a_missing_hook_of_cvxpys_solvers_is_noticed(monkeypatch):
    monkeypatch.delattr(ConicSolver, "EXP_CONE_ORDER")
    with pytest.raises(ImportError, match=r"not fit CVXPY.*EXP_CONE"), required("a solver"):
        register()


def test_a_cvxpy_that_does_not_fit_is_one_error_with_its_version_and_the_cure(tmp_path):
    (tmp_path / "cvxpy.py").write_text("__version__ = '7.0'")
    script = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import cvxpy_nonsym"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    last = run.stderr.splitlines()[-1]
    assert last.startswith("ImportError: cvxpy-nonsym does not fit CVXPY 7.0")
    assert "pip install" in last


WITHOUT_ANY_INTERNALS = """
import warnings
import cvxpy as cp
import cvxpy_nonsym
from cvxpy_nonsym.plugin import internals

internals._HOMES = dict.fromkeys(internals._HOMES, "moved")
x = cp.Variable()
problem = cp.Problem(cp.Minimize(cp.power(x, 3) / 3 - 4 * x))
with warnings.catch_warnings(record=True) as heard:
    warnings.simplefilter("always")
    print(round(problem.solve(solver="NONSYM"), 4))
print(*(warning.message for warning in heard))
for name in "InCone", "backward", "explain", "solve_batch":
    try:
        getattr(cvxpy_nonsym, name)
    except ImportError as error:
        print(error)
"""


def test_a_plain_solve_needs_none_of_the_names_that_the_features_look_up():
    command = [sys.executable, "-c", WITHOUT_ANY_INTERNALS]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    value, warned, *errors = run.stdout.splitlines()
    assert float(value) == pytest.approx(-16 / 3, abs=1e-4)
    assert re.search(f"CVXPY {VERSION}, which leaves it without exact cones", warned)
    features = [re.search(rf"CVXPY {VERSION}, .* without (\w+):", error)[1] for error in errors]
    assert features == ["InCone", "backward", "explain", "solve_batch"]


@pytest.fixture
def shifted():
    x, a = cp.Variable(2), cp.Parameter(2, value=[1.0, 2.0])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - a)))
    problem.solve(solver="NONSYM")
    return problem, x, a


def test_without_its_tensors_a_re_solve_takes_the_slow_path_and_warns(shifted, monkeypatch):
    problem, x, a = shifted
    monkeypatch.setattr("cvxpy_nonsym.plugin.conic_data.tensors", lambda program: program.renamed)
    a.value = [3.0, 4.0]
    with pytest.warns(UserWarning, match=f"CVXPY {VERSION}.* without the quick path"):
        problem.solve(solver="NONSYM")
    assert x.value == pytest.approx([3, 4])


@pytest.mark.parametrize(
    ("feature", "owner", "name"),
    [
        ("derivatives", internals.Reduction, "var_backward"),
        ("batches", internals.Reduction, "param_forward"),
        ("explain", internals.Chain, "compose_var_id_map"),
    ],
)
def test_an_extra_fails_alone_with_its_name_and_the_version(
    shifted, monkeypatch, feature, owner, name
):
    problem, x, a = shifted
    uses = {
        "derivatives": lambda: nonsym.backward(problem),
        "batches": lambda: nonsym.solve_batch(problem, {a: np.eye(2)}),
        "explain": lambda: nonsym.explain(cp.Problem(cp.Minimize(0), [x >= 1, x <= 0])),
    }
    monkeypatch.delattr(owner, name)
    with pytest.raises(ImportError, match=f"CVXPY {VERSION}.* without {feature}: .*{name}"):
        uses.pop(feature)()
    assert problem.solve(solver="NONSYM") == pytest.approx(0)
    for use in uses.values():
        use()


def test_a_fault_in_the_callers_own_function_is_not_blamed_on_cvxpy():
    faulty = cp.CallbackParam(lambda: np.zeros(()).no_such_field)
    with pytest.raises(AttributeError, match="no_such_field"):
        nonsym.explain(cp.Problem(cp.Minimize(cp.square(cp.Variable() - faulty))))
