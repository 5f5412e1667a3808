"""A caller's barrier as the solver sees it: values, derivatives and the boundary, in bulk."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.user.derivatives import Derivatives, Many
from cvxpy_nonsym.cones.user.taylor import traced

OUTSIDE = ValueError, ArithmeticError  # as math.log and np.linalg.cholesky report it
FEWEST_TRACED = 24  # fewer points are quicker one by one
MOST_BISECTIONS = 120
SPOILT, SPOILT_SHARE = 1e-6, 1e-11  # errors of <F', x>: absolute, and relative to |F'| |x|

Way = Callable[[Vector, Vector, Vector], Derivatives]
SlopeWay = Callable[[Vector, Vector, Vector], Vector]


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


class Remembered:
    """A function of many points, not asked again about those of its last call."""

    def __init__(self, function: Many) -> None:
        self._function = function
        self._last: dict[bytes, Vector] = {}

    def __call__(self, points: Vector) -> Vector:
        last, keys = self._last, [point.tobytes() for point in points]
        if keys and all(key in last for key in keys):
            return np.array([last[key] for key in keys])
        results = self._function(points)
        self._last = dict(zip(keys, results, strict=True))
        return results


def _real(result: Any) -> Vector:
    array = np.asarray(result.toarray() if hasattr(result, "toarray") else result)
    return np.where(array.imag == 0, array.real, np.nan) if array.dtype.kind == "c" else array


class Oracle:
    """The cone is where `barrier` is finite and <normal, x> is positive.

    The second condition tells the cone from its mirror image, which -log(t^2 - |y|^2) does not.
    The attributes are settled while the cone is constructed, and constant from then on.
    """

    inexact = 0.0  # the share by which a derivative may be wrong, beyond its rounding

    def __init__(self, barrier: Callable[[Any], Any]) -> None:
        self.barrier = barrier
        self.degree = math.nan
        self.normal: Vector | None = None
        self.traceable = False
        self.ways: list[Way] = []  # in order of preference
        self.slope_ways: list[SlopeWay] = []

    @property
    def blur(self) -> float:
        """How far off a gradient may be in the dual local norm, in which its length is sqrt(nu)."""
        return self.inexact * math.sqrt(self.degree)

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

    def slopes(self, points: Vector, axes: Vector, noise: Vector) -> Vector:
        """T'F' alone, likewise."""
        found = self.slope_ways[0](points, axes, noise)
        for way in self.slope_ways[1:]:
            if not (failed := ~np.isfinite(found.sum(axis=1))).any():
                break
            found[failed] = way(points[failed], axes[failed], noise[failed])
        return found

    def screened(self, gradients: Many, points: Vector) -> Vector:
        """The gradients; NaN where <F', x> = -nu shows that rounding has spoilt them.

        Near the boundary that befalls one that is read from a triangle of `np.linalg.inv`.
        """
        found = gradients(points)
        size = np.linalg.norm(found, axis=-1) * np.linalg.norm(points, axis=-1)
        found[np.abs(np.vecdot(found, points) + self.degree) > SPOILT + SPOILT_SHARE * size] = (
            np.nan
        )
        return found

    def find_degree(self, point: Vector) -> float:
        degree = float(self.values(point / 4) - self.values(4 * point)) / np.log(16)
        return float(round(degree, 0) if abs(degree - round(degree, 0)) < 1e-11 else degree)

    def are_short(self, point: Vector, lines: Vector) -> Mask:
        """Whether each line is well inside the unit ball of F''(point)."""
        either_side = self.values(point + np.stack([lines, -lines])).sum(axis=0)
        return np.abs(either_side - 2 * self.values(point)) < 0.5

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
