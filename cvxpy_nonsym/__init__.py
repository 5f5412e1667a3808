"""An interior-point solver for exponential, power and other cones.

Importing the package registers it with CVXPY: `prob.solve(solver="NONSYM")`.
"""

import importlib
from typing import TYPE_CHECKING

try:
    from cvxpy_nonsym.linalg import matrix as _matrix  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"the compiled kernels are missing from {__path__[0]}. If that is a source checkout, it "
        "hides any installed copy: run Python from another folder, or build the kernels in place "
        "with `pip install -e .`"
    ) from error

from cvxpy_nonsym.cones.dual import DualCone
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.power import GeneralizedPowerCone, PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.plugin.compatibility import required as _required
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import DataWarning, Iteration, SearchState, Status
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.solver import Solver, solve
from cvxpy_nonsym.warm_start import WarmStart

__version__ = "0.1.0"
__all__ = [
    "BarrierCone",
    "Batch",
    "DataWarning",
    "DualCone",
    "ElementarySymmetricCone",
    "ExponentialCone",
    "GeneralizedPowerCone",
    "HyperbolicCone",
    "InCone",
    "Iteration",
    "NonnegativeCone",
    "PowerCone",
    "Problem",
    "Result",
    "SearchState",
    "SecondOrderCone",
    "SemidefiniteCone",
    "Settings",
    "Solver",
    "Status",
    "WarmStart",
    "ZeroCone",
    "backward",
    "curvature",
    "derivative",
    "explain",
    "from_cvxpy",
    "read_cbf",
    "solve",
    "solve_batch",
    "write_cbf",
]

# Imported on first use, so that a plain solve does not pay for them.
_LAZY = {
    "BarrierCone": "cones.barrier",
    "ElementarySymmetricCone": "cones.hyperbolic",
    "HyperbolicCone": "cones.hyperbolic",
    "InCone": "plugin.in_cone",
    "Batch": "plugin.batch.batch",
    "LayerSolver": "plugin.batch.layer",  # not in __all__, as it needs an extra
    "solve_batch": "plugin.batch.batch",
    "backward": "plugin.derivatives",
    "curvature": "plugin.curvature",
    "derivative": "plugin.derivatives",
    "explain": "plugin.explain",
    "from_cvxpy": "plugin.export",
    "read_cbf": "formats.cbf",
    "write_cbf": "plugin.export",
}


if TYPE_CHECKING:
    from cvxpy_nonsym.cones.barrier import BarrierCone
    from cvxpy_nonsym.cones.hyperbolic import ElementarySymmetricCone, HyperbolicCone
    from cvxpy_nonsym.formats.cbf import read_cbf
    from cvxpy_nonsym.plugin.batch.batch import Batch, solve_batch
    from cvxpy_nonsym.plugin.batch.layer import LayerSolver as LayerSolver
    from cvxpy_nonsym.plugin.curvature import curvature
    from cvxpy_nonsym.plugin.derivatives import backward, derivative
    from cvxpy_nonsym.plugin.explain.diagnosis import explain
    from cvxpy_nonsym.plugin.export import from_cvxpy, write_cbf
    from cvxpy_nonsym.plugin.in_cone import InCone
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with _required(name):
            module = importlib.import_module(f"{__name__}.{_LAZY[name]}")
        return getattr(module, name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


with _required("a solver"):
    from cvxpy_nonsym.plugin.registration import register as _register

    _register()
