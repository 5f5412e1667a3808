from pathlib import Path

import pytest

from cvxpy_nonsym.cli import main
from cvxpy_nonsym.plugin import startup
from tests.environment import Environment


@pytest.fixture(scope="module")
def registered(tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("environment"))
    assert str(environment.folder) in environment.register()
    return environment


@pytest.fixture
def run_beside(registered, tmp_path):
    """With an empty module for CVXPY, and this text, if any, for the solver."""

    def run_beside(solver, script):
        (tmp_path / "cvxpy.py").write_text("complete = True")
        if solver:
            (tmp_path / "cvxpy_nonsym.py").write_text(solver)
        return registered.run("-c", script, packages=[tmp_path])

    return run_beside


def test_a_fresh_worker_finds_the_solver_with_no_import(registered, tmp_path):
    (tmp_path / "script.py").write_text("""
import multiprocessing

def work():
    import cvxpy as cp
    x = cp.Variable()
    value = cp.Problem(cp.Minimize(cp.exp(x) - x)).solve(solver="NONSYM")
    return "NONSYM" in cp.installed_solvers(), round(float(value), 6)

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(*pool.apply(work))
""")
    assert registered.run(tmp_path / "script.py") == ("True 1.0", "")


def test_the_start_loads_nothing_but_the_hook(registered, tmp_path):
    """Python may load a codec to read any .pth file, so the plain environment gets one too."""
    script, unhooked = "import sys; print(*sys.modules)", Environment(tmp_path)
    packages = unhooked.run("-c", "import sysconfig; print(sysconfig.get_path('purelib'))")[0]
    Path(packages, "idle.pth").write_text("# no path\n")
    plain, hooked = (
        set(environment.run("-c", script, packages=[])[0].split())
        for environment in (unhooked, registered)
    )
    assert hooked - plain == {startup.MODULE}


@pytest.mark.parametrize(
    "script",
    [
        "import cvxpy",
        "import cvxpy_nonsym",
        "import importlib.util; importlib.util.find_spec('cvxpy'); import cvxpy",
        "import importlib, cvxpy; importlib.reload(cvxpy)",
    ],
)
def test_the_solver_is_imported_once_and_after_the_whole_of_cvxpy(run_beside, script):
    assert run_beside("import cvxpy; print(cvxpy.complete)", script) == ("True", "")


def test_the_hook_is_silent_once_the_solver_is_uninstalled(run_beside):
    assert run_beside(None, "import cvxpy; print(cvxpy.complete)") == ("True", "")


def test_a_broken_solver_is_a_warning_that_names_the_file(run_beside):
    out, err = run_beside("import no_such_module", "import cvxpy; print(cvxpy.complete)")
    assert out == "True" and "no_such_module" in err and f"{startup.MODULE}.pth" in err


def test_a_missing_cvxpy_is_the_usual_error(registered):
    script = "try: import cvxpy\nexcept ModuleNotFoundError as error: print(error.name)"
    assert registered.run("-c", script, packages=[]) == ("cvxpy", "")


def test_undo_leaves_no_file_and_both_can_be_repeated(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(startup, "_site_packages", lambda: tmp_path)
    assert [main(["register"]), main(["register"])] == [0, 0]
    assert sorted(file.suffix for file in tmp_path.glob("*.*")) == [".pth", ".py"]
    assert [main(["register", "--undo"]), main(["register", "--undo"])] == [0, 0]
    assert not list(tmp_path.rglob("*.*")) and "was not registered" in capsys.readouterr().out


def test_a_folder_that_cannot_be_written_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(startup, "_site_packages", lambda: tmp_path / "missing")
    assert main(["register"]) == 2 and "missing" in capsys.readouterr().err


@pytest.mark.parametrize("virtual", [False, True])
def test_a_virtual_environment_leaves_the_users_hook_alone(tmp_path, monkeypatch, virtual):
    (tmp_path / "cvxpy_nonsym-0.1.0.dist-info").mkdir()
    monkeypatch.setattr(startup.site, "ENABLE_USER_SITE", True)
    monkeypatch.setattr(startup.site, "getusersitepackages", lambda: str(tmp_path))
    monkeypatch.setattr(startup.sys, "base_prefix", "elsewhere" if virtual else startup.sys.prefix)
    assert (startup._site_packages() == tmp_path) is not virtual
