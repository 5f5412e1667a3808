"""NONSYM among CVXPY's installed solvers, in this process."""

from __future__ import annotations

from functools import cache
from typing import Any

from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.atom_values import extend_to_singular_matrices
from cvxpy_nonsym.plugin.geometric_integers import keep_integers
from cvxpy_nonsym.plugin.interface import NAME, Nonsym
from cvxpy_nonsym.plugin.native_atoms import conic_form_of


class NonsymByName(Nonsym):
    """Declines CVXPY's search of all the installed solvers, so its default stays what it was."""

    def can_solve(self, problem_form: Any) -> bool:
        return not internals.is_searching_for_a_solver() and super().can_solve(problem_form)


def register() -> None:
    """Make solver="NONSYM" work. A second call changes nothing."""
    internals.add_solver(NonsymByName())
    _join_compilation()


@cache
def _join_compilation() -> None:
    internals.intercept_forms(conic_form_of)
    internals.before_compiling(NAME, _prepare)


def _prepare(problem: Any, chain: Any) -> None:
    extend_to_singular_matrices(problem)
    keep_integers(problem, chain)
