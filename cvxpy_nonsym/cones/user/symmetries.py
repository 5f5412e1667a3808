"""The changes of units under which a caller's cone keeps its shape, for equilibration to use.

exp(M) maps the cone to itself if <F'(x), Mx> is the same at every x, which is linear in M. The M
of use are a diagonal, whose exponential rescales the rows, plus a shear that commutes with it and
whose square is zero. The power cone has two such diagonals; the exponential cone needs the shear.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.user.frames import Frames, factors, frames_at
from cvxpy_nonsym.cones.user.oracle import Oracle

MOST_ROWS = 6  # the search takes rows^2 gradients
RANK_TOLERANCE = 1e-7  # well above the error of a gradient near the centre


class Symmetries(NamedTuple):
    """The columns of `freedom` span the logarithms d of the rows' factors; their shear is Sd."""

    freedom: Vector
    shear: Vector | None  # S, with shape (rows, rows, rows)


def symmetries(oracle: Oracle, centre: Frames) -> Symmetries:
    """Those that can be found; one factor for all the rows is always among them."""
    (point,), (axes,), _ = centre
    n, rng = point.size, np.random.default_rng(0)
    plain = Symmetries(np.ones((n, 1)), None)
    if n > MOST_ROWS or oracle.inexact:
        return plain
    lines = rng.standard_normal((2 * n * n, n))
    points = point + 0.6 * lines / np.linalg.norm(lines, axis=1, keepdims=True) @ axes.T
    frames = frames_at(oracle, points, np.tile(axes, (len(points), 1, 1)), RANK_TOLERANCE)
    if np.isinf(frames.error).any():
        return plain
    products = (factors(frames.axes)[:, 0, :, None] * points[:, None]).reshape(-1, n * n)
    _, sizes, rows = np.linalg.svd(products - products.mean(axis=0))
    generators = rows[sizes < RANK_TOLERANCE].reshape(-1, n, n)
    diagonals = generators.diagonal(axis1=1, axis2=2).T
    span = scipy.linalg.orth(diagonals, RANK_TOLERANCE)
    if span.shape[1] < 2:
        return plain
    # Some rows get a factor each, and the others a weighted geometric mean of those.
    leaders = scipy.linalg.qr(span.T, pivoting=True)[2][: span.shape[1]]
    freedom = _cleaned(span @ np.linalg.inv(span[leaders]))
    shear = _cleaned(np.tensordot(generators, np.linalg.pinv(diagonals, RANK_TOLERANCE), (0, 0)))
    shear[np.diag_indices(n)] = 0
    d = freedom @ rng.standard_normal(freedom.shape[1])
    N = shear @ d
    if freedom.min() < 0 or _cleaned(np.r_[N @ N, N * (d - d[:, None])]).any():
        return plain
    return Symmetries(freedom, shear)


def _cleaned(values: Vector) -> Vector:
    return np.where(np.abs(values) < RANK_TOLERANCE, 0, values)
