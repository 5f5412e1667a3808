"""Conic forms of our own for some of CVXPY's atoms, and the form of `InCone`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from cvxpy import SolverError, perspective, quantum_rel_entr, von_neumann_entr

from cvxpy_nonsym.plugin.interface import NAME
from cvxpy_nonsym.plugin.internals import Graph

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


def conic_form_of(
    node: Any, args: list[Any], solver: str | None, standard: Callable[[], Graph]
) -> Graph:
    """NONSYM's own form of the node if it has one and is the `solver`, or else the `standard`."""
    kind = type(node)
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
            return standard()
    if kind in (quantum_rel_entr, von_neumann_entr) and solver == NAME and _is_native(node):
        from cvxpy_nonsym.plugin.entropies import canonicalise  # so that the import stays quick

        return canonicalise(node, args)
    return standard()


def _is_native(atom: Any) -> bool:
    """CVXPY evaluates a constant atom itself."""
    return not _STANDARD.get() and bool(not atom.is_constant() or atom.parameters())


def _has_own_constraint(node: Any) -> bool:
    children = node if isinstance(node, list) else node.args
    return type(node) in OWN_CONSTRAINTS or any(map(_has_own_constraint, children))
