"""The dual cone and the conjugate barrier, from the primal barrier alone.

-F*'(z) is the x that minimises F(x) + <z, x>, and Newton's method finds it (Myklebust and Tunçel,
section 8.1). Minimising over the length of x first leaves the potential F(x) + nu log <z, x>,
along which long steps are searched for. Every x on the way is evidence: <z, x> <= 0 shows that z
is outside the dual cone's interior, and a Newton decrement below 1 that it is inside.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.user.derivatives import along
from cvxpy_nonsym.cones.user.frames import Frames, frames_at, times
from cvxpy_nonsym.cones.user.oracle import Oracle

MOST_STEPS = 200
CONVERGED = 1e-5  # a decrement; the last step, which is free, leaves its square
FULL_STEP = 0.4  # a decrement below which Newton's own step is safe and converges fast
ROUGH = 0.02  # the relative error of F'' that does not slow Newton's method
REACH_PRECISION = 0.03
SHARES = np.array([0.15, 0.3, 0.5, 0.7, 0.85, 0.95])  # of the way to the boundary, that are tried


def shadows(oracle: Oracle, start: Frames, z: Vector) -> tuple[Vector, Frames] | None:
    """-F*'(z) and the frames of points next to its rays; None if any z is not found inside."""
    frames = Frames(*(part.copy() for part in start))
    found, previous = np.empty_like(z), np.full(len(z), np.inf)
    active = np.arange(len(z))
    for _ in range(MOST_STEPS):
        x, axes, error = (part[active] for part in frames)
        level = np.vecdot(z[active], x)
        if not np.all((level > 0) & (error < np.inf)):
            return None
        lines, decrement = _newton(oracle, axes, z[active], level)
        found[active] = (x + lines) * (oracle.degree / level[:, None])
        at_noise = (decrement < 10 * error) & (previous[active] < np.fmin(2 * decrement, FULL_STEP))
        going = ~((decrement <= CONVERGED) | at_noise)
        previous[active] = decrement
        if not going.any():
            return found, frames
        active, x, lines, decrement = active[going], x[going], lines[going], decrement[going]
        steps, far = np.ones(active.size), decrement > FULL_STEP
        if far.any():
            reach = _reach(oracle, x[far], lines[far], decrement[far])
            fall = decrement[far] ** 2 / oracle.degree
            if np.any(reach * fall >= 1):
                return None
            steps[far] = _search(oracle, x[far], lines[far], decrement[far], reach, fall)
        _move(oracle, frames, active, x + steps[:, None] * lines)
    return None


def dual_step(
    oracle: Oracle, start: Frames, z: Vector, dz: Vector, limit: float, precision: float
) -> float:
    """The longest step that keeps z in the dual cones, up to `limit`; `start` is at its shadows.

    Each cone's step is bracketed by the evidence of its x, which chases the shadow of the
    bracket's middle; aimed higher, it jams against the boundary. Only the cones that may yet be
    the shortest go on.
    """
    frames = Frames(*(part.copy() for part in start))
    inside, outside = np.zeros(len(z)), np.full(len(z), np.inf)
    active = np.arange(len(z))

    def aim(witnesses: Vector) -> Vector:
        level, fall = np.vecdot(z[active], witnesses), -np.vecdot(dz[active], witnesses)
        outside[active] = np.fmin(outside[active], np.where(fall > 0, level / fall, np.inf))
        return np.minimum((inside + outside)[active] / 2, min(limit, outside.min()))

    for _ in range(MOST_STEPS):
        x, axes, error = (part[active] for part in frames)
        here, change = along(axes, z[active]), along(axes, dz[active])
        for known in aim(x), inside[active]:
            further = _certain_step(oracle.degree, here + known[:, None] * change, change, error)
            inside[active] = np.fmax(inside[active], known + further)
        going = (inside[active] < (1 - precision) * min(limit, outside.min())) & (error < np.inf)
        if not going.any():
            break
        active, x, axes = active[going], x[going], axes[going]
        y = z[active] + aim(x)[:, None] * dz[active]
        lines, decrement = _newton(oracle, axes, y, np.vecdot(y, x))
        reach = _reach(oracle, x, lines, decrement)
        y = z[active] + aim(x + reach[:, None] * lines)[:, None] * dz[active]
        steps = _search(oracle, x, lines, decrement, reach, -np.vecdot(y, lines) / np.vecdot(y, x))
        _move(oracle, frames, active, x + steps[:, None] * lines)
    return float(min(limit, inside.min(), outside.min()))


def _newton(oracle: Oracle, axes: Vector, z: Vector, level: Vector) -> tuple[Vector, Vector]:
    """Newton's step and decrement, with z scaled so that <z, x> = nu."""
    tangents = axes[:, :, 1:]
    slope = along(tangents, z) * (oracle.degree / level[:, None])
    return -times(tangents, slope), np.linalg.norm(slope, axis=1)


def _reach(oracle: Oracle, x: Vector, lines: Vector, lengths: Vector) -> Vector:
    """A tangent of the level set leaves the cone within the length nu."""
    return oracle.reach(x, lines, lengths, (oracle.degree + 1) / lengths, REACH_PRECISION)


def _search(
    oracle: Oracle, x: Vector, lines: Vector, lengths: Vector, reach: Vector, fall: Vector
) -> Vector:
    """The best of a few steps, the damped one among them. <z, x> falls at the rate `fall`."""
    safe = np.minimum(np.c_[0 * reach, 1 / (1 + lengths)], SHARES[-1] * reach[:, None])
    steps = np.c_[safe, reach[:, None] * SHARES]
    potential = oracle.values(x[:, None] + steps[:, :, None] * lines[:, None])
    potential += oracle.degree * np.log1p(-fall[:, None] * steps)
    return steps[np.arange(len(x)), np.where(np.isfinite(potential), potential, np.inf).argmin(1)]


def _move(oracle: Oracle, frames: Frames, active: Indices, points: Vector) -> None:
    moved = frames_at(oracle, points, frames.axes[active], ROUGH)
    for whole, part in zip(frames, moved, strict=True):
        whole[active] = part


def _certain_step(nu: float, y: Vector, dy: Vector, error: Vector) -> Vector:
    """How far y can go along dy with a decrement below 1; NaN if it has none now.

    In the frame's coordinates those y are the round cone y_0^2 > (nu - 1) |y_1..|^2.
    """
    signs = np.ones_like(y)
    signs[:, 1:] = -max(nu - 1, 1) * (1 + 2 * error[:, None])
    a, b, c = np.vecdot(dy, signs * dy), np.vecdot(dy, signs * y), np.vecdot(y, signs * y)
    divisor = np.sqrt(np.maximum(b * b - a * c, 0)) - b
    return np.where((c > 0) & (y[:, 0] > 0), np.where(divisor > 0, c / divisor, np.inf), np.nan)
