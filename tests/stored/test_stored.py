"""format_1/ was written by the first release, and is never written again."""

import inspect
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym import cli

FOLDER = Path(__file__).parent / "format_1"
SURFACE = json.loads((FOLDER / "surface.json").read_text())
OPTIMA = {"problem": 1.192854372, "hyperbolic": -0.5, "own": 2**0.5}


@pytest.fixture
def stored(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    first, more = (
        pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
        for name in ("objects", "more_objects")
    )
    return first | more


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


def test_a_new_pickle_names_no_internals(stored):
    public = [*stored["cones"].values(), *(stored[name] for name in (*OPTIMA, "settings"))]
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(public)) if type(word) is str}
    homes = {getattr(nonsym, name).__module__ for name in nonsym.__all__}
    assert {word for word in words if word.startswith("cvxpy_nonsym")} <= homes
    assert not [word for word in words if "Oracle" in word]


def test_the_stored_file_gives_solutions_of_the_stored_form(tmp_path):
    for name in "solution.json", "solution.npz":
        cli.main(["solve", str(FOLDER / "model.cbf"), "--solution", str(tmp_path / name)])
        load = np.load if name.endswith("npz") else lambda path: json.loads(path.read_text())
        old, new = dict(load(FOLDER / name)), dict(load(tmp_path / name))
        assert all(np.shape(new[key]) == np.shape(old[key]) for key in old)
        assert new["status"] == old["status"]
        assert new["objective"] == pytest.approx(old["objective"], abs=1e-7)


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_released_name_keeps_its_parameters_and_attributes(name):
    own, released = getattr(nonsym, name), SURFACE["names"][name]
    if released["parameters"]:
        parameters = [*inspect.signature(own).parameters]
        assert [p for p in parameters if p in released["parameters"]] == released["parameters"]
    assert set(released["attributes"]) <= set(dir(own))


def test_the_released_flags_remain(capsys):
    with pytest.raises(SystemExit):
        cli.main(["solve", "--help"])
    assert set(SURFACE["flags"]) <= set(capsys.readouterr().out.replace(",", " ").split())
