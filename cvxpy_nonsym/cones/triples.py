"""What the exponential and power cones share: three rows each, and Dahl-Andersen scaling."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.compiled import CompiledBatch
from cvxpy_nonsym.cones.projection._triples import TripleProjector
from cvxpy_nonsym.cones.projection.protocol import Projector
from cvxpy_nonsym.linalg.vectors import has_wide_lanes

if has_wide_lanes():
    from cvxpy_nonsym.cones._wide_triples import Triples
else:
    from cvxpy_nonsym.cones._triples import Triples


class TripleBatch(CompiledBatch):
    kernel: Triples
    has_sides = has_projection = True

    def __init__(self, is_power: bool, parameter: Vector) -> None:
        super().__init__(Triples(is_power, parameter))
        self._is_power, self._parameter = is_power, parameter

    def projector(self, rho: float) -> Projector:
        return TripleProjector(self._is_power, self._parameter, rho)

    def barrier(self, s: Vector) -> Vector:
        self.kernel.barrier(s, out := np.empty(self.count))
        return out

    def gradient(self, s: Vector) -> Vector:
        self.kernel.gradient(s, out := np.empty(self.rows))
        return out

    def hessian_factors(self, s: Vector) -> Vector:
        """An R with F''(s) = R'R for each cone, accurate up to the boundary."""
        self.kernel.hessian_factor(s, out := np.empty(9 * self.count))
        return out.reshape(-1, 3, 3)

    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        R = self.hessian_factors(s)
        return (R.transpose(0, 2, 1) @ (R @ v.reshape(-1, 3, 1))).ravel()

    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        self.kernel.third_order(s, u, v, out := np.empty(self.rows))
        return out

    def conjugate_gradient(self, z: Vector) -> Vector:
        self.kernel.conjugate_gradient(z, out := np.empty(self.rows))
        return out
