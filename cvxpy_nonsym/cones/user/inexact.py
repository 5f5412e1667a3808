"""A barrier whose derivatives are only estimates (Schurr, O'Leary and Tits, eqs. 4.1 and 4.2).

In the local norms the gradient is wrong by at most `inexact` times its length sqrt(nu), and the
Hessian by at most that share along any line. Of the barrier's values only the domain is trusted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.user.derivatives import (
    Derivatives,
    Many,
    along,
    differenced_hessian,
    from_given_hessian,
)
from cvxpy_nonsym.cones.user.frames import Frames, times
from cvxpy_nonsym.cones.user.oracle import Oracle

MOST_INEXACT = 0.05
# A point is proved inside the dual cone by a distance below 1 from a gradient. It is placed by
# one estimate and measured by another, and a step must have room besides.
MOST_BLUR = 0.15
DIFFERENCE_ERROR = (
    0.03  # no bound: it only makes a frame from differences be measured until settled
)
PROBE = 0.25  # the local length of the steps in the check
CHECK_MARGIN = 1.5  # the check's local norms are themselves estimates


class InexactOracle(Oracle):
    """Each estimate is first made to meet <F', x> = -nu and F''x = -F', as frames assume."""

    def __init__(
        self, barrier: Callable[[Any], Any], gradients: Many, hessians: Many | None, inexact: float
    ) -> None:
        super().__init__(barrier)
        self._given, self._hessians, self.inexact = gradients, hessians, inexact
        self.ways = [self._by_hessian, self._by_gradient] if hessians else [self._by_gradient]
        self.slope_ways = [lambda points, axes, _: along(axes, self._gradients(points))]

    def _gradients(self, points: Vector) -> Vector:
        gradients = self._given(points)
        return gradients * (-self.degree / np.vecdot(gradients, points))[..., None]

    def _by_gradient(self, points: Vector, axes: Vector, noise: Vector) -> Derivatives:
        slope, tangents, radial = self._split(points, axes)
        curvature, error = self._differenced(points, tangents, noise)
        return Derivatives(slope, curvature + radial, error)

    def _by_hessian(self, points: Vector, axes: Vector, noise: Vector) -> Derivatives:
        def rows(cones: Mask, turned: Vector, count: int) -> tuple[Vector, Vector]:
            return self._differenced(points[cones], turned, noise[cones], count)

        assert self._hessians
        slope, tangents, radial = self._split(points, axes)
        curvature, error = from_given_hessian(self._hessians(points), rows, tangents, noise)
        return Derivatives(slope, curvature + radial, error)

    def _split(self, points: Vector, axes: Vector) -> tuple[Vector, Vector, Vector]:
        """The slope, the axes less their parts along x, and the curvature of those parts."""
        slope = along(axes, self._gradients(points))
        parts = slope[:, None] / self.degree
        return slope, axes + points[:, :, None] * parts, slope[:, :, None] * parts

    def _differenced(
        self, points: Vector, axes: Vector, noise: Vector, count: int | None = None
    ) -> tuple[Vector, Vector]:
        rows, error = differenced_hessian(
            self._gradients, points, axes, noise + self.blur / 2, count
        )
        return rows, np.where(np.isfinite(error), DIFFERENCE_ERROR, np.nan)

    def are_short(self, point: Vector, lines: Vector) -> Mask:
        return (self.values(point + 2 * lines) < np.inf) & (self.values(point - 2 * lines) < np.inf)

    def find_degree(self, point: Vector) -> float:
        """-<F', x>; or what the values say, or a whole number, if that is within its error."""
        points = np.geomspace(1 / 4, 4, 9)[:, None] * point
        degree = -float(np.vecdot(self._given(points), points).mean())
        if not degree > 0:
            raise ValueError(f"the gradient is wrong: <F'(x), x> is {-degree:.4g}, not negative")
        by_values = super().find_degree(point)
        if abs(by_values - degree) <= CHECK_MARGIN * self.inexact * degree:
            degree = by_values
        if abs(round(degree) - degree) <= self.inexact * degree and degree > 0.5:
            degree = float(round(degree))
        if self.inexact > (bound := min(MOST_INEXACT, MOST_BLUR / math.sqrt(degree))):
            raise ValueError(
                f"inexact={self.inexact:g} is more than the solver can work with: for a barrier of "
                f"degree {degree:.4g} the bound is {bound:.3g}, the smaller of {MOST_INEXACT} and "
                f"{MOST_BLUR} / sqrt(degree)"
            )
        return degree

    def check(self, centre: Frames, lines: Vector) -> None:
        """Refuse estimates that contradict each other by more than their errors can explain."""
        (x,), (axes,), _ = centre
        steps = PROBE * lines / np.linalg.norm(lines, axis=1, keepdims=True) @ axes.T
        here, ahead, behind = self._given(x + np.multiply.outer([0, 1, -1], steps))
        root = math.sqrt(self.degree)

        def length(vectors: Vector) -> float:
            return np.linalg.norm(vectors @ axes, axis=1).max()

        shares = [
            length(here - here[0]) / (2 * root),
            length(here[:1] - 2 * self._given(2 * x)) / (2 * root),
            np.abs(np.vecdot(ahead, x + steps) / self.degree + 1).max() / 2,
        ]
        if self._hessians:
            hessians = self._hessians(np.tile(x, (len(steps), 1)))
            truncation = PROBE**3 / (1 - PROBE**2)
            unexplained = length((ahead - behind) / 2 - times(hessians, steps)) - truncation
            shares += [length(hessians @ x + here) / (2 * root), unexplained / (root + PROBE)]
        if not (share := np.max(shares)) <= CHECK_MARGIN * self.inexact + 1e-12:
            raise ValueError(
                f"the gradient{' or the hessian' if self._hessians else ''} is wrong by a share of "
                f"at least {share:.2g} in the local norm, more than inexact={self.inexact:g}"
            )
