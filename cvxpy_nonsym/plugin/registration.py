"""NONSYM among CVXPY's installed solvers, in this process."""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from typing import Any

from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.chain import build_chain, confirm_hook
from cvxpy_nonsym.plugin.forms import conic_form_of
from cvxpy_nonsym.plugin.interface import Nonsym


class NonsymByName(Nonsym):
    """Declines CVXPY's search of all the installed solvers, so its default stays what it was."""

    def can_solve(self, problem_form: Any) -> bool:
        if internals.is_searching_for_a_solver():
            return False
        confirm_hook(problem_form)
        return super().can_solve(problem_form)


def register() -> None:
    """Make solver="NONSYM" work. A second call changes nothing."""
    internals.add_solver(NonsymByName())
    _install_hooks()


@cache
def _install_hooks() -> None:
    """A hook that finds no place is reported like one that does not run, by each solve."""
    with suppress(ImportError, AttributeError):
        internals.intercept_forms(conic_form_of)
    with suppress(ImportError):
        internals.intercept_chains(build_chain)
