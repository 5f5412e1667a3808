"""The second-order cone, solved in the rotated form 2uv >= |w|^2 with F = -log(2uv - |w|^2).

Models reach this cone mostly through squares and quotients, where u and v differ by orders of
magnitude. Rotated, they keep their digits, and equilibration can give each its own unit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones._membership import in_second_order_cones
from cvxpy_nonsym.cones._second_order import LARGEST_DENSE, Rotated
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.compiled import CompiledBatch
from cvxpy_nonsym.cones.cone import Cone, checked_count
from cvxpy_nonsym.cones.projection._symmetric import SecondOrderProjector
from cvxpy_nonsym.cones.projection.protocol import Projector
from cvxpy_nonsym.linalg.matrix import Matrix


@dataclass(frozen=True)
class SecondOrderCone(Cone):
    """`count` cones (t, y) of `dim` rows each: t >= |y|."""

    dim: int
    count: int = 1
    _is_self_dual = _has_projection = True

    def __post_init__(self) -> None:
        checked_count(self, "dim", least=1)
        checked_count(self, "count")

    @property
    def rows(self) -> int:
        return self.dim * self.count

    def _share_sizes(self, sizes: Vector) -> None:
        sizes[:, 2:] = sizes[:, 2:].max(axis=1, keepdims=True, initial=0)

    def _sides(self) -> list[dict[int, float]]:
        """t, t + y and t - y, for the first entry y of the rest."""
        return [{0: 1}, {0: 1, 1: 1}, {0: 1, 1: -1}] if self.dim > 1 else [{0: 1}]

    def _repeated(self, times: int) -> list[Cone]:
        return [SecondOrderCone(self.dim, self.count * times)]

    def _holds(self, vector: Vector, tolerance: float, *, dual: bool) -> bool:
        return in_second_order_cones(vector, self.dim, tolerance)

    def _kind(self) -> object:
        return min(self.dim, LARGEST_DENSE + 1)

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        return SecondOrderBatch(np.array([c.dim for c in cones]).repeat([c.count for c in cones]))


class SecondOrderBatch(CompiledBatch):
    """Rotated cones (u, v, w) of these sizes, each at least 2."""

    presolved_as = "SECOND_ORDER"
    has_sides = has_projection = is_rotated = True

    def __init__(self, sizes: Indices) -> None:
        super().__init__(Rotated(sizes))
        self.sizes, self._u, self._v = sizes, self.starts[:-1], self.starts[:-1] + 1
        self.bounded_row = 2 if self.rows == 3 * self.count else None

    def projector(self, rho: float) -> Projector:
        size = self.sizes.max()
        is_dense = size <= LARGEST_DENSE and self.rows == size * self.count
        return SecondOrderProjector(self.starts, is_dense, rho)

    def only(self, cones: Mask) -> Self:
        return type(self)(self.sizes[cones])

    def _reflect(self, s: Vector) -> Vector:
        """Js, where s'Js = 2uv - |w|^2."""
        image = -s
        image[self._u], image[self._v] = s[self._v], s[self._u]
        return image

    def _inner(self, a: Vector, b: Vector) -> Vector:
        """Each cone's inner product, repeated on its rows."""
        return np.repeat(np.add.reduceat(a * b, self._u), self.sizes)

    def central_point(self) -> tuple[Vector, Vector]:
        centre = np.zeros(self.rows)
        centre[self._u] = centre[self._v] = 1
        return centre, centre

    def barrier(self, s: Vector) -> Vector:
        determinant = np.add.reduceat(s * self._reflect(s), self._u)
        inside = (determinant > 0) & (s[self._u] > 0)
        return -np.log(determinant, out=np.full(self.count, -np.inf), where=inside)

    def gradient(self, s: Vector) -> Vector:
        image = self._reflect(s)
        return -2 * image / self._inner(s, image)

    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        g = self.gradient(s)
        return g * self._inner(g, v) - 2 * self._reflect(v) / self._inner(s, self._reflect(s))

    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        g, weight = self.gradient(s), -2 / self._inner(s, self._reflect(s))
        gu, gv, Ju, Jv = self._inner(g, u), self._inner(g, v), self._reflect(u), self._reflect(v)
        return 2 * gu * gv * g + weight * (self._inner(u, Jv) * g + gu * Jv + gv * Ju)

    def conjugate_gradient(self, z: Vector) -> Vector:
        return self.gradient(z)

    def freedom(self) -> Matrix:
        """u and v have a factor each, and w takes their geometric mean."""
        columns = np.repeat(2 * np.arange(self.count), self.sizes)[:, None] + [0, 1]
        values = np.full((self.rows, 2), 0.5)
        values[self._u], values[self._v] = (1, 0), (0, 1)
        starts = 2 * np.arange(self.rows + 1)
        return Matrix(starts, columns.ravel(), values.ravel(), 2 * self.count)
