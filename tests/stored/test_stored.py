"""Each folder was written by one release, and is never written again."""

import inspect
import json
import pickle
import pickletools
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym import cli

FOLDER = Path(__file__).parent / "format_1"
FOLDERS = FOLDER, FOLDER.with_name("format_2"), FOLDER.with_name("format_3")
SURFACES = [json.loads((folder / "surface.json").read_text()) for folder in FOLDERS]
OPTIMA = {"problem": 1.192854372, "hyperbolic": -0.5, "own": 2**0.5}


def opened(folder, name, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "own_barrier", raising=False)
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


@pytest.fixture
def stored(monkeypatch):
    first = opened(FOLDER, "objects", monkeypatch)
    return first | pickle.loads((FOLDER / "more_objects.pickle").read_bytes())


@pytest.mark.parametrize(
    ("name", "optimum"), [*OPTIMA.items(), ("inexact", 2**0.5), ("dual", np.exp(-1))]
)
@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_problem_of_a_later_format_has_its_optimum(folder, name, optimum, monkeypatch):
    stored = opened(folder, "objects", monkeypatch)
    result = nonsym.solve(stored[name], warm_start=stored["warm_start"])
    assert result.objective == pytest.approx(optimum, abs=1e-7)
    assert stored["settings"].max_iter == 70
    assert (stored["result"].newton_system is None) == (folder.name == "format_2")
    assert stored["result"].attempts[0].name == "cold start"


def test_a_stored_integer_problem_keeps_its_search_and_its_solver(monkeypatch):
    stored = opened(FOLDERS[2], "objects", monkeypatch)
    problems = stored["integer"], nonsym.read_cbf(FOLDERS[2] / "integer.cbf")
    for result in stored["search"], stored["solver"].solve(), *map(nonsym.solve, problems):
        assert result.objective == result.search[-1].objective == pytest.approx(np.e)


@pytest.mark.parametrize(
    ("name", "optimum", "options"),
    [
        ("plain", np.log(4), {}),
        ("entropy", np.log(2), {}),
        ("geometric", 3 + 6.76 / 3, {"gp": True}),
        ("in_cone", np.exp(-2), {"ignore_dpp": True}),
    ],
)
def test_a_stored_cvxpy_problem_keeps_its_solution(name, optimum, options, monkeypatch):
    stored = opened(FOLDERS[2], "more_cvxpy_problems", monkeypatch)
    problem = (stored | {"plain": opened(FOLDERS[2], "cvxpy_problem", monkeypatch)})[name]
    assert problem.value == problem.objective.value == pytest.approx(optimum)
    assert problem.solver_stats.extra_stats.status == "optimal"
    if cp.__version__.startswith("1.9."):  # CVXPY solves it again only in the series that wrote it
        assert problem.solve(solver="NONSYM", **options) == pytest.approx(optimum)


@pytest.mark.parametrize("name", OPTIMA)
def test_a_stored_problem_has_its_optimum_and_can_be_stored_again(stored, name):
    for problem in stored[name], pickle.loads(pickle.dumps(stored[name])):
        result = nonsym.solve(problem, warm_start=stored["warm_start"])
        assert result.objective == pytest.approx(OPTIMA[name], abs=1e-7)


@pytest.mark.parametrize(
    ("name", "source"),
    [("gradient",) * 2, ("hessian",) * 2, ("both", "hessian"), ("polynomial", "taylor")],
)
def test_a_stored_cone_keeps_the_callers_derivatives(stored, name, source):
    cone, ones = stored["cones"][name], np.ones(3)
    assert (cone.derivatives, cone.degree) == (source, 3)
    assert nonsym.solve(nonsym.Problem(ones, -np.eye(3), -ones, [cone])).x == pytest.approx(ones)


def test_stored_values_gain_new_fields_at_their_defaults(stored):
    result, settings = stored["result"], stored["settings"]
    assert result.attempts == ()
    assert result.history[-1].iteration == result.iterations
    assert "optimal" in str(result)
    assert vars(settings).keys() == vars(nonsym.Settings()).keys()
    assert settings.scaling == "midpoint"
    assert stored["curvature"].iterations() > 0
    assert (stored["solve"], stored["explain"]) == (nonsym.solve, nonsym.explain)


@pytest.mark.parametrize("module", ["solver", "driver.solver", "integers.solver"])
def test_the_function_solve_opens_from_each_module_that_a_release_had_it_in(module):
    assert pickle.loads(f"ccvxpy_nonsym.{module}\nsolve\n.".encode()) is nonsym.solve


def test_a_new_pickle_names_no_internals(stored):
    public = [*stored["cones"].values(), *(stored[name] for name in (*OPTIMA, "settings"))]
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(public)) if type(word) is str}
    homes = {getattr(nonsym, name).__module__ for name in nonsym.__all__}
    assert {word for word in words if word.startswith("cvxpy_nonsym")} <= homes
    assert not [word for word in words if "Oracle" in word]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_stored_file_gives_solutions_of_the_stored_form(folder, tmp_path):
    for name in "solution.json", "solution.npz":
        cli.main(["solve", str(folder / "model.cbf"), "--solution", str(tmp_path / name)])
        load = np.load if name.endswith("npz") else lambda path: json.loads(path.read_text())
        old, new = dict(load(folder / name)), dict(load(tmp_path / name))
        assert all(np.shape(new[key]) == np.shape(old[key]) for key in old)
        assert new["status"] == old["status"]
        assert new["objective"] == pytest.approx(old["objective"], abs=1e-7)


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_table_of_the_solution_keeps_its_columns_and_rows(folder, tmp_path):
    cli.main(["solve", str(folder / "model.cbf"), "--solution", str(tmp_path / "solution.tsv")])
    old, new = ((f / "solution.tsv").read_text().splitlines() for f in (folder, tmp_path))
    assert new[0].startswith(old[0]) and len(new) == len(old)


@pytest.mark.parametrize(
    ("name", "released"), [item for surface in SURFACES for item in surface["names"].items()]
)
def test_a_released_name_keeps_its_parameters_and_attributes(name, released):
    own = getattr(nonsym, name)
    if released["parameters"]:
        parameters = [*inspect.signature(own).parameters]
        assert [p for p in parameters if p in released["parameters"]] == released["parameters"]
    assert set(released["attributes"]) <= set(dir(own))


def test_the_released_flags_remain(capsys):
    with pytest.raises(SystemExit):
        cli.main(["solve", "--help"])
    flags = {flag for surface in SURFACES for flag in surface["flags"]}
    assert flags <= set(capsys.readouterr().out.replace(",", " ").split())
