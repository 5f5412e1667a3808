"""A step of preparation, as the maps between the problems before and after it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.model import Candidate

Undo: TypeAlias = Callable[[Candidate], Candidate]
Carry: TypeAlias = Callable[[Vector, Vector], tuple[Vector, Vector]]
# From changes of the two residuals, which are laid out as q and b, to those of x and z.
Response: TypeAlias = Callable[[Vector, Vector], tuple[Vector, Vector]]


class Step(NamedTuple):
    """`undo` takes a candidate back. `carry` takes any q and b forward, and is linear.

    A step that relied on the values of q or b has no `carry`. `around` turns the response of the
    problem after the step into that of the one before, where those two maps do not.
    """

    undo: Undo
    carry: Carry | None = None
    around: Callable[[Response], Response] | None = None

    @property
    def is_differentiable(self) -> bool:
        return bool(self.carry or self.around)

    def differentiated(self, inner: Response) -> Response:
        if self.around:
            return self.around(inner)

        def response(dual: Vector, primal: Vector) -> tuple[Vector, Vector]:
            assert self.carry
            dx, dz = inner(*self.carry(dual, primal))
            change = self.undo(Candidate(dx, 0 * dz, dz, 0.0))
            return change.x, change.z

        return response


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

    def around(response: Response) -> Response:
        for step in reversed(steps):
            response = step.differentiated(response)
        return response

    return Step(
        in_reverse([step.undo for step in steps]),
        carry if len(carries) == len(steps) else None,
        around if all(step.is_differentiable for step in steps) else None,
    )
