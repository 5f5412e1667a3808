import csv
import io
import json
import lzma
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.cli import _HELP, EXIT_CODES, main

# Each is q and b of: minimise q x + 3 with (x, 1, b0) in the exponential cone and x >= -b1.
OPTIMAL, INFEASIBLE = (-1, [np.e**2, 0]), (-1, [1, -1])


@pytest.fixture
def file(tmp_path):
    def file(q=OPTIMAL[0], b=OPTIMAL[1], rows=4):
        cones = [nonsym.ExponentialCone(), nonsym.NonnegativeCone(rows - 3)]
        A, b = [[-1], [0], [0], [-1]][:rows], [0, 1, *b][:rows]
        nonsym.write_cbf(nonsym.Problem([q], A, b, cones, constant=3), tmp_path / "p.cbf")
        return str(tmp_path / "p.cbf")

    return file


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_module_runs_as_a_command_and_returns_its_code(file):
    command = [sys.executable, "-m", "cvxpy_nonsym", "solve", file(*INFEASIBLE)]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 3 and not run.stderr
    assert "primal obj" in run.stdout and "status     infeasible" in run.stdout


def test_json_is_strict_and_the_exit_code_tells_the_outcome(file, capsys):
    def run(*arguments):
        code = main(["solve", "--json", *arguments])
        printed = strict_json(capsys.readouterr().out)
        assert list(printed) == ["status", "objective", "iterations"]
        return code, *printed.values()

    assert run(file())[:3] == (0, "optimal", pytest.approx(1))
    assert run(file(*INFEASIBLE))[:3] == (3, "infeasible", None)
    assert run(file(q=1, rows=3))[:3] == (4, "unbounded", None)
    code, status, _, iterations = run(file(), "--max-iter", "1", "--no-presolve-enable")
    assert (code, status, iterations) == (5, "user_limit", 1)
    assert len({EXIT_CODES[status] for status in nonsym.Status} - {2}) == len(nonsym.Status)


def test_every_setting_that_can_be_typed_has_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    printed = capsys.readouterr().out
    for name in {field.name for field in fields(nonsym.Settings)} - {"verbose", "callback"}:
        assert "--" + name.replace("_", "-") in printed and name in _HELP


@pytest.mark.filterwarnings("error")
def test_the_solution_is_saved(file, tmp_path):
    for name in ("x.json", "x.npz"):
        assert main(["solve", file(), "--quiet", "--solution", str(tmp_path / name)]) == 0
    assert strict_json((tmp_path / "x.json").read_text())["x"] == pytest.approx([2])
    with np.load(tmp_path / "x.npz") as saved:
        assert saved["x"] == pytest.approx([2]) and saved["status"] == "optimal"
    main(["solve", file(*INFEASIBLE), "--solution", str(tmp_path / "x.json")])
    assert strict_json((tmp_path / "x.json").read_text())["x"] == [None]


@pytest.mark.parametrize(("name", "delimiter"), [("x.csv", ","), ("x.TSV", "\t")])
def test_a_table_holds_the_same_numbers_as_json(file, tmp_path, name, delimiter):
    for path in tmp_path / name, tmp_path / "x.json":
        assert main(["solve", file(), "--quiet", "--solution", str(path)]) == 0
    saved = strict_json((tmp_path / "x.json").read_text())
    rows = list(csv.DictReader((tmp_path / name).read_text().splitlines(), delimiter=delimiter))
    for column in "x", "s", "z", "objective", "iterations":
        assert [float(row[column]) for row in rows if row[column]] == np.ravel(
            saved[column]
        ).tolist()
    assert rows[0]["status"] == "optimal"


@pytest.mark.parametrize(("name", "noted"), [("answer", False), ("answer.txt", True)])
def test_another_ending_gets_json_and_a_note(file, tmp_path, capsys, name, noted):
    assert main(["solve", file(), "--json", "--solution", str(tmp_path / name)]) == 0
    assert strict_json((tmp_path / name).read_text())["x"] == pytest.approx([2])
    assert ("will hold JSON" in capsys.readouterr().err) == noted


def test_a_hyphen_reads_standard_input_packed_or_not(file, tmp_path, monkeypatch, capsys):
    def run(content):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        return main(["solve", "-", "--json", "--solution", str(tmp_path / "x.json")])

    plain = Path(file()).read_bytes()
    for content in plain, lzma.compress(plain):
        assert run(content) == 0
        assert strict_json(capsys.readouterr().out)["objective"] == pytest.approx(1)
    assert run(b"VER\n") == 2 and "standard input, line 1" in capsys.readouterr().err
    assert strict_json((tmp_path / "x.json").read_text())["x"] == pytest.approx([2])  # kept


def test_the_plot_is_saved(file, tmp_path):
    pytest.importorskip("matplotlib").use("agg")
    assert main(["solve", file(), "--plot", str(tmp_path / "p.png")]) == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.cbf"], "missing.cbf: No such file"),
        (["cut.cbf"], "cut.cbf, line 1: "),
        (["p.cbf", "--tol-feas", "2"], "tol_feas must be"),
        (["p.cbf", "--solution", "p.cbf"], "the problem's own file"),
        (["p.cbf", "--solution", "missing/x.json"], "no directory missing"),
        (["p.cbf", "--solution", "link.json"], "cannot save as link.json"),
        (["p.cbf", "--plot", "link.png"], "cannot save as link.png"),
        (["p.cbf", "--solution", "x.png", "--plot", "x.png"], "both"),
        (["cut.cbf", "--solution", "x.json"], "cut.cbf, line 1: "),
        (["p.cbf", "--plot", "p.txt"], "plot"),
    ],
)
def test_bad_input_is_one_line_before_any_work(
    file, tmp_path, monkeypatch, capsys, arguments, cause
):
    file()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cut.cbf").write_text("VER\n")
    if links := [name for name in arguments if name.startswith("link")]:
        if sys.platform == "win32":
            pytest.skip("a symbolic link needs a privilege on Windows")
        (tmp_path / links[0]).symlink_to("missing/file")  # which not even root can write
    before = set(tmp_path.iterdir())
    assert main(["solve", *arguments]) == 2
    assert set(tmp_path.iterdir()) == before
    out, err = capsys.readouterr()
    assert not out and cause in err and err.count("\n") == 1
