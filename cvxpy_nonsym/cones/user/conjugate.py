"""The dual cone and the conjugate barrier, from the primal barrier alone.

-F*'(z) is the x that minimises F(x) + <z, x>, and Newton's method finds it (Myklebust and Tunçel,
section 8.1). Minimising over the length of x first leaves the potential F(x) + nu log <z, x>,
along which long steps are searched for. Every x on the way is evidence: <z, x> <= 0 shows that z
is outside the dual cone's interior, and a Newton decrement below 1 that it is inside.

Most steps cost a gradient and no Hessian: see `_Descent`.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.user.derivatives import along
from cvxpy_nonsym.cones.user.frames import Frames, carried, frames_at, times
from cvxpy_nonsym.cones.user.oracle import Oracle

MOST_STEPS = 200
CONVERGED = 1e-5  # a decrement; the last step, which is free, gains some more digits
FULL_STEP = 0.4  # a decrement below which Newton's own step is safe and converges fast
TINY_STEP = 0.01  # one that is safe even if it was measured in a carried frame
ROUGH = 0.02  # the relative error of F'' that does not slow Newton's method
REACH_PRECISION = 0.03
SHARES = np.array([0.15, 0.3, 0.5, 0.7, 0.85, 0.95])  # of the way to the boundary, that are tried
SHORTFALL = 0.1  # a dual step is measured to this share of what it lacks of a full one
MOST_CARRIED = 3  # steps between two Hessians
SHORTEST_CARRIED = 4.0  # in errors of an inexact gradient, which would pass for curvature


class _Descent:
    """Each cone's x and its frame, which is carried along by gradients and now and then renewed."""

    def __init__(self, oracle: Oracle, start: Frames) -> None:
        self._oracle, self.frames = oracle, Frames(*(part.copy() for part in start))
        self.age = np.zeros(len(start.points), int)  # the steps since the last Hessian

    def at(self, cones: Indices) -> Frames:
        return Frames(*(part[cones] for part in self.frames))

    def move(self, cones: Indices, w: Vector) -> None:
        """By w along the frames' tangents."""
        old = self.at(cones)
        too_short = np.linalg.norm(w, axis=1) < SHORTEST_CARRIED * self._oracle.blur
        renew = too_short | (self.age[cones] >= MOST_CARRIED)
        if not renew.all():
            new = carried(self._oracle, self.at(cones[~renew]), w[~renew])
            self._put(cones[~renew], new)
            renew[~renew] = np.isinf(new.error)
        if renew.any():
            points = (old.points + times(old.axes[:, :, 1:], w))[renew]
            self._put(cones[renew], frames_at(self._oracle, points, old.axes[renew], ROUGH))
        self.age[cones] = np.where(renew, 0, self.age[cones] + 1)

    def _put(self, cones: Indices, frames: Frames) -> None:
        for whole, part in zip(self.frames, frames, strict=True):
            whole[cones] = part


def shadows(oracle: Oracle, start: Frames, z: Vector) -> tuple[Vector, Frames] | None:
    """-F*'(z) and the frames of points next to its rays; None if any z is not found inside."""
    descent = _Descent(oracle, start)
    found, previous = np.empty_like(z), np.full(len(z), np.inf)
    active = np.arange(len(z))
    for _ in range(MOST_STEPS):
        x, axes, error = descent.at(active)
        level = np.vecdot(z[active], x)
        if not np.all((level > 0) & (error < np.inf)):
            return None
        w, lines, decrement = _newton(oracle, axes, z[active], level)
        found[active] = (x + lines) * (oracle.degree / level[:, None])
        at_noise = (decrement < 10 * error) & (previous[active] < np.fmin(2 * decrement, FULL_STEP))
        fresh = descent.age[active] == 0  # a carried frame gives only the decrement's order
        near = fresh & (at_noise | (decrement <= 2 * oracle.blur))
        going = ~(near | (decrement <= CONVERGED))
        previous[active] = decrement
        if not going.any():
            return found, descent.frames
        active, x, w, lines, decrement = (part[going] for part in (active, x, w, lines, decrement))
        steps, far = np.ones(active.size), decrement > FULL_STEP
        if (unsure := ~far & ~fresh[going] & (decrement > TINY_STEP)).any():
            twice = np.full(unsure.sum(), 2.0)
            far[unsure] = oracle.reach(x[unsure], lines[unsure], decrement[unsure], twice, 1) < 2
        if far.any():
            reach = _reach(oracle, x[far], lines[far], decrement[far])
            fall = decrement[far] ** 2 / oracle.degree
            if np.any(reach * fall >= 1):
                return None
            steps[far] = _search(oracle, x[far], lines[far], decrement[far], reach, fall)
        descent.move(active, steps[:, None] * w)
    return None


def dual_step(
    oracle: Oracle, start: Frames, z: Vector, dz: Vector, limit: float, precision: float
) -> float:
    """The longest step that keeps z in the dual cones, up to `limit`; `start` is at its shadows.

    Each cone's step is bracketed by the evidence of its x, which chases the shadow of the
    bracket's middle; aimed higher, it jams against the boundary. Only the cones that may yet be
    the shortest go on. Evidence from a carried frame is no proof: `shadows` has the last word.
    """
    descent = _Descent(oracle, start)
    inside, outside = np.zeros(len(z)), np.full(len(z), np.inf)
    active = np.arange(len(z))

    def aim(witnesses: Vector) -> Vector:
        level, fall = np.vecdot(z[active], witnesses), -np.vecdot(dz[active], witnesses)
        outside[active] = np.fmin(outside[active], np.where(fall > 0, level / fall, np.inf))
        return np.minimum((inside + outside)[active] / 2, min(limit, outside.min()))

    for _ in range(MOST_STEPS):
        x, axes, error = descent.at(active)
        here, change = along(axes, z[active]), along(axes, dz[active])
        doubt = error + 2 * oracle.blur
        for known in aim(x), inside[active]:
            further = _certain_step(oracle.degree, here + known[:, None] * change, change, doubt)
            inside[active] = np.fmax(inside[active], known + further)
        most = min(limit, outside.min())
        enough = (1 - max(precision, SHORTFALL * (1 - most))) * most
        going = (inside[active] < enough) & (error < np.inf)
        if not going.any():
            break
        active, x, axes = active[going], x[going], axes[going]
        y = z[active] + aim(x)[:, None] * dz[active]
        w, lines, decrement = _newton(oracle, axes, y, np.vecdot(y, x))
        reach = _reach(oracle, x, lines, decrement)
        y = z[active] + aim(x + reach[:, None] * lines)[:, None] * dz[active]
        steps = _search(oracle, x, lines, decrement, reach, -np.vecdot(y, lines) / np.vecdot(y, x))
        descent.move(active, steps[:, None] * w)
    return float(min(limit, inside.min(), outside.min()))


def _newton(
    oracle: Oracle, axes: Vector, z: Vector, level: Vector
) -> tuple[Vector, Vector, Vector]:
    """Newton's step, in the tangents' coordinates and plain, and its decrement, at <z, x> = nu."""
    tangents = axes[:, :, 1:]
    w = along(tangents, z) * (-oracle.degree / level[:, None])
    return w, times(tangents, w), np.linalg.norm(w, axis=1)


def _reach(oracle: Oracle, x: Vector, lines: Vector, lengths: Vector) -> Vector:
    """A tangent of the level set leaves the cone within the length nu."""
    return oracle.reach(x, lines, lengths, (oracle.degree + 1) / lengths, REACH_PRECISION)


def _search(
    oracle: Oracle, x: Vector, lines: Vector, lengths: Vector, reach: Vector, fall: Vector
) -> Vector:
    """The best of a few steps, the damped one among them. <z, x> falls at the rate `fall`."""
    if oracle.inexact:  # no values to compare: damp by the way to the boundary
        return reach / (1 + reach)
    safe = np.minimum(np.c_[0 * reach, 1 / (1 + lengths)], SHARES[-1] * reach[:, None])
    steps = np.c_[safe, reach[:, None] * SHARES]
    potential = oracle.values(x[:, None] + steps[:, :, None] * lines[:, None])
    potential += oracle.degree * np.log1p(-fall[:, None] * steps)
    return steps[np.arange(len(x)), np.where(np.isfinite(potential), potential, np.inf).argmin(1)]


def _certain_step(nu: float, y: Vector, dy: Vector, error: Vector) -> Vector:
    """How far y can go along dy with a decrement below 1; NaN if it has none now.

    In the frame's coordinates those y are the round cone y_0^2 > (nu - 1) |y_1..|^2.
    """
    signs = np.ones_like(y)
    signs[:, 1:] = -max(nu - 1, 1) * (1 + 2 * error[:, None])
    a, b, c = np.vecdot(dy, signs * dy), np.vecdot(dy, signs * y), np.vecdot(y, signs * y)
    divisor = np.sqrt(np.maximum(b * b - a * c, 0)) - b
    return np.where((c > 0) & (y[:, 0] > 0), np.where(divisor > 0, c / divisor, np.inf), np.nan)
