"""A caller's barrier as the solver sees it: values, derivatives and the boundary, in bulk."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.user.derivatives import Derivatives
from cvxpy_nonsym.cones.user.taylor import traced

OUTSIDE = ValueError, ArithmeticError  # as math.log and np.linalg.cholesky report it
FEWEST_TRACED = 24  # fewer points are quicker one by one
MOST_BISECTIONS = 120

Way = Callable[[Vector, Vector, Vector], Derivatives]


def each(function: Callable[[Vector], Any], shape: tuple[int, ...], points: Vector) -> Vector:
    """The function along the last axis of `points`; NaN where it has no real value."""
    rows = points.reshape(-1, points.shape[-1]).copy()  # the function may write to its argument
    results = np.full((len(rows), *shape), np.nan)
    for index, row in enumerate(rows):
        try:
            result = function(row)
        except OUTSIDE:
            continue
        results[index] = result if isinstance(result, float) else _real(result).reshape(shape)
    return results.reshape(points.shape[:-1] + shape)


def _real(result: Any) -> Vector:
    array = np.asarray(result.toarray() if hasattr(result, "toarray") else result)
    return np.where(array.imag == 0, array.real, np.nan) if array.dtype.kind == "c" else array


class Oracle:
    """The cone is where `barrier` is finite and <normal, x> is positive.

    The second condition tells the cone from its mirror image, which -log(t^2 - |y|^2) does not.
    The attributes are settled while the cone is constructed, and constant from then on.
    """

    def __init__(self, barrier: Callable[[Any], Any]) -> None:
        self.barrier = barrier
        self.degree = math.nan
        self.normal: Vector | None = None
        self.traceable = False
        self.ways: list[Way] = []  # in order of preference

    def values(self, points: Vector) -> Vector:
        """F along the last axis of `points`; infinite where it is not defined."""
        rows = points.reshape(-1, points.shape[-1])
        values = self._evaluate(rows)
        defined = np.isfinite(values)
        if self.normal is not None:
            defined &= rows @ self.normal > 0
        return np.where(defined, values, np.inf).reshape(points.shape[:-1])

    def _evaluate(self, rows: Vector) -> Vector:
        if not self.traceable or len(rows) < FEWEST_TRACED:
            return each(self.barrier, (), rows)
        values, left = np.empty(len(rows)), np.ones(len(rows), bool)
        for group, jet in traced(self.barrier, rows, fewest=FEWEST_TRACED):
            values[group], left[group] = jet.value, False
        values[left] = each(self.barrier, (), rows[left])
        return values

    def derivatives(self, points: Vector, axes: Vector, noise: Vector) -> Derivatives:
        """At each point, by the first way that works there."""
        found = self.ways[0](points, axes, noise)
        for way in self.ways[1:]:
            failed = ~np.isfinite(found.error + found.slope.sum(axis=1))
            if not failed.any():
                break
            again = way(points[failed], axes[failed], noise[failed])
            for whole, part in zip(found, again, strict=True):
                whole[failed] = part
        return found

    def contains(self, points: Vector, axes: Vector) -> Mask:
        """`axes` holds the frame of any interior point, for each of the points."""
        return np.isfinite(self.values(points))

    def reach(
        self, points: Vector, lines: Vector, lengths: Vector, limits: Vector, precision: float
    ) -> Vector:
        """The longest steps inside along `lines`, up to `limits`, to this relative precision.

        `lengths` are roughly those of the lines, in the norm of F''.
        """
        inside, outside, trial = np.zeros(len(points)), limits.copy(), limits
        active = np.arange(len(points))
        for _ in range(MOST_BISECTIONS):
            finite = np.isfinite(self.values(points[active] + trial[:, None] * lines[active]))
            inside[active[finite]], outside[active[~finite]] = trial[finite], trial[~finite]
            active = np.flatnonzero(outside > (1 + precision) * inside)
            if not active.size:
                break
            low, high = inside[active], outside[active]
            trial = np.sqrt(high * np.where(low > 0, low, np.fmin(1 / lengths[active], high / 4)))
        return inside
