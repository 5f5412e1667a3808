"""Ways to differentiate a barrier twice, along given axes.

The axes are to be near unit length in the norm of F''. At a distance d from the boundary, F'' has
the condition number 1 / d^2 in the caller's coordinates; along such axes it is near the identity,
and rounding costs only the `noise` of F itself, about eps / d.

Each way takes k points (k, n), their axes (k, n, m) and their noise (k,).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.user.taylor import traced

EPS = float(np.finfo(float).eps)
JET_ENTRIES = 2**22  # of all the jets in one pass, to bound their memory
HESSIAN_ROUNDING = 1e-3  # past this share of its entries, a given Hessian is of no more use

Many = Callable[[Vector], Vector]  # a function of a point, applied along the last axis


class Derivatives(NamedTuple):
    """T'F' and T'F''T for the axes T, and an estimate of the latter's error. NaN is failure."""

    slope: Vector
    curvature: Vector
    error: Vector


def largest(curvature: Vector) -> Vector:
    return np.abs(curvature).max(axis=(1, 2), initial=0)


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
    h = noise[:, None, None] ** (1 / 3)
    ahead, behind = _either_side(gradients, points, h * axes.mT)
    curvature = (ahead - behind) @ axes / (2 * h)
    error = 2 * noise ** (2 / 3) * (1 + largest(curvature) ** 2)
    return Derivatives(along(axes, gradients(points)), (curvature + curvature.mT) / 2, error)


def by_hessian(
    values: Many,
    gradients: Many | None,
    hessians: Many,
    points: Vector,
    axes: Vector,
    noise: Vector,
) -> Derivatives:
    """Fails near the boundary, where the rounding of its large entries hides the small ones."""
    hessian = hessians(points)
    curvature = axes.mT @ hessian @ axes
    lengths = np.abs(axes).mT @ np.sqrt(np.abs(hessian.diagonal(axis1=1, axis2=2)))[:, :, None]
    rounding, size = EPS * largest(lengths) ** 2, largest(curvature)
    error = np.where(rounding <= HESSIAN_ROUNDING * size, rounding + noise * size, np.nan)
    if gradients is None:
        h = noise[:, None] ** 0.25
        near, far = (_either_side(values, points, t * h[:, None] * axes.mT) for t in (1, 2))
        slope = _slope(near, far, h)
    else:
        slope = along(axes, gradients(points))
    return Derivatives(slope, (curvature + curvature.mT) / 2, error)


def along(axes: Vector, vectors: Vector) -> Vector:
    """T'v for each cone."""
    return (vectors[:, None] @ axes)[:, 0]


def _either_side(function: Many, points: Vector, steps: Vector) -> Vector:
    return function(points[:, None] + np.stack([steps, -steps]))


def _slope(near: Vector, far: Vector, h: Vector) -> Vector:
    """From the values at h and at 2h on either side."""
    return (8 * (near[0] - near[1]) - (far[0] - far[1])) / (12 * h)
