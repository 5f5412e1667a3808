"""The hook on CVXPY's chain of reductions, and the steps that NONSYM adds to its own."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import cvxpy as cp
from cvxpy.error import SolverError

from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.arrival import MARKED_CONES, ArrivalCheck
from cvxpy_nonsym.plugin.caveats import Caveats
from cvxpy_nonsym.plugin.compatibility import mismatch, optional, required
from cvxpy_nonsym.plugin.expressions import nodes_of
from cvxpy_nonsym.plugin.forms import ENTROPIES, foreign_solver_error
from cvxpy_nonsym.plugin.interface import NAME, OWN_CONSTRAINTS

RELAXED = ContextVar("relaxed", default=False)  # while it is set, `gp` relaxes the integers
_IS_BUILDING = ContextVar("is_building", default=False)


def build_chain(problem: cp.Problem, options: dict[str, Any], standard: Callable[[], Any]) -> Any:
    """Return CVXPY's chain, with our steps in it if the solver is NONSYM."""
    token = _IS_BUILDING.set(True)
    try:
        chain = standard()
    finally:
        _IS_BUILDING.reset(token)
    solver = chain.solver.name()
    if solver == NAME:
        _add_steps(chain.reductions, problem, options)
    elif OWN_CONSTRAINTS and problem.variables() and _has_own_constraint(problem):
        raise foreign_solver_error(solver)
    return chain


def confirm_hook(problem_form: Any) -> None:
    """For `can_solve`: unless `build_chain` is running, refuse what would be wrong without it."""
    if _IS_BUILDING.get():
        return
    cause = "its hook on the chain of reductions did not run"
    with required("its checks of a model"):
        problem, gp = internals.problem_of(problem_form)
        marking = _marking(nodes_of(problem))
    if gp and problem.is_mixed_integer():
        raise SolverError(mismatch("integer variables with gp=True", cause))
    if marking:
        raise SolverError(mismatch(MARKED_CONES, cause))
    lost = "its choice of a backend, its DataWarning, and atoms' values on a boundary"
    warnings.warn(mismatch(lost, cause), stacklevel=2)


def _add_steps(steps: list[Any], problem: cp.Problem, options: dict[str, Any]) -> None:
    nodes = nodes_of(problem)
    marking = _marking(nodes)
    integers = [v for v in problem.variables() if len(v.boolean_idx) or len(v.integer_idx)]
    if options.get("gp") and RELAXED.get():
        integers = []
    if options.get("gp") and integers:
        with required("integer variables with gp=True"):
            from cvxpy_nonsym.plugin.geometric_integers import KeepingIntegers

            steps[:] = [KeepingIntegers() if type(s) is internals.Dgp2Dcp else s for s in steps]

    backend = options.get("canon_backend") or os.environ.get("CVXPY_DEFAULT_CANON_BACKEND")
    if internals.DIFF_ENGINE and not backend:
        with optional("its choice of a backend"):
            from cvxpy_nonsym.plugin.backend import stuff_safely

            stuff_safely(steps)
    if backend and backend == internals.DIFF_ENGINE and marking:
        raise SolverError(
            f"CVXPY's {backend} backend cannot compile InCone or an entropy of matrices; "
            "leave the choice of canon_backend to NONSYM"
        )

    steps.insert(-1, ArrivalCheck(steps[:-1], marking, integers))
    with optional("atoms' values on a boundary"):
        from cvxpy_nonsym.plugin.solution_values import ValuesAtSolution

        steps.insert(0, ValuesAtSolution(problem, nodes))
    steps.insert(0, Caveats(problem))


def _has_own_constraint(problem: cp.Problem) -> bool:
    return any(type(node) in OWN_CONSTRAINTS for node in nodes_of(problem))


def _marking(nodes: list[Any]) -> list[Any]:
    """Return the nodes that reach the solver as rows with a mark."""
    return [node for node in nodes if type(node) in OWN_CONSTRAINTS or type(node) in ENTROPIES]
