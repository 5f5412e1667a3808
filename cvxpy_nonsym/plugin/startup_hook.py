"""Imports cvxpy_nonsym as soon as CVXPY has been imported, so that solver="NONSYM" is found.

`cvxpy-nonsym register` copies this file beside the .pth file that runs it at Python's start, and
`cvxpy-nonsym register --undo` removes both. It imports nothing that Python has not yet loaded,
and does nothing once cvxpy-nonsym is uninstalled.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class AfterCvxpy:
    """A finder that leaves the search to those behind it, and adds a step to CVXPY's loader."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name != "cvxpy":
            return None
        behind = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (f.find_spec(name, path, target) for f in behind if hasattr(f, "find_spec"))
        spec = next(filter(None, specs), None)
        if spec and spec.loader:
            _import_solver_after(spec.loader)
        return spec


def _import_solver_after(loader: "Any") -> None:
    def exec_module(module: "Any") -> None:
        del loader.exec_module  # which uncovers its class's own
        loader.exec_module(module)
        if "cvxpy_nonsym" not in sys.modules:  # or else it is what imports CVXPY
            _import_solver()

    loader.exec_module = exec_module


def _import_solver() -> None:
    """No fault of the solver's may keep CVXPY from being imported."""
    try:
        import cvxpy_nonsym  # noqa: F401
    except Exception as error:
        if not (isinstance(error, ModuleNotFoundError) and error.name == "cvxpy_nonsym"):
            import warnings

            advice = f"To stop trying, delete {__file__.removesuffix('.py')}.pth"
            warnings.warn(f"NONSYM is not available: {error}\n{advice}", stacklevel=1)


def install() -> None:
    sys.meta_path.insert(0, AfterCvxpy())
