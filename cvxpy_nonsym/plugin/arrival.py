"""The last step before the solver, which proves that the cones' marks and the integers arrived.

CVXPY drops a constraint that it does not know, and rows that lose their mark are merely
nonnegative. Either would give a wrong answer under a plain status.
"""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
from cvxpy.error import SolverError

from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.compatibility import mismatch, required
from cvxpy_nonsym.plugin.interface import integer_columns, mark_of
from cvxpy_nonsym.plugin.starts import remember_columns

MARKED_CONES = "InCone and the entropies of matrices"


class Receipt:
    """What the hook on the conic forms has done in one compilation."""

    def __init__(self) -> None:
        self.hook_ran = False
        self.marked: list[cp.Constraint] = []

    def enter(self, constraints: list[cp.Constraint]) -> None:
        """Note the constraints that the form of one node has added."""
        self.hook_ran = True
        self.marked += filter(mark_of, constraints)


class ArrivalCheck(internals.Reduction):
    """It follows these `steps`, and awaits the user's `integers`.

    `marking` lists the user's constraints and atoms whose forms have marks.
    """

    def __init__(self, steps: list[Any], marking: list[Any], integers: list[cp.Variable]) -> None:
        super().__init__()
        self._steps, self._integers, self._needs_hook = steps, integers, bool(marking)
        self._constraints = [node for node in marking if isinstance(node, cp.Constraint)]
        self._receipt = Receipt()
        for step in steps:  # the hook finds it on whichever of them makes the forms
            step.receipt = self._receipt

    def accepts(self, program: Any) -> bool:
        return True

    def apply(self, program: Any) -> tuple[Any, None]:
        hook_ran, self._receipt.hook_ran = self._receipt.hook_ran, False
        marked, self._receipt.marked = self._receipt.marked, []
        if not hook_ran:
            cause = "its hook on the conic forms did not run"
            if self._needs_hook:
                raise SolverError(mismatch(MARKED_CONES, cause))
            warnings.warn(mismatch("exact cones for powers", cause), stacklevel=2)
        if marked or self._constraints:
            _require_marks(program, self._constraints + marked)
        if self._integers:
            self._require_integers(program)
        return program, None

    def invert(self, solution: Any, inverse_data: None) -> Any:
        return solution

    @required("integer variables")
    def _require_integers(self, program: Any) -> None:
        """A geometric program's integers arrive as the booleans that stand for them."""
        stand_ins = [step.booleans for step in self._steps if hasattr(step, "booleans")]
        variables = stand_ins[0] if stand_ins else self._integers
        firsts = internals.first_columns(program, internals.Chain(None, self._steps), variables)
        remember_columns(program, variables, firsts)
        arrived = set().union(*integer_columns(program))
        for variable, first in zip(variables, firsts, strict=True):
            if first is None or not arrived.isdisjoint(range(first, first + variable.size)):
                continue
            cause = f"{variable.name()} reached the solver as a continuous variable"
            if variable.is_complex():
                raise SolverError(f"{cause}, since it is complex; make its parts two real integers")
            raise SolverError(mismatch("integer variables", cause))


@required(MARKED_CONES)
def _require_marks(program: Any, constraints: list[cp.Constraint]) -> None:
    arrived = {c.id for c in program.constr_map[cp.NonNeg] if mark_of(c)}
    if any(constraint.size and constraint.id not in arrived for constraint in constraints):
        cause = "a cone was lost on the way to the solver"
        raise SolverError(mismatch(MARKED_CONES, cause))
