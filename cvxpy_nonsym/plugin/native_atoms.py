"""The switch that gives CVXPY's quantum entropies cones of their own, for NONSYM alone."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from cvxpy.atoms import perspective, quantum_rel_entr, von_neumann_entr
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

_STANDARD = ContextVar("standard_cones", default=False)


@contextmanager
def standard_cones() -> Iterator[None]:
    """Within it, NONSYM gets the same forms as any other solver."""
    token = _STANDARD.set(True)
    try:
        yield
    finally:
        _STANDARD.reset(token)


def install_entropies(solver: str) -> None:
    table: Any = CANON_METHODS
    for atom in quantum_rel_entr, von_neumann_entr:
        table[atom] = partial(_canonicalise, solver, table[atom])
    # CVXPY rebuilds the constraints inside a perspective, and would lose the marks on their rows.
    table[perspective] = standard_cones()(table[perspective])


def _canonicalise(solver: str, standard: Any, atom: Any, args: list[Any], **context: Any) -> Any:
    if _STANDARD.get() or getattr(context.get("solver_context"), "solver_name", None) != solver:
        return standard(atom, args, **context)
    from cvxpy_nonsym.plugin.entropies import canonicalise  # so that the import stays quick

    return canonicalise(atom, args)
