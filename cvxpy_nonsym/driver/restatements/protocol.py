"""What a restatement is given, and what it returns.

It solves a kinder problem that should have the same answer, and takes that answer back. Nothing
rests on its being right: the status is the one that the verifier gives on the problem itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.prepare.faint_rows import FaintRows
from cvxpy_nonsym.problem import Problem


class Case(Protocol):
    """A `problem`, and the `outcome` that it has so far."""

    problem: Problem
    outcome: Outcome
    faint: FaintRows | None  # as its preparation read them

    def rows_that_count(self) -> Mask:
        """Mark all but the rows that were taken for noise."""

    def solve(self, other: Problem, reason: str) -> Outcome:
        """Solve another problem, with restarts and with the later restatements."""

    def try_once(self, other: Problem, reason: str) -> Outcome:
        """Make one attempt at another problem, and more only to confirm an optimum."""

    def checked(self, outcome: Outcome) -> Outcome:
        """Return it with the status that its candidate has in `problem`."""


# It returns a checked outcome, or None where it does not apply.
Restatement: TypeAlias = Callable[[Case], Outcome | None]
