"""Ways to differentiate a barrier once or twice, along given axes.

The axes are to be near unit length in the norm of F''. At a distance d from the boundary, F'' has
the condition number 1 / d^2 in the caller's coordinates; along such axes it is near the identity,
and rounding costs only the `noise` of F itself, about eps / d.

Each way takes k points (k, n), their axes (k, n, m) and their noise (k,).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.user.taylor import traced

EPS = float(np.finfo(float).eps)
JET_ENTRIES = 2**22  # of all the jets in one pass, to bound their memory
HESSIAN_ROUNDING = 1e-3  # past this share of its entries, a given Hessian is of no more use
LONG_AXIS = 1e-5  # a gradient then takes over along the axes where the rounding is above this

Many = Callable[[Vector], Vector]  # a function of a point, applied along the last axis


class Derivatives(NamedTuple):
    """T'F' and T'F''T for the axes T, and an estimate of the latter's error. NaN is failure."""

    slope: Vector
    curvature: Vector
    error: Vector


def largest(curvature: Vector) -> Vector:
    return np.abs(curvature).max(axis=(1, 2), initial=0)


def slope_by_taylor(
    barrier: Callable[[Any], Any], points: Vector, axes: Vector, noise: Vector
) -> Vector:
    slope = np.full((len(axes), axes.shape[2]), np.nan)
    for group, jet in traced(barrier, points, axes, curved=False):
        if jet.slope is not None:
            slope[group] = jet.slope.T
    return slope


def slope_by_differences(values: Many, points: Vector, axes: Vector, noise: Vector) -> Vector:
    """From 4m values, to fourth order."""
    h = noise[:, None] ** 0.25
    near, far = (_either_side(values, points, t * h[:, None] * axes.mT) for t in (1, 2))
    return _slope(near, far, h)


def slope_by_gradient(gradients: Many, points: Vector, axes: Vector, noise: Vector) -> Vector:
    return along(axes, gradients(points))


def by_taylor(
    barrier: Callable[[Any], Any], points: Vector, axes: Vector, noise: Vector
) -> Derivatives:
    """Exact but for rounding."""
    k, n, m = axes.shape
    slope, curvature = np.full((k, m), np.nan), np.full((k, m, m), np.nan)
    each = max(1, JET_ENTRIES // n**3)
    for first in range(0, k, each):
        for group, jet in traced(barrier, points[first : first + each], axes[first : first + each]):
            if jet.slope is not None:
                slope[first + group] = jet.slope.T
                curvature[first + group] = np.transpose(jet.curvature)
    return Derivatives(slope, curvature, noise * largest(curvature))


def by_differences(values: Many, points: Vector, axes: Vector, noise: Vector) -> Derivatives:
    """From m^2 + 3m + 1 values: the slope to fourth order, the curvature to second."""
    centre = values(points)
    noise = noise + EPS * np.abs(centre)
    h = noise[:, None] ** 0.25
    steps = h[:, None] * axes.mT
    near = _either_side(values, points, steps) - centre[:, None]
    own = near.sum(axis=0)
    curvature = own[:, :, None] * np.eye(own.shape[1])
    for i in range(1, own.shape[1]):
        both = _either_side(values, points, steps[:, :i] + steps[:, i, None]) - centre[:, None]
        mixed = (both.sum(axis=0) - own[:, :i] - own[:, i, None]) / 2
        curvature[:, i, :i] = curvature[:, :i, i] = mixed
    curvature /= h[:, None] ** 2
    error = np.sqrt(noise) * (1 + largest(curvature) ** 2)
    return Derivatives(_slope(near, _either_side(values, points, 2 * steps), h), curvature, error)


def by_gradient(gradients: Many, points: Vector, axes: Vector, noise: Vector) -> Derivatives:
    """From 2m + 1 gradients, by central differences."""
    return Derivatives(
        along(axes, gradients(points)), *differenced_hessian(gradients, points, axes, noise)
    )


def by_hessian(
    values: Many,
    gradients: Many | None,
    hessians: Many,
    points: Vector,
    axes: Vector,
    noise: Vector,
) -> Derivatives:
    if gradients is None:
        slope = slope_by_differences(values, points, axes, noise)
        return Derivatives(slope, *from_given_hessian(hessians(points), None, axes, noise))

    def rows(cones: Mask, turned: Vector, count: int) -> tuple[Vector, Vector]:
        return differenced_hessian(gradients, points[cones], turned, noise[cones], count)

    slope = along(axes, gradients(points))
    return Derivatives(slope, *from_given_hessian(hessians(points), rows, axes, noise))


def differenced_hessian(
    gradients: Many, points: Vector, axes: Vector, noise: Vector, count: int | None = None
) -> tuple[Vector, Vector]:
    """The first `count` rows of T'F''T, from two gradients each, and their error."""
    h = noise[:, None, None] ** (1 / 3)
    ahead, behind = _either_side(gradients, points, h * axes.mT[:, :count])
    rows = (ahead - behind) @ axes / (2 * h)
    rows[:, :, :count] = (rows[:, :, :count] + rows[:, :, :count].mT) / 2
    return rows, 2 * noise ** (2 / 3) * (1 + largest(rows) ** 2)


def from_given_hessian(
    hessian: Vector,
    rows: Callable[[Mask, Vector, int], tuple[Vector, Vector]] | None,
    axes: Vector,
    noise: Vector,
) -> tuple[Vector, Vector]:
    """T'F''T from the matrix F'', and its error.

    Near the boundary the rounding of the large entries hides the curvature along the longest
    axes, which are often few. Those `rows` are measured in another way, or else it fails.
    """
    curvature = axes.mT @ hessian @ axes
    units = np.sqrt(np.abs(hessian.diagonal(axis1=1, axis2=2)))[:, :, None]
    rounding, size = EPS * largest(np.abs(axes).mT @ units) ** 2, largest(curvature)
    hidden = rounding > HESSIAN_ROUNDING * size
    error = np.where(hidden, np.nan, rounding + noise * size)
    if rows and hidden.any():
        turn = np.linalg.svd((units * axes)[hidden], full_matrices=False).Vh
        turned = axes[hidden] @ turn.mT
        long = EPS * (np.abs(turned).mT @ units[hidden]) ** 2 > LONG_AXIS
        count = 1 + np.nonzero(long)[1].max(initial=0)
        mended = turned.mT @ hessian[hidden] @ turned
        mended[:, :count], doubt = rows(hidden, turned, count)
        mended[:, :, :count] = mended[:, :count].mT
        curvature[hidden], error[hidden] = turn.mT @ mended @ turn, doubt + LONG_AXIS
    return (curvature + curvature.mT) / 2, error


def along(axes: Vector, vectors: Vector) -> Vector:
    """T'v for each cone."""
    return (vectors[:, None] @ axes)[:, 0]


def _either_side(function: Many, points: Vector, steps: Vector) -> Vector:
    return function(points[:, None] + np.stack([steps, -steps]))


def _slope(near: Vector, far: Vector, h: Vector) -> Vector:
    """From the values at h and at 2h on either side."""
    return (8 * (near[0] - near[1]) - (far[0] - far[1])) / (12 * h)
