"""The exponential cone. Its formulas are in _exponential.pxd."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones._membership import in_exponential_cones
from cvxpy_nonsym.cones.batch import Batch, Face
from cvxpy_nonsym.cones.cone import Cone, checked_count
from cvxpy_nonsym.cones.triples import TripleBatch
from cvxpy_nonsym.linalg.matrix import Matrix

CENTRE = (-0.8278383990656786, 0.8051020015847954, 1.290927709856958)  # s = -F'(s)


@dataclass(frozen=True)
class ExponentialCone(Cone):
    """`count` triples (x, y, z), each in the closure of y exp(x / y) <= z, y > 0."""

    count: int = 1
    _has_projection = True

    def __post_init__(self) -> None:
        checked_count(self, "count")

    @property
    def rows(self) -> int:
        return 3 * self.count

    def _sides(self) -> list[dict[int, float]]:
        return [{1: 1}, {2: 1}]

    def _repeated(self, times: int) -> list[Cone]:
        return [ExponentialCone(self.count * times)]

    def _holds(self, vector: Vector, tolerance: float, *, dual: bool) -> bool:
        return in_exponential_cones(vector, tolerance, dual)

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        return ExponentialBatch(np.zeros(sum(cone.count for cone in cones)))


class ExponentialBatch(TripleBatch):
    """The cones x <= y (log(z / y) + offset). The offset lets z have a unit of its own."""

    presolved_as = "EXPONENTIAL"
    bounded_row = 0
    face = Face(sides=(2,), primal=(-1, 0, 1), dual=(np.nan, 1, 1))

    def __init__(self, offset: Vector) -> None:
        super().__init__(False, offset)
        self.offset = offset

    def central_point(self) -> tuple[Vector, Vector]:
        s, z = np.empty((2, self.count, 3))
        s[:] = z[:] = CENTRE
        s[:, 0] += self.offset * CENTRE[1]
        z[:, 1] -= self.offset * CENTRE[0]
        return s.ravel(), z.ravel()

    def only(self, cones: Mask) -> Self:
        return type(self)(self.offset[cones])

    def onto_face(self, v: Vector, floor: float, *, dual: bool) -> None:
        """Without its last entry, the cone or its dual holds only y = 0 or u = 0."""
        triples, (vanishing, signed) = v.reshape(-1, 3), (0, 1) if dual else (1, 0)
        on_face = np.minimum(abs(triples[:, vanishing]), triples[:, 2]) <= floor
        triples[on_face, vanishing] = 0
        triples[on_face, signed] = (np.maximum if dual else np.minimum)(triples[on_face, signed], 0)

    def freedom(self) -> Matrix:
        """x and y share one factor, and z has another."""
        rows = np.arange(self.rows + 1)
        return Matrix(rows, 2 * rows[:-1] // 3, np.ones(self.rows), 2 * self.count)

    def rescaled(self, log_factors: Vector) -> Self:
        return type(self)(self.offset + log_factors[1::3] - log_factors[2::3])
