"""The nonnegative orthant, with F(s) = -sum(log s)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones._membership import in_orthant
from cvxpy_nonsym.cones._nonnegative import Orthant
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.compiled import CompiledBatch
from cvxpy_nonsym.cones.cone import Cone, RowKind, checked_count
from cvxpy_nonsym.cones.projection._symmetric import OrthantProjector
from cvxpy_nonsym.cones.projection.protocol import Projector


@dataclass(frozen=True)
class NonnegativeCone(Cone):
    """`dim` inequalities: s >= 0."""

    dim: int
    _row_kind = RowKind.INEQUALITY
    _is_self_dual = _has_projection = True

    def __post_init__(self) -> None:
        checked_count(self, "dim")

    @property
    def rows(self) -> int:
        return self.dim

    def _sides(self) -> list[dict[int, float]]:
        return [{0: 1}]

    def _repeated(self, times: int) -> list[Cone]:
        return [NonnegativeCone(self.dim * times)]

    def _holds(self, vector: Vector, tolerance: float, *, dual: bool) -> bool:
        return in_orthant(vector)

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        return NonnegativeBatch(sum(cone.dim for cone in cones))


class NonnegativeBatch(CompiledBatch):
    """Each row is a cone of its own."""

    presolved_as = "LINEAR"
    is_linear = has_projection = True

    def __init__(self, count: int) -> None:
        super().__init__(Orthant(count))

    def central_point(self) -> tuple[Vector, Vector]:
        return self.degrees, self.degrees

    def projector(self, rho: float) -> Projector:
        return OrthantProjector(self.count, rho)

    def barrier(self, s: Vector) -> Vector:
        return -np.log(s, out=np.full_like(s, -np.inf), where=s > 0)

    def gradient(self, s: Vector) -> Vector:
        return -1 / s

    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        return v / s**2

    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        return -2 * u * v / s**3

    def conjugate_gradient(self, z: Vector) -> Vector:
        return -1 / z
