"""Hyperbolicity cones, with the barrier -log p (Güler, 1997; Myklebust and Tunçel, section 8)."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.barrier import (
    SAMPLES,
    BarrierCone,
    Function,
    checked_point,
    first_value,
)
from cvxpy_nonsym.cones.user.barrier_batch import BarrierBatch
from cvxpy_nonsym.cones.user.derivatives import EPS, Derivatives, along, largest
from cvxpy_nonsym.cones.user.frames import factors, times
from cvxpy_nonsym.cones.user.oracle import Oracle, each
from cvxpy_nonsym.cones.user.quadrature import exact_rule

MOST_STRIDES = 400
STRIDE = 0.8  # of the way to the nearest place where a root could be
PROBE = 0.06  # of the last stride: the step of the differences
CURVATURE_MARGIN = 1.02  # covers the error of those differences
VALUE_ERROR = 1e-10  # relative; what a polynomial may lose to rounding near the centre


class HyperbolicBatch(BarrierBatch):
    @np.errstate(all="ignore")
    def exact_rule(self, s: Vector, offset: Vector) -> tuple[Vector, Vector]:
        """Places t and shares, for each cone, that give the mean of F''(s - t offset) exactly."""
        s, offset = self._primal(s), self._primal(offset)
        return exact_rule(
            lambda t: self._oracle.values(s - t[:, :, None] * offset), int(self._oracle.degree)
        )


class HyperbolicCone(BarrierCone):
    """The x for which every root of t -> polynomial(x - t direction) is nonnegative.

    `polynomial` is a plain NumPy function of a vector. It is homogeneous, and hyperbolic: those
    roots are real for every x.
    """

    _BATCH = HyperbolicBatch
    _NOT_CONVEX = (
        "-log p is not strictly convex around the direction. Either the polynomial is not "
        "hyperbolic, or its cone holds a whole line: give a symmetric matrix by one triangle"
    )

    def __init__(self, polynomial: Function, direction: ArrayLike) -> None:
        point = checked_point("direction", direction)
        self._arguments = {"polynomial": polynomial, "direction": point}
        with np.errstate(all="ignore"):
            value = first_value("polynomial", polynomial, point)
            if not 0 < abs(value) < np.inf:
                raise ValueError(
                    f"direction is not inside a hyperbolicity cone: the polynomial is {value} there"
                )
            self._polynomial = polynomial
            barrier = partial(_minus_log, polynomial, float(np.sign(value)))
            self._settle(_RootOracle(barrier), point, {})

    def _inhomogeneous(self, degree: float, other: float) -> ValueError:
        return ValueError(
            "the polynomial is not homogeneous: log(p(tx) / p(x)) / log t must be one positive "
            f"integer for all x and t > 0, but is both {degree:.7g} and {other:.7g}"
        )

    def _check_shape(self, rng: Any) -> None:
        """Interpolate along lines whose roots, if they are real, lie in [-1, 1]."""
        if not self.degree.is_integer():
            raise ValueError(f"the function is no polynomial: its degree is {self.degree:.7g}")
        (centre,), (axes,), _ = self._centre
        values, nodes = (
            partial(each, self._polynomial, ()),
            chebyshev.chebpts1(int(self.degree) + 1),
        )
        for line in rng.standard_normal((SAMPLES, self.rows)):
            line = axes @ line / np.linalg.norm(line)
            along_line = np.nan_to_num(values(line + nodes[:, None] * centre))
            roots = chebyshev.chebroots(chebyshev.chebfit(nodes, along_line, nodes.size - 1))
            # How far the error of interpolation can move even a multiple root off the real line.
            growth = np.exp(np.abs(np.arccosh(roots.astype(complex)).real))
            if np.any(np.abs(roots.imag) > growth * VALUE_ERROR ** (1 / self.degree)):
                raise ValueError(
                    "the polynomial is not hyperbolic in this direction: along it, some lines "
                    "have roots that are not real"
                )


def _minus_log(polynomial: Function, sign: float, x: Vector) -> Any:
    return -np.log(sign * polynomial(x))


class _RootOracle(Oracle):
    """p is positive outside the cone too, so a point is inside if no root lies on the way to it.

    Any interior point will do for the way's start (Gårding, 1959).
    """

    def contains(self, points: Vector, axes: Vector) -> Mask:
        root, local = np.sqrt(self.degree), times(factors(axes), points)
        inside = np.isfinite(self.values(points)) & (local[:, 0] > 0)
        start, scale = root * axes[inside, :, 0], root / local[inside, :1]
        lengths = np.linalg.norm(scale * local[inside, 1:], axis=1)
        lines = scale * points[inside] - start
        inside[inside] = self.reach(start, lines, lengths, np.ones(len(start)), EPS) == 1
        return inside

    def reach(
        self, points: Vector, lines: Vector, lengths: Vector, limits: Vector, precision: float
    ) -> Vector:
        """Laguerre's method, which cannot pass a root of a polynomial that has only real ones.

        Along a line F' and F'' are the sums of 1 / distance and its square over the roots, and
        these bound the nearest one. Unlike interpolation, this stays accurate at multiple roots.
        """
        nu, stride = self.degree, 0.5 / lengths
        inside, outside = np.where(np.isfinite(stride), 0, limits), limits.copy()
        active = np.flatnonzero(inside < limits)
        for _ in range(MOST_STRIDES):
            if not active.size:
                break
            h = PROBE * stride[active]
            steps = inside[active] + np.outer([-1, 0, 1], h)
            behind, here, ahead = self.values(points[active] + steps[:, :, None] * lines[active])
            first, second = (ahead - behind) / 2, CURVATURE_MARGIN * (ahead + behind - 2 * here)
            nearest = (first + np.sqrt((nu - 1) * (nu * second - first**2))) / (nu * h)
            # Some root is within nu / F'. That keeps rounding, next to it, from leading us past.
            beyond = inside[active] + np.where(first > 0, 2 * nu * h / first, np.inf)
            outside[active] = np.fmin(outside[active], beyond)
            stride[active] = np.where(np.isnan(nearest), 0, STRIDE / np.maximum(nearest, 0))
            inside[active] = np.minimum(inside[active] + stride[active], outside[active])
            active = active[((inside < outside) & (2 * stride > precision * inside))[active]]
        return inside


class ElementarySymmetricCone(HyperbolicCone):
    """The cone of e_k, the sum of all products of k = `degree` of the `dim` coordinates.

    It is where e_1, ..., e_k are all nonnegative: the orthant for k = dim, and wider as k falls,
    down to a second-order cone for k = 2. Its derivatives are exact.
    """

    def __init__(self, dim: int, degree: int) -> None:
        if (
            not all(isinstance(n, int | np.integer) for n in (dim, degree))
            or not 2 <= degree <= dim
        ):
            raise ValueError(
                "ElementarySymmetricCone needs integers with 2 <= degree <= dim, "
                f"not dim={dim!r} and degree={degree!r}"
            )
        self._arguments = {"dim": dim, "degree": degree}
        self._oracle, self._source = _SymmetricOracle(int(degree)), "hessian"
        with np.errstate(all="ignore"):
            self._centre = self._centred(np.ones(dim))


class _SymmetricOracle(Oracle):
    """e_j(x) is the coefficient of t^j in the product of the 1 + x_i t."""

    def __init__(self, degree: int) -> None:
        super().__init__(self._evaluate)
        self.degree, self._k, self.ways = float(degree), degree, [self._exact]
        self.slope_ways = [self._exact_slope]

    def _products(self, points: Vector) -> Vector:
        """[i, :, j] is e_j of the last i coordinates."""
        products = np.zeros((points.shape[1] + 1, len(points), self._k + 1))
        products[:, :, 0] = 1
        for i, x in enumerate(points.T[::-1]):
            products[i + 1, :, 1:] = products[i, :, 1:] + x[:, None] * products[i, :, :-1]
        return products

    def _evaluate(self, rows: Vector) -> Vector:
        e = self._products(rows)[-1]
        return np.where((e > 0).all(axis=1), -np.log(e[:, -1]), np.inf)

    def _exact_slope(self, points: Vector, axes: Vector, noise: Vector) -> Vector:
        """A derivative of e_k is e_(k-1) of the coordinates before and after: O(nk) in all."""
        heads, tails = self._products(points[:, ::-1]), self._products(points)
        others = np.vecdot(heads[:-1, :, :-1], tails[-2::-1, :, -2::-1]).T
        return -along(axes, others) / tails[-1, :, -1:]

    def _exact(self, points: Vector, axes: Vector, noise: Vector) -> Derivatives:
        """A derivative of e_k is e_(k-1) or e_(k-2) of the other coordinates: O(n^2 k) in all."""
        (count, n), k, tails = points.shape, self._k, self._products(points)
        # While x_j is next, heads[:, i] holds the e's of the coordinates before j, less x_i.
        heads, second = np.zeros((count, n, k)), np.zeros((count, n, n))
        heads[:, :, 0] = 1
        for j in range(n):
            second[:, j, :j] = times(heads[:, :j, :-1], tails[n - j - 1, :, k - 2 :: -1])
            own = heads[:, j].copy()
            heads[:, :, 1:] += points[:, j, None, None] * heads[:, :, :-1]
            heads[:, j] = own
        p = tails[-1, :, -1:]
        slope = -along(axes, heads[:, :, -1]) / p
        curvature = slope[:, :, None] * slope[:, None]
        curvature -= axes.mT @ (second + second.mT) @ axes / p[:, None]
        return Derivatives(slope, curvature, noise * largest(curvature))
