"""A weight that is known only by its action."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.system import Regularisation, System
from cvxpy_nonsym.kkt.weights import Blocks, Weight
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import require_memory
from cvxpy_nonsym.records import SystemRecord

COPIES = 8  # of a formed block, at the peak


class Implicit(NamedTuple):
    """W = V'V on each of `cones` blocks of `size` rows.

    `times` applies V and `solve` V^-1, or with `transposed` their transposes, to an array with the
    axes (cone, vector, row).
    """

    cones: int
    size: int
    times: Callable[..., Vector]
    solve: Callable[..., Vector]

    @property
    def rows(self) -> int:
        return self.cones * self.size

    def scale(self, vectors: Vector, *, adjoint: bool = False) -> None:
        """Multiply each row of `vectors` by V or V', in place."""
        stack = vectors.reshape(len(vectors), self.cones, self.size).swapaxes(0, 1)
        vectors[:] = self.times(stack, transposed=adjoint).swapaxes(0, 1).reshape(vectors.shape)

    def inverse(self) -> Implicit:
        """The weight W^-1, whose factor is V^-T."""
        return self._replace(
            times=lambda u, transposed: self.solve(u, transposed=not transposed),
            solve=lambda u, transposed: self.times(u, transposed=not transposed),
        )

    def formed(self) -> Blocks:
        require_memory(8 * COPIES * self.rows * self.size, "an entropy cone's dense block")
        identities = np.tile(np.eye(self.size), (self.cones, 1, 1))
        return Blocks(np.ascontiguousarray(self.times(identities, transposed=False).mT))


def formed(weights: Sequence[Weight]) -> list[Weight]:
    return [weight.formed() if isinstance(weight, Implicit) else weight for weight in weights]


class FormedSystem:
    """Another system, to which implicit weights go as dense blocks."""

    def __init__(self, system: System) -> None:
        self._system = system

    def describe(self) -> SystemRecord:
        return self._system.describe()

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        self._system.factor(formed(weights), regularisation)

    def solve(self, f: Vector, t: Vector) -> Vector:
        return self._system.solve(f, t)

    def stabilised(self) -> Self:
        self._system = self._system.stabilised()
        return self

    def updated(self, P: Matrix, A: Matrix) -> FormedSystem | None:
        system = self._system.updated(P, A)
        return FormedSystem(system) if system else None
