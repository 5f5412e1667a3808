"""The hook on CVXPY's conic forms, by which NONSYM gets its own for some atoms and for `InCone`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import cvxpy as cp
from cvxpy.error import SolverError

from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.compatibility import optional, required
from cvxpy_nonsym.plugin.expressions import is_fixed
from cvxpy_nonsym.plugin.interface import NAME, OWN_CONSTRAINTS
from cvxpy_nonsym.plugin.internals import Form, Graph, OwnForm

ENTROPIES = cp.quantum_rel_entr, cp.von_neumann_entr
_STANDARD_ENTROPIES = ContextVar("standard_entropies", default=False)
# The atom whose form is being made. Some, like `perspective` and `suppfunc`, compile a problem of
# their own and rebuild its cones. They keep no marks, and not all of them know power cones.
_ENCLOSING: ContextVar[Any] = ContextVar("enclosing", default=None)


@contextmanager
def standard_entropies() -> Iterator[None]:
    """Within it, the entropies of matrices get the same forms as for any other solver."""
    token = _STANDARD_ENTROPIES.set(True)
    try:
        yield
    finally:
        _STANDARD_ENTROPIES.reset(token)


def foreign_solver_error(solver: str | None) -> SolverError:
    return SolverError(
        f"{solver or 'This part of CVXPY'} cannot handle an InCone constraint; "
        f'only solver="{NAME}" can'
    )


def conic_form_of(node: Any, args: list[Any], reduction: Any, standard: Form) -> Graph:
    """Return NONSYM's form of the node if it is the solver, and otherwise the standard one."""
    if (solver := internals.solver_of(reduction)) != NAME:
        if type(node) in OWN_CONSTRAINTS:
            raise foreign_solver_error(solver)
        return standard(node, args)
    if not args:
        return standard(node, args)
    enclosing = _ENCLOSING.get()
    token = _ENCLOSING.set(node)
    try:
        stand_in, constraints = _form(node, args, standard, enclosing)
    finally:
        _ENCLOSING.reset(token)
    if receipt := getattr(reduction, "receipt", None):
        receipt.enter(constraints)
    return stand_in, constraints


def _form(node: Any, args: list[Any], standard: Form, enclosing: Any) -> Graph:
    kind = type(node)
    if kind in OWN_CONSTRAINTS:
        if enclosing is not None:
            raise _enclosed_cone_error(enclosing)
        return OWN_CONSTRAINTS[kind](node, args)
    if isinstance(node, cp.Expression) and is_fixed(node):
        return _constant(node, args), []
    if kind in ENTROPIES and enclosing is None and not _STANDARD_ENTROPIES.get():
        with required("the entropies of matrices"):
            from cvxpy_nonsym.plugin.entropies import canonicalise  # so that the import stays quick

            return canonicalise(node, args)
    if kind in _exact_powers() and enclosing is None:
        with optional("exact cones for powers"):
            return _exact_powers()[kind](node, args, standard)
    if kind is _quadratic_form():
        node, args = _symmetric(node, args)
    return standard(node, args)


def _enclosed_cone_error(enclosing: Any) -> SolverError:
    atom = type(enclosing).__name__.removesuffix("Atom").lower()
    advice = "; scale its constant term instead" if atom == "perspective" else ""
    return SolverError(f"InCone cannot be used inside {atom}{advice}")


def _constant(node: Any, args: list[Any]) -> Any:
    """CVXPY would evaluate it by its own formulas, which fail at a singular matrix."""
    if formula := _matrix_formulas().get(type(node)):
        return cp.Constant(formula([arg.value for arg in args]))
    pairs = zip(args, node.args, strict=True)  # an indicator's are constraints, which are copied
    has_own_value = any(isinstance(new, cp.Expression) and new is not old for new, old in pairs)
    return node.copy(args) if has_own_value else node


def _symmetric(form: Any, args: list[Any]) -> tuple[Any, list[Any]]:
    """x'Px is that of P's symmetric part, but CVXPY reads only one triangle of a `psd_wrap(P)`."""
    x, P = args
    if not is_fixed(P) or not ((entries := P.value) != entries.T).sum():
        return form, args
    sign = 1 if form.is_convex() else -1
    P = cp.psd_wrap(sign * (entries + entries.T) / 2)
    P = P if sign > 0 else -P
    return form.copy([form.args[0], P]), [x, P]


@cache
def _exact_powers() -> dict[type, OwnForm]:
    with optional("exact cones for powers"):
        from cvxpy_nonsym.plugin.powers import FORMS

        return FORMS
    return {}


@cache
def _matrix_formulas() -> dict[type, Callable[[list[Any]], Any]]:
    with optional("atoms' values on a boundary"):
        from cvxpy_nonsym.plugin.atom_values import FORMULAS

        return FORMULAS
    return {}


@cache
def _quadratic_form() -> type | None:
    with optional("its check of a quad_form's symmetry"):
        return internals.QuadForm
    return None
