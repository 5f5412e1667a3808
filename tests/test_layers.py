"""Imports point down the table of docs/architecture.md, and `tests/` mirrors the package."""

import ast
import graphlib
import re
from pathlib import Path

import cvxpy_nonsym

PACKAGE = Path(cvxpy_nonsym.__file__).parent
LAYERS = [
    "__main__", "cli", "plugin", "formats", "batches", "derivatives", "solver", "integers",
    "driver", "report", "prepare", "algorithms",
    "model", "problem", "validation", "scalings", "cones", "kkt", "settings", "warm_start",
    "result", "plots", "records", "stored", "linalg", "arrays",
]  # fmt: skip
ALLOWED = {("cli.py", "__version__")}
IMPORT = re.compile(r"^\s*(?:from|c?import) cvxpy_nonsym(?:\.| c?import )(\w+)", re.MULTILINE)


def without_annotations_imports(file):
    text = file.read_text(encoding="utf-8")
    if file.suffix != ".py":
        return text
    body = ast.parse(text).body
    return "\n".join(
        code for node in body if not (code := ast.unparse(node)).startswith("if TYPE_CHECKING")
    )


def upward_imports(package):
    for file in sorted(package.rglob("*")):
        layer = Path(file.relative_to(package).parts[0]).stem
        if file.suffix in (".py", ".pyx", ".pxd") and layer not in ("__init__", "_build"):
            for target in IMPORT.findall(without_annotations_imports(file)):
                if (file.name, target) not in ALLOWED and target not in LAYERS[
                    LAYERS.index(layer) :
                ]:
                    yield file.name, target


def test_no_import_points_up():
    assert list(upward_imports(PACKAGE)) == []


def test_no_modules_import_each_other_in_a_circle():
    """Not even within a function, or for an annotation."""
    imported = re.compile(r"^\s*from cvxpy_nonsym\.([\w.]+) c?import \(?\s*(\w+)", re.MULTILINE)
    graph = {}
    for file in PACKAGE.rglob("*.p[xy]*"):
        if file.suffix in (".py", ".pyx", ".pxd") and file.stem != "__init__":
            name = ".".join(file.relative_to(PACKAGE).with_suffix("").parts)
            for module, first in imported.findall(file.read_text(encoding="utf-8")):
                graph.setdefault(name, set()).update({module, f"{module}.{first}"})
    assert "solver" in graph["cli"]
    graphlib.TopologicalSorter(graph).prepare()  # which raises at a circle


def test_each_folder_of_the_package_has_one_of_tests():
    own, tested = (
        {folder.name for folder in root.iterdir() if any(folder.glob("*.py"))}
        for root in (PACKAGE, Path(__file__).parent)
    )
    assert own == tested - {"end_to_end", "stored"}


def test_an_upward_import_is_found(tmp_path):
    (tmp_path / "kkt").mkdir()
    (tmp_path / "kkt/a.py").write_text("def f():\n    from cvxpy_nonsym.cones.batch import Batch")
    (tmp_path / "kkt/b.pyx").write_text("from cvxpy_nonsym cimport driver")
    (tmp_path / "kkt/c.py").write_text("import cvxpy_nonsym.linalg.matrix")
    assert list(upward_imports(tmp_path)) == [("a.py", "cones"), ("b.pyx", "driver")]
