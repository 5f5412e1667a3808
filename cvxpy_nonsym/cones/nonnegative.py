"""The nonnegative orthant, with F(s) = -sum(log s)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones import _nonnegative as kernel
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.kkt.weights import Blocks
from cvxpy_nonsym.problem import Cone, checked_count


@dataclass(frozen=True)
class NonnegativeCone(Cone):
    """`dim` inequalities: s >= 0."""

    dim: int

    def __post_init__(self) -> None:
        checked_count(self, "dim")

    @property
    def rows(self) -> int:
        return self.dim

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        return NonnegativeBatch(sum(cone.dim for cone in cones))


class NonnegativeBatch(Batch):
    """Each row is a cone of its own."""

    def __init__(self, count: int) -> None:
        super().__init__(np.arange(count + 1), np.ones(count))

    def central_point(self) -> tuple[Vector, Vector]:
        return self.degrees, self.degrees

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

    def scaling(self, s: Vector, z: Vector) -> Scaling:
        return DiagonalScaling(s, z)

    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        return kernel.max_step(s, z, ds, dz, limit)

    def centrality(self, s: Vector, z: Vector) -> float:
        return kernel.centrality(s, z)


class DiagonalScaling(Scaling):
    """W = diag(z / s)."""

    def __init__(self, s: Vector, z: Vector) -> None:
        factors, self.shadow = np.empty((s.size, 1, 1)), np.empty(s.size)
        kernel.scale(s, z, factors, self.shadow)
        self._s, self._z, self.weight = s, z, Blocks(factors)

    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        np.multiply(ds * dz, self.shadow, out=out)

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        kernel.recentre(self._s, self._z, ds, dz, step, low, high, correction)
