"""A batch of cones that are known by their barrier alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones._nonnegative import band_push
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.cones.precision import NEARLY_CENTRAL, STEP_PRECISION
from cvxpy_nonsym.cones.user import conjugate
from cvxpy_nonsym.cones.user.derivatives import along
from cvxpy_nonsym.cones.user.frames import (
    Frames,
    factors,
    frames_at,
    hessian_slope,
    third_order,
    times,
)
from cvxpy_nonsym.cones.user.oracle import Oracle
from cvxpy_nonsym.cones.user.symmetries import Symmetries
from cvxpy_nonsym.kkt.weights import Blocks
from cvxpy_nonsym.linalg.matrix import Matrix

HESSIAN_TOLERANCE = 1e-12  # in effect, as accurate as the way of differentiating allows
LONGEST_STEP = 1e20
REMEMBERED = 4  # an iteration comes back to its own point after a few trial points

T = TypeVar("T")


class _Recent(Generic[T]):
    """What was worked out at the last few points."""

    def __init__(self) -> None:
        self._values: dict[bytes, T] = {}

    def at(self, point: Vector, compute: Callable[[], T]) -> T:
        key = point.tobytes()
        value = self._values[key] = self._values.pop(key) if key in self._values else compute()
        if len(self._values) > REMEMBERED:
            del self._values[next(iter(self._values))]
        return value


class _Local(NamedTuple):
    frames: Frames  # in the barrier's units; the rest is in the batch's
    s: Vector
    axes: Vector
    factor: Vector  # R, with F'' = R'R
    shadow: Vector  # -F'


class BarrierBatch(Batch):
    """Cones with one oracle, each with its rows multiplied by the exponentials of its `logs`.

    `centre` holds the frame of one well-scaled point. Frames are in the barrier's own units.
    Each is found from the last one, and the shadow of z from s, so that along a run of nearby
    points they cost few derivatives. Where the barrier has none, the oracles return NaN.
    """

    def __init__(
        self, oracle: Oracle, centre: Frames, symmetries: Symmetries, logs: Vector
    ) -> None:
        count, size = self._shape = logs.shape
        super().__init__(size * np.arange(count + 1), np.full(count, oracle.degree))
        self._oracle, self._centre, self._symmetries = oracle, centre, symmetries
        self.blur = oracle.blur
        self._logs, self._units = logs, np.exp(logs)
        shear = 0 if symmetries.shear is None else np.tensordot(logs, symmetries.shear, (1, 2))
        carry = (np.eye(size) - shear) / self._units[:, :, None]  # maps the cone to itself
        self._start = carry @ centre.points[0]
        self._last = Frames(self._start, carry @ centre.axes, np.repeat(centre.error, count))
        self._locals: _Recent[_Local] = _Recent()
        self._shadows: _Recent[tuple[Vector, Frames] | None] = _Recent()

    def _primal(self, s: Vector) -> Vector:
        return s.reshape(self._shape) / self._units

    def _dual(self, z: Vector) -> Vector:
        return z.reshape(self._shape) * self._units

    def _local(self, s: Vector) -> _Local:
        def compute() -> _Local:
            points = self._primal(s)
            growth = np.linalg.norm(points, axis=1) / np.linalg.norm(self._last.points, axis=1)
            guess = self._last.axes * growth[:, None, None]
            frames = frames_at(self._oracle, points, guess, HESSIAN_TOLERANCE)
            lost = np.isinf(frames.error)
            if lost.any():
                frames.axes[lost] = np.nan
            else:
                self._last = frames
            R = factors(axes := frames.axes * self._units[:, :, None])
            shadow = np.sqrt(self._oracle.degree) * R[:, 0]
            return _Local(frames, s.reshape(self._shape).copy(), axes, R, shadow)

        return self._locals.at(s, compute)

    def _conjugate(self, z: Vector, start: Frames) -> tuple[Vector, Frames] | None:
        return self._shadows.at(z, lambda: conjugate.shadows(self._oracle, start, self._dual(z)))

    def _shadow_of(self, z: Vector, start: Frames) -> Vector:
        found = self._conjugate(z, start)
        return self._units * (np.nan if found is None else found[0])

    def central_point(self) -> tuple[Vector, Vector]:
        s = (self._start * self._units).ravel()
        return s, -self.gradient(s)

    @np.errstate(all="ignore")
    def barrier(self, s: Vector) -> Vector:
        inside = self._oracle.contains(points := self._primal(s), self._last.axes)
        return np.where(inside, self._oracle.values(points), np.inf)

    @np.errstate(all="ignore")
    def gradient(self, s: Vector) -> Vector:
        return -self._local(s).shadow.ravel()

    @np.errstate(all="ignore")
    def hessian_factors(self, s: Vector) -> Vector:
        """An R with F''(s) = R'R for each cone, accurate up to the boundary."""
        return self._local(s).factor.copy()

    @np.errstate(all="ignore")
    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        R = self._local(s).factor
        return along(R, times(R, v.reshape(self._shape))).ravel()

    @np.errstate(all="ignore")
    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        frames, _, _, R, _ = self._local(s)
        u, v = (times(R, vector.reshape(self._shape)) for vector in (u, v))
        return along(R, third_order(self._oracle, frames, u, v)).ravel()

    @np.errstate(all="ignore")
    def conjugate_gradient(self, z: Vector) -> Vector:
        return -self._shadow_of(z, self._last).ravel()

    @np.errstate(all="ignore")
    def scaling(self, s: Vector, z: Vector) -> Scaling:
        local = self._local(s)
        shadow = self._shadow_of(z, local.frames)
        return BarrierScaling(self._oracle, local, z.reshape(self._shape), shadow)

    @np.errstate(all="ignore")
    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        oracle, local = self._oracle, self._local(s)
        found = self._conjugate(z, local.frames)
        if found is None or not np.isfinite(ds @ dz) or not limit > 0:
            return 0.0
        lengths = np.linalg.norm(times(local.factor, ds.reshape(self._shape)), axis=1)
        limits = np.full(self.count, min(limit, LONGEST_STEP))
        reach = oracle.reach(local.frames.points, self._primal(ds), lengths, limits, STEP_PRECISION)
        z, dz = self._dual(z), self._dual(dz)
        return conjugate.dual_step(oracle, found[1], z, dz, reach.min(), STEP_PRECISION)

    @np.errstate(all="ignore")
    def centrality(self, s: Vector, z: Vector) -> float:
        if not self._oracle.contains(self._primal(s), self._last.axes).all():
            return 0.0
        local = self._local(s)
        lowest = np.min(self.degrees / np.vecdot(local.shadow, self._shadow_of(z, local.frames)))
        return float(lowest) if lowest > 0 else 0.0

    def freedom(self) -> Matrix:
        blocks = sp.kron(sp.eye_array(self.count), sp.csr_array(self._symmetries.freedom), "csr")
        return Matrix.from_scipy(blocks)

    def rescaled(self, log_factors: Vector) -> Self:
        logs = self._logs + log_factors.reshape(self._shape)
        return type(self)(self._oracle, self._centre, self._symmetries, logs)


class BarrierScaling(Scaling):
    """A variant of Badenbroek and Dahl's eq. 15, factored in the frame of F''(s).

    With the offsets ds = s - mu (shadow of z) and dz = z - mu (shadow of s), it is
    W = zz' / <s, z> + dz dz' / <ds, dz> + (B, less its part on s and ds).

    They take B = mu F''(s). Two secant equations mend that in three dimensions, but in more the
    iterates drift off the path. So B is -F'''(s)[F''(s)^-1 z] / 2, which is the same on the path.
    Off it, B is diag(z / s) for the orthant, and for -log det the scaling of Helmberg, Kojima and
    Monteiro.
    """

    def __init__(self, oracle: Oracle, local: _Local, z: Vector, shadow_of_z: Vector) -> None:
        (_, _, error), s, axes, R, shadow = local
        self._oracle, self._local, self._z, self.shadow = oracle, local, z.copy(), shadow.flatten()
        gap = np.vecdot(s, z)[:, None]
        mu = gap / oracle.degree
        # In the frame s is the first axis; of the offsets only the parts across it matter.
        ds, dz = -mu * times(R, shadow_of_z), along(axes, z)
        ds[:, 0] = dz[:, 0] = 0
        offsets = np.vecdot(ds, dz)[:, None]
        apart = offsets > mu * np.maximum(NEARLY_CENTRAL, 10 * (error[:, None] + oracle.blur) ** 2)

        third = np.nan_to_num(hessian_slope(oracle, local.frames, dz), posinf=0, neginf=0)
        level, turn = np.linalg.eigh(-third / 2)
        # For a symmetric cone no eigenvalue of B is below this; for others it keeps B definite.
        least = 1 / np.vecdot(shadow, shadow_of_z)[:, None]
        V = np.sqrt(np.maximum(np.abs(mu + level), least))[:, :, None] * turn.mT

        first, second = _unit(V[:, :, 0]), times(V, ds)
        second = _unit(second - first * np.vecdot(first, second)[:, None])
        across = np.where(apart, second, 0)
        V += (
            across[:, :, None]
            * (dz / np.sqrt(np.where(apart, offsets, 1)) - along(V, across))[:, None]
        )
        V = (V - first[:, :, None] * along(V, first)[:, None]) @ R
        self.weight = Blocks(V + first[:, :, None] * (z / np.sqrt(gap))[:, None])

    @np.errstate(all="ignore")
    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        """Dahl and Andersen's -F'''(s)[ds, F''(s)^-1 dz] / 2, or nothing if rounding hides it."""
        (frames, _, axes, R, _), shape = self._local, self._z.shape
        u, v = times(R, ds.reshape(shape)), along(axes, dz.reshape(shape))
        term = along(R, third_order(self._oracle, frames, u, v))
        out[:] = -0.5 * np.where(np.isfinite(term).all(axis=1, keepdims=True), term, 0).ravel()

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        """A nearly right direction tells its second-order term better than the predictor."""
        self.correction(step * ds, dz, correction)
        (_, s, _, _, shadow), shape = self._local, self._z.shape
        s, z = s + step * ds.reshape(shape), self._z + step * dz.reshape(shape)
        mu = np.vecdot(s, z) / self._oracle.degree
        correction -= (np.vectorize(band_push)(mu, low, high)[:, None] * shadow).ravel()


def _unit(vectors: Vector) -> Vector:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
