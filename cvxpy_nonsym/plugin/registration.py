"""NONSYM among CVXPY's installed solvers, in this process."""

from __future__ import annotations

import sys
from operator import attrgetter
from typing import Any

import cvxpy
from cvxpy.reductions.solvers import defines

from cvxpy_nonsym.plugin.interface import NAME, Nonsym
from cvxpy_nonsym.plugin.native_atoms import install_forms, install_values

# What the interface overrides, or reads only during a solve. Without one of these it would fail
# obscurely, or be given its rows in another order.
_SOLVER_INTERNALS = (
    "DIMS", "EQ_CONSTR", "NEQ_CONSTR", "VAR_ID", "EXP_CONE_ORDER", "PSD_TRIANGLE_KIND",
    "PSD_SQRT2_SCALING", "can_solve", "supports_quad_obj", "solve_via_data",
)  # fmt: skip
_OTHER_INTERNALS = (
    "settings.PARAM_PROB",
    "reductions.solvers.utilities.get_dual_values",
    "reductions.solvers.utilities.extract_dual_value",
)
# These modules copy the list of installed solvers when they are imported.
_COPYING_MODULES = ("skfolio.optimization.convex._base",)


class NonsymByName(Nonsym):
    """Declines CVXPY's search of all the installed solvers, so its default stays what it was."""

    def can_solve(self, problem_form: Any) -> bool:
        # CVXPY asks in the same way whether or not NONSYM was named; only the caller differs.
        searching = sys._getframe(1).f_code.co_name == "_fallback_solver"
        return not searching and super().can_solve(problem_form)


def register() -> None:
    """Put NONSYM last in each list. They change in place, as other modules hold them too."""
    attrgetter(*_SOLVER_INTERNALS)(Nonsym.__base__)
    attrgetter(*_OTHER_INTERNALS)(cvxpy)
    lists = [defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS]
    copies = [getattr(sys.modules.get(name), "INSTALLED_SOLVERS", []) for name in _COPYING_MODULES]
    defines.SOLVER_MAP_CONIC[NAME] = NonsymByName()
    for names in lists + copies:
        if isinstance(names, list) and NAME not in names:
            names.append(NAME)
    install_forms()
    install_values()
