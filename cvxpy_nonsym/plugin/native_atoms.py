"""Conic forms and values of our own for some of CVXPY's atoms, and the form of `InCone`.

CVXPY's table of forms goes into the pickle of every solved problem, so it is left as it is. The
method that reads it is wrapped instead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, TypeAlias

from cvxpy.atoms import perspective, quantum_rel_entr, von_neumann_entr
from cvxpy.error import SolverError
from cvxpy.problems.problem import Problem
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

from cvxpy_nonsym.plugin.atom_values import extend_to_singular_matrices
from cvxpy_nonsym.plugin.interface import NAME

Graph: TypeAlias = tuple[Any, list[Any]]  # what stands for a node, and the constraints that it adds

# The constraints that only NONSYM can take, with their forms.
OWN_CONSTRAINTS: dict[type, Callable[[Any, list[Any]], Graph]] = {}
_STANDARD = ContextVar("standard_cones", default=False)


@contextmanager
def standard_cones() -> Iterator[None]:
    """Within it, NONSYM gets the same forms as any other solver."""
    token = _STANDARD.set(True)
    try:
        yield
    finally:
        _STANDARD.reset(token)


@cache
def install_forms() -> None:
    standard = Dcp2Cone.canonicalize_expr

    @wraps(standard)
    def canonicalize_expr(reduction: Any, node: Any, args: list[Any], affine_above: bool) -> Graph:
        kind, solver = type(node), getattr(reduction.solver_context, "solver_name", None)
        if kind in OWN_CONSTRAINTS:
            if solver != NAME:
                raise SolverError(
                    f"{solver or 'This part of CVXPY'} cannot handle an InCone constraint; "
                    f'only solver="{NAME}" can'
                )
            return OWN_CONSTRAINTS[kind](node, args)
        if kind is perspective:  # CVXPY rebuilds the constraints inside, without our marks
            if _has_own_constraint(node.f):
                raise SolverError(
                    "InCone cannot be used inside perspective; scale its constant term instead"
                )
            with standard_cones():
                return standard(reduction, node, args, affine_above)
        if kind in (quantum_rel_entr, von_neumann_entr) and solver == NAME and _is_native(node):
            from cvxpy_nonsym.plugin.entropies import canonicalise  # so that the import stays quick

            return canonicalise(node, args)
        return standard(reduction, node, args, affine_above)

    Dcp2Cone.canonicalize_expr = canonicalize_expr  # type: ignore[method-assign, assignment]


@cache
def install_values() -> None:
    standard = Problem._construct_chain

    @wraps(standard)
    def _construct_chain(problem: Problem, *arguments: Any, **options: Any) -> Any:
        chain = standard(problem, *arguments, **options)
        if chain.solver.name() == NAME:
            extend_to_singular_matrices(problem)
        return chain

    Problem._construct_chain = _construct_chain  # type: ignore[method-assign, assignment]


def _is_native(atom: Any) -> bool:
    """CVXPY evaluates a constant atom itself."""
    return not _STANDARD.get() and bool(not atom.is_constant() or atom.parameters())


def _has_own_constraint(node: Any) -> bool:
    children = node if isinstance(node, list) else node.args
    return type(node) in OWN_CONSTRAINTS or any(map(_has_own_constraint, children))
