import ast
import importlib.util
import pickle
import pkgutil
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import cvxpy_nonsym as nonsym

PACKAGE = Path(nonsym.__file__).parent
PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]


def every_cone(seed=0):
    """The projection of a random point on a product of all the built-in cones."""
    cones = [
        nonsym.ZeroCone(1),
        nonsym.NonnegativeCone(2),
        nonsym.SecondOrderCone(3, 2),
        nonsym.SemidefiniteCone(2),
        nonsym.ExponentialCone(30),
        nonsym.PowerCone([0.3, 0.6]),
        nonsym.GeneralizedPowerCone([0.2, 0.3, 0.5]),
    ]
    identity = np.eye(sum(cone.rows for cone in cones))
    point = np.random.default_rng(seed).normal(size=len(identity))
    return nonsym.Problem(-point, -identity, 0 * point, cones, identity, constant=3)


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def test_a_pickled_problem_and_settings_give_the_same_answer():
    problem, settings = every_cone(), nonsym.Settings(tol_feas=1e-7, max_iter=90)
    assert pickled(settings) == settings
    first = nonsym.solve(problem, **vars(settings))
    second = nonsym.solve(pickled(problem), **vars(pickled(settings)))
    assert first.status == "optimal"
    assert (first.objective, first.x.tolist()) == (second.objective, second.x.tolist())


def test_a_pickled_result_keeps_every_field():
    result = nonsym.solve(every_cone())
    np.testing.assert_equal(vars(pickled(result)), vars(result))
    assert pickled(result).status is nonsym.Status.OPTIMAL


def test_solves_on_threads_give_the_same_bits_as_solves_in_turn():
    problems = 3 * [every_cone(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as executor:
        together = list(executor.map(nonsym.solve, problems))
    for problem, result in zip(problems, together, strict=True):
        np.testing.assert_array_equal(result.x, nonsym.solve(problem).x)


def test_every_public_name_exists_and_has_a_docstring():
    for name in {*nonsym.__all__, *nonsym._LAZY}:
        if name == "LayerSolver" and not importlib.util.find_spec("cvxpylayers"):
            with pytest.raises(ImportError, match=r"cvxpy-nonsym\[layers\]"):
                nonsym.LayerSolver  # noqa: B018
        else:
            assert getattr(nonsym, name).__doc__
    with pytest.raises(AttributeError, match="no attribute 'slove'"):
        nonsym.slove  # noqa: B018


def test_the_metadata_match_the_package():
    assert PROJECT["version"] == nonsym.__version__
    assert callable(pkgutil.resolve_name(PROJECT["scripts"]["cvxpy-nonsym"]))
    assert (PACKAGE / "py.typed").exists()


def test_every_kernel_has_a_stub():
    kernels = list(PACKAGE.rglob("*.pyx"))
    assert kernels
    assert [kernel.name for kernel in kernels if not kernel.with_suffix(".pyi").exists()] == []


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")[0]


def test_only_the_plugin_imports_cvxpy_and_only_the_master_another_solver():
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "_build.py"}:
        allowed = {
            *sys.stdlib_module_names,
            "cvxpy_nonsym",
            "numpy",
            "scipy",
            "matplotlib",
            "psutil",
            "threadpoolctl",
        }
        if "plugin" in file.relative_to(PACKAGE).parts:
            allowed.add("cvxpy")
        if file.name == "highs.py":
            allowed.add("highspy")
        if file.name == "layer.py":
            allowed |= {"cvxpylayers", "jax", "torch"}
        assert set(imported_by(file)) <= allowed, file


def test_a_checkout_without_kernels_says_what_to_do(tmp_path):
    unbuilt = shutil.ignore_patterns("*.so", "*.pyd", "*.c", "__pycache__")
    shutil.copytree(PACKAGE, tmp_path / "cvxpy_nonsym", ignore=unbuilt)
    # -S leaves out site-packages, where an editable install would supply the kernels.
    command = [sys.executable, "-S", "-c", "import cvxpy_nonsym"]
    outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in outcome.stderr
