"""What the exponential and power cones share: three rows each, and Dahl-Andersen scaling."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones._triples import Triples
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.kkt.weights import Blocks

REVISION = 0.7  # how far a correction moves towards its new value; all the way, it oscillates


class TripleBatch(Batch):
    def __init__(self, kernel: Triples, count: int) -> None:
        super().__init__(np.arange(0, 3 * count + 1, 3), np.full(count, 3.0))
        self._kernel = kernel

    def barrier(self, s: Vector) -> Vector:
        self._kernel.barrier(s, out := np.empty(self.count))
        return out

    def gradient(self, s: Vector) -> Vector:
        self._kernel.gradient(s, out := np.empty(self.rows))
        return out

    def hessian_factors(self, s: Vector) -> Vector:
        """An R with F''(s) = R'R for each cone, accurate up to the boundary."""
        self._kernel.hessian_factor(s, out := np.empty(9 * self.count))
        return out.reshape(-1, 3, 3)

    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        R = self.hessian_factors(s)
        return (R.transpose(0, 2, 1) @ (R @ v.reshape(-1, 3, 1))).ravel()

    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        self._kernel.third_order(s, u, v, out := np.empty(self.rows))
        return out

    def conjugate_gradient(self, z: Vector) -> Vector:
        self._kernel.conjugate_gradient(z, out := np.empty(self.rows))
        return out

    def scaling(self, s: Vector, z: Vector) -> Scaling:
        return TripleScaling(self._kernel, s, z)

    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        return self._kernel.max_step(s, z, ds, dz, limit)

    def centrality(self, s: Vector, z: Vector) -> float:
        return self._kernel.centrality(s, z)


class TripleScaling(Scaling):
    """Badenbroek and Dahl's eq. 15, which in three dimensions has a closed-form factor."""

    def __init__(self, kernel: Triples, s: Vector, z: Vector) -> None:
        factors, self.shadow = np.empty((s.size // 3, 3, 3)), np.empty(s.size)
        kernel.scale(s, z, factors, self.shadow)
        self._kernel, self._s, self._z = kernel, s, z
        self.weight = Blocks(factors)

    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        """Dahl and Andersen's -F'''(s)[ds, F''(s)^-1 dz] / 2."""
        self._kernel.correction(self._s, ds, dz, out)

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        """These cones mostly block a step by leaving the path sideways, which mu does not show."""
        point = self._s, self._z, self.shadow
        self._kernel.revise(*point, ds, dz, 1 - REVISION, step, low, high, correction)
