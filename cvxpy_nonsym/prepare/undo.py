"""The way back from a step of preparation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

from cvxpy_nonsym.model import Candidate

Undo: TypeAlias = Callable[[Candidate], Candidate]


def unchanged(candidate: Candidate) -> Candidate:
    return candidate


def in_reverse(steps: Sequence[Undo]) -> Undo:
    """The undo of steps that were taken in this order."""

    def undo(candidate: Candidate) -> Candidate:
        for step in reversed(steps):
            candidate = step(candidate)
        return candidate

    return undo
