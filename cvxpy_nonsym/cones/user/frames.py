"""The frame of F'' at a point x: axes C with C'F''(x)C = I, of which the first is along x.

By homogeneity the others are then tangent to the level set of F, so the frame holds the gradient
too: with R the inverse of C, F''(x) = R'R and -F'(x) is sqrt(nu) times the first row of R.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.user.derivatives import EPS, largest
from cvxpy_nonsym.cones.user.oracle import Oracle

MOST_ROUNDS = 30
SHORTENING = 1 / 30  # of axes so long that their differences left the cone
SETTLED = 3.0  # once the curvatures are within this factor of 1, another round gains little
MOST_ERROR = 0.3  # a relative error of F'' past which the point is lost in rounding
MOST_NOISE = 1e-3  # the noise, beyond which differences would take steps that leave the cone
LONGEST_PROBE = 0.6  # of a difference, in the local norm


class Frames(NamedTuple):
    """`error` is the relative error of F''. It is infinite where no frame could be found."""

    points: Vector
    axes: Vector
    error: Vector


def times(matrices: Vector, vectors: Vector) -> Vector:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def factors(axes: Vector) -> Vector:
    """Each frame's R; NaN where rounding has made its axes dependent."""
    try:
        return np.asarray(np.linalg.inv(axes), np.float64)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(axes).sign == 0
        return factors(np.where(singular[:, None, None], np.nan, axes))


def noise_of(axes: Vector) -> Vector:
    """How far, in the local norm, rounding moves the points around a frame."""
    spread = times(np.abs(factors(axes)), np.abs(axes).sum(axis=2))
    return np.fmin(EPS * (2 + np.linalg.norm(spread, axis=1)), MOST_NOISE)


def frames_at(oracle: Oracle, points: Vector, guess: Vector, tolerance: float) -> Frames:
    """Measure F'' along the axes `guess`, make them orthonormal in it, and repeat if need be.

    It stops at a relative error of `tolerance`, or at what the way of differentiating allows.
    """
    nu, axes, error = oracle.degree, guess.copy(), np.full(len(points), np.inf)
    axes[:, :, 0] = points / np.sqrt(nu)
    if points.shape[1] == 1:
        return Frames(points, axes, np.full(len(points), EPS))
    active = np.arange(len(points))
    for _ in range(MOST_ROUNDS):
        x, tangents = points[active], axes[active, :, 1:]
        slope, curvature, doubt = oracle.derivatives(x, tangents, noise_of(axes[active]))
        failed = ~np.isfinite(doubt + slope.sum(axis=1))
        slope[failed], curvature[failed], doubt[failed] = 0, 0, SHORTENING**-2
        # Less their parts along x, for which F''x = -F' gives the derivatives.
        tangents += x[:, :, None] * (slope[:, None] / nu)
        level, turn = np.linalg.eigh(curvature - slope[:, :, None] * (slope[:, None] / nu))
        doubt += EPS * (EPS + largest(curvature))
        floor = np.fmin(doubt, np.where(failed, np.inf, 1 + largest(curvature)))
        lengths = np.sqrt(np.maximum(np.abs(level), floor[:, None]))
        axes[active, :, 1:] = tangents @ (turn / lengths[:, None])
        relative = np.where(level[:, 0] > 0, doubt / level[:, 0], np.inf)
        settled = (level[:, 0] > 1 / SETTLED) & (level[:, -1] < SETTLED)
        done = settled | (relative <= tolerance)
        error[active[done]] = relative[done]
        active = active[~done & (np.abs(axes[active]).max(axis=(1, 2)) < np.abs(x).max(1) / EPS)]
        if not active.size:
            break
    error[error > MOST_ERROR] = np.inf
    return Frames(points, axes, error)


def carried(oracle: Oracle, frames: Frames, w: Vector) -> Frames:
    """The frames after a step of w along their tangents, from one gradient and no Hessian.

    The tangents are exact. Their lengths and angles get the update of Broyden, Fletcher, Goldfarb
    and Shanno, so they hold only for a few short steps. Where it fails, the error is infinite.
    """
    nu, tangents = oracle.degree, frames.axes[:, :, 1:]
    points = frames.points + times(tangents, w)
    slope = oracle.slopes(points, tangents, noise_of(frames.axes))
    tangents = tangents + points[:, :, None] * (slope[:, None] / nu)
    rise, square = np.vecdot(slope, w)[:, None], np.vecdot(w, w)[:, None]
    # For a logarithm the curvature grows as much again from its mean to the step's end.
    mean, length = rise / square, np.sqrt(square)
    end = mean * np.clip(mean, 1 / (1 + length), 1 / np.maximum(1 - length, 0))
    change = w / (square * np.sqrt(end - mean * rise / nu)) - slope / rise
    tangents += times(tangents, w)[:, :, None] * change[:, None]
    axes = np.concatenate([points[:, :, None] / np.sqrt(nu), tangents], axis=2)
    works = np.isfinite(change.sum(axis=1)) & (mean[:, 0] > 0)
    return Frames(points, axes, np.where(works, frames.error, np.inf))


def hessian_slope(oracle: Oracle, frames: Frames, u: Vector) -> Vector:
    """The matrix F'''[u], both in the frames' coordinates, from one more Hessian."""
    length = np.linalg.norm(u, axis=1, keepdims=True)
    h = np.sqrt(frames.error[:, None] + oracle.inexact)
    ahead = frames.points + times(frames.axes, u * (h / np.where(length > 0, length, 1)))
    curvature = oracle.derivatives(ahead, frames.axes, noise_of(frames.axes)).curvature
    return (curvature - np.eye(u.shape[1])) * (length / h)[:, None]


def third_order(oracle: Oracle, frames: Frames, u: Vector, v: Vector) -> Vector:
    """F'''[u, v], all in the frames' coordinates, from four gradients.

    Homogeneity gives the parts along x, F'''[x] = -2F''. Across x it is F'''[a, a] - F'''[b, b],
    for a = (u + v) / 2 and b = (u - v) / 2.
    """
    across = np.array([u, v])
    across[:, :, 0] = 0
    radial = -2 * (u[:, :1] * v + v[:, :1] * across[0]) / np.sqrt(oracle.degree)
    lengths = np.linalg.norm(across, axis=2, keepdims=True)
    u, v = across / np.where(lengths > 0, lengths, 1)
    noise = noise_of(frames.axes)
    h = np.minimum((noise[:, None] + oracle.blur) ** 0.2, LONGEST_PROBE)
    steps = frames.axes @ (h / 2 * np.array([u + v, -u - v, u - v, v - u]))[..., None]
    points = (frames.points + steps[..., 0]).reshape(-1, u.shape[1])
    slopes = oracle.slopes(points, np.tile(frames.axes, (4, 1, 1)), np.tile(noise, 4))
    difference = np.tensordot([1, 1, -1, -1], slopes.reshape(4, *u.shape), 1)
    return radial + difference * lengths.prod(axis=0) / h**2
