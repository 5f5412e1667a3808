"""All of a problem's cones as one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch, Scaling

ScalingRule = Callable[[Batch, Vector, Vector], Scaling]


class ConeProduct:
    """The first rows are equalities, where s is 0 and z is free; then come the batches."""

    def __init__(self, equalities: int, batches: Iterable[Batch]) -> None:
        self.equalities = self.rows = equalities
        self.parts: list[tuple[Batch, slice]] = []
        self.degree, self.curved = 0.0, False
        for batch in batches:
            self.parts.append((batch, slice(self.rows, self.rows + batch.rows)))
            self.rows += batch.rows
            self.degree += batch.degree
            self.curved |= batch.rows > batch.count

    def central_point(self) -> tuple[Vector, Vector]:
        s, z = np.zeros((2, self.rows))
        for batch, rows in self.parts:
            s[rows], z[rows] = batch.central_point()
        return s, z

    def scaling(self, s: Vector, z: Vector, rule: ScalingRule | None = None) -> ProductScaling:
        """Each batch's own scaling, or the one that `rule` makes for it."""
        return ProductScaling(self.rows, [
            (rule(batch, s[rows], z[rows]) if rule else batch.scaling(s[rows], z[rows]), rows)
            for batch, rows in self.parts
        ])  # fmt: skip

    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        for batch, rows in self.parts:
            limit = batch.estimated_step(s[rows], z[rows], ds[rows], dz[rows], limit)
        return limit

    def centrality(self, s: Vector, z: Vector) -> float:
        lowest = math.inf
        for batch, rows in self.parts:
            lowest = min(lowest, batch.centrality(s[rows], z[rows]))
        return lowest


class ProductScaling:
    """The batches' scalings side by side. Its vectors are zero on the equalities."""

    def __init__(self, rows: int, parts: list[tuple[Scaling, slice]]) -> None:
        self._parts = parts
        self.weights = [weight for scaling, _ in parts for weight in scaling.weights]
        self.shadow = np.zeros(rows)
        for scaling, own in parts:
            self.shadow[own] = scaling.shadow

    def correction(self, ds: Vector, dz: Vector) -> Vector:
        out = np.zeros(ds.size)
        for scaling, rows in self._parts:
            scaling.correction(ds[rows], dz[rows], out[rows])
        return out

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        for scaling, rows in self._parts:
            scaling.revise(ds[rows], dz[rows], step, low, high, correction[rows])
