"""A `Scaling` from any weights, and the plainest one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.kkt.weights import Weight
from cvxpy_nonsym.scalings.local import cone_mu, hessian_at


class GeneralScaling(Scaling):
    """The correctors describe the central path and not W, so the batch's own ones serve."""

    def __init__(self, batch: Batch, s: Vector, z: Vector, weights: Sequence[Weight]) -> None:
        self._batch, self._s, self._z, self._weights = batch, s, z, weights
        self.weight, self.shadow = weights[0], -batch.gradient(s)

    @property
    def weights(self) -> Sequence[Weight]:
        return self._weights

    @cached_property
    def _own(self) -> Scaling:
        """Only on demand, since it evaluates the conjugate barrier."""
        return self._batch.scaling(self._s, self._z)

    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        self._own.correction(ds, dz, out)

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        self._own.revise(ds, dz, step, low, high, correction)


def hessian_scaling(batch: Batch, s: Vector, z: Vector, mu: float | None = None) -> Scaling:
    """W = mu F''(s), which meets the secant equations only on the central path.

    Without a `mu`, each cone takes its own.
    """
    each = cone_mu(batch, s, z) if mu is None else np.full(batch.count, mu)
    return GeneralScaling(batch, s, z, [hessian_at(batch, s).weight(each)])
