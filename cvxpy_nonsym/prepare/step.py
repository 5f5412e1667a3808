"""A step of preparation, as the maps between the problems before and after it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.model import Candidate

Undo: TypeAlias = Callable[[Candidate], Candidate]
Carry: TypeAlias = Callable[[Vector, Vector], tuple[Vector, Vector]]


class Step(NamedTuple):
    """`undo` takes a candidate back. `carry` takes any q and b forward, and is linear.

    A step that relied on the values of q or b has no `carry`.
    """

    undo: Undo
    carry: Carry | None = None


UNCHANGED = Step(lambda candidate: candidate, lambda q, b: (q, b))


def in_reverse(undos: Sequence[Undo]) -> Undo:
    """Return the undo of steps that were taken in this order."""
    if not (undos := [undo for undo in undos if undo is not UNCHANGED.undo]):
        return UNCHANGED.undo

    def undo(candidate: Candidate) -> Candidate:
        for step in reversed(undos):
            candidate = step(candidate)
        return candidate

    return undo


def in_sequence(steps: Sequence[Step]) -> Step:
    """Return the one step that does these in order."""
    steps = [step for step in steps if step is not UNCHANGED]
    carries = [step.carry for step in steps if step.carry]

    def carry(q: Vector, b: Vector) -> tuple[Vector, Vector]:
        for step in carries:
            q, b = step(q, b)
        return q, b

    undo = in_reverse([step.undo for step in steps])
    return Step(undo, carry if len(carries) == len(steps) else None)
