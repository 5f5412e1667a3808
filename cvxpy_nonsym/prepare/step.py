"""A step of preparation, as the maps between the problem before it and the one after."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.model import Candidate

PointMap: TypeAlias = Callable[[Candidate], Candidate]
PairMap: TypeAlias = Callable[[Vector, Vector], tuple[Vector, Vector]]


class Change(NamedTuple):
    """A change of the residuals of the later problem, which are laid out as its q and b.

    `back` takes the dx and dz that answer it to the earlier problem.
    """

    dual: Vector
    primal: Vector
    back: PairMap


class Step(NamedTuple):
    """`undo` takes a candidate back, and `forward` takes a solution the other way.

    `carry` takes any q and b forward, and is linear; a step that relied on their values has none.
    `changed` takes a change of the residuals forward, where `carry` and `undo` do not serve.
    """

    undo: PointMap
    forward: PointMap | None = None
    carry: PairMap | None = None
    changed: Callable[[Vector, Vector], Change] | None = None
    drops: bool = False  # rows or variables, which a change of the data may bring back

    def change(self, dual: Vector, primal: Vector) -> Change:
        if self.changed:
            return self.changed(dual, primal)
        assert self.carry

        def back(dx: Vector, dz: Vector) -> tuple[Vector, Vector]:
            direction = self.undo(Candidate(dx, 0 * dz, dz, 0.0))
            return direction.x, direction.z

        return Change(*self.carry(dual, primal), back)


def same_point(candidate: Candidate) -> Candidate:
    return candidate


def same_pair(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    return first, second


def same_change(dual: Vector, primal: Vector) -> Change:
    return Change(dual, primal, same_pair)


def tidying(undo: PointMap) -> Step:
    """Return a step that changes no problem, and only picks among its solutions."""
    return Step(undo, same_point, changed=same_change)


UNCHANGED = Step(same_point, same_point, same_pair)


class Steps(tuple[Step, ...]):
    """Steps in the order in which they were taken, with the maps across all of them."""

    __slots__ = ()

    def then(self, *later: Step) -> Steps:
        return Steps([*self, *[step for step in later if step is not UNCHANGED]])

    def undo(self, candidate: Candidate) -> Candidate:
        for step in reversed(self):
            candidate = step.undo(candidate)
        return candidate

    def forward(self, solution: Candidate) -> Candidate:
        for step in self:
            assert step.forward
            solution = step.forward(solution)
        return solution

    def carry(self, q: Vector, b: Vector) -> tuple[Vector, Vector] | None:
        """Return other data for the last problem; None if a step relied on the old values."""
        for step in self:
            if not step.carry:
                return None
            q, b = step.carry(q, b)
        return q, b

    @property
    def is_differentiable(self) -> bool:
        return all(step.carry or step.changed for step in self)

    def change(self, dual: Vector, primal: Vector) -> Change:
        ways_back = []
        for step in self:
            dual, primal, way_back = step.change(dual, primal)
            ways_back.append(way_back)

        def back(dx: Vector, dz: Vector) -> tuple[Vector, Vector]:
            for way_back in reversed(ways_back):
                dx, dz = way_back(dx, dz)
            return dx, dz

        return Change(dual, primal, back)


NO_STEPS = Steps()
