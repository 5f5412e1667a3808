"""What a restatement is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.problem import Problem


class Case(NamedTuple):
    """A `problem`, and the outcome of the `first` attempt at it.

    `solve` takes another problem and the reason for it, and `try_once` gives it only one attempt.
    `checked` takes an outcome whose candidate is in the terms of `problem`, and gives it the
    status that it has there.
    """

    problem: Problem
    first: Outcome
    solve: Callable[[Problem, str], Outcome]
    try_once: Callable[[Problem, str], Outcome]
    checked: Callable[[Outcome], Outcome]


# It returns a checked outcome, or None where it does not apply.
Restatement: TypeAlias = Callable[[Case], Outcome | None]
