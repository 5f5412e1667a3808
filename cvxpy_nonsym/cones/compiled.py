"""A batch whose work in each iteration is done by a compiled `Kernel`."""

from __future__ import annotations

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.cones.product import ConeProduct, Kernel, ProductScaling


class CompiledBatch(Batch):
    """A product calls the kernel directly. On its own, the batch acts as a product of one part."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.starts, kernel.degrees)
        self.kernel = kernel

    def scaling(self, s: Vector, z: Vector) -> Scaling:
        return _CompiledScaling(ConeProduct(0, [self]).scaling(s, z))

    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        return ConeProduct(0, [self]).max_step(s, z, ds, dz, limit)

    def centrality(self, s: Vector, z: Vector) -> float:
        return ConeProduct(0, [self]).centrality(s, z)


class _CompiledScaling(Scaling):
    def __init__(self, own: ProductScaling) -> None:
        self._own, self.weight, self.shadow = own, own.weights[0], own.shadow

    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        out[:] = self._own.correction(ds, dz)

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        self._own.revise(ds, dz, step, low, high, correction)
