"""The cones t >= f(A, B) for one `Function` f; see function.py."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones._nonnegative import band_push
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.cones.epigraph.conjugate import Shadow, shadow_of
from cvxpy_nonsym.cones.epigraph.function import Function, Metric, inner, joined
from cvxpy_nonsym.cones.epigraph.packing import Packing
from cvxpy_nonsym.cones.epigraph.spectrum import Spectrum
from cvxpy_nonsym.cones.precision import NEARLY_CENTRAL, STEP_PRECISION
from cvxpy_nonsym.kkt.implicit import Implicit
from cvxpy_nonsym.kkt.weights import Weight
from cvxpy_nonsym.linalg.rounding import EPSILON

LARGEST_DENSE = 32  # rows; a larger cone's block of W is not formed
MOST_TRIALS = 60
TO_ESTIMATE = 0.9  # the share of the estimated step at which the dual cone is tried


class Local:
    """What is known at the primal point s."""

    def __init__(self, s: Vector, f: Function) -> None:
        self.s, self.f, self.psi = s, f, s[..., :1] - f.value
        self.inside = (self.psi > 0) & np.isfinite(f.log_det)

    @cached_property
    def shadow(self) -> Vector:
        f = self.f
        return joined(1 / self.psi, f.turned(f.inverse - f.gradient / self.psi, back=True))

    @cached_property
    def hessian(self) -> Metric:
        return Metric(self.f, self.psi, 1 / self.psi, self.f.barrier_weights)


class EpigraphBatch(Batch):
    """`count` cones. Outside them the oracles return NaN."""

    shadow_error = 1e-6

    def __init__(
        self, function: Callable[[Spectrum, Spectrum], Function], A: Packing, B: Packing, count: int
    ) -> None:
        self._function, self._A, self._B = function, A, B
        self._shape = count, 1, 1 + A.rows + B.rows
        degrees = np.full(count, 1.0 + A.side + B.side)
        super().__init__(self._shape[2] * np.arange(count + 1), degrees)
        self._identities = np.tile(joined(A.identity, B.identity), (count, 1, 1))
        # An iteration asks about its own s and z several times.
        self._last_local: Local | None = None
        self._last_shadow: Shadow | None = None

    def _at(self, v: Vector) -> Function:
        A, B = self._A, self._B
        return self._function(Spectrum.of(A, v[..., : A.rows]), Spectrum.of(B, v[..., A.rows :]))

    def _local(self, s: Vector) -> Local:
        s = s.reshape(self._shape)
        if not (self._last_local and np.array_equal(self._last_local.s, s)):
            self._last_local = Local(s.copy(), self._at(s[..., 1:]))
        return self._last_local

    def _shadow(self, z: Vector, s: Vector) -> Shadow | None:
        """Searched for from s."""
        z = z.reshape(self._shape)
        if not (self._last_shadow and np.array_equal(self._last_shadow.z, z)):
            local = self._local(s)
            self._last_shadow = shadow_of(
                z.copy(), local.s[..., 1:], local.f, self._at, self.shadow_error
            )
        return self._last_shadow

    def central_point(self) -> tuple[Vector, Vector]:
        v = self._identities
        s = joined(self._at(v).value + 1, v).ravel()
        return s, -self.gradient(s)

    @np.errstate(all="ignore")
    def barrier(self, s: Vector) -> Vector:
        local = self._local(s)
        return np.where(local.inside, -np.log(local.psi) - local.f.log_det, np.inf).ravel()

    @np.errstate(all="ignore")
    def gradient(self, s: Vector) -> Vector:
        return -self._local(s).shadow.ravel()

    @np.errstate(all="ignore")
    def hessian_factors(self, s: Vector) -> Vector:
        """An R with F''(s) = R'R for each cone, accurate up to the boundary."""
        return self._local(s).hessian.times(np.tile(np.eye(self._shape[2]), (self.count, 1, 1))).mT

    @np.errstate(all="ignore")
    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        V = self._local(s).hessian
        return V.times(V.times(v.reshape(self._shape)), transposed=True).ravel()

    @np.errstate(all="ignore")
    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        dual = self.hessian_product(s, v).reshape(self._shape)
        return self._local(s).hessian.third_order(u.reshape(self._shape), dual).ravel()

    @np.errstate(all="ignore")
    def conjugate_gradient(self, z: Vector) -> Vector:
        v = self._identities
        shadow = shadow_of(z.reshape(self._shape), v, self._at(v), self._at, EPSILON)
        return -shadow.point.ravel() if shadow else z * np.nan

    @np.errstate(all="ignore")
    def scaling(self, s: Vector, z: Vector) -> Scaling:
        return EpigraphScaling(self._local(s), z.reshape(self._shape).copy(), self._shadow(z, s))

    @np.errstate(all="ignore")
    def centrality(self, s: Vector, z: Vector) -> float:
        local = self._local(s)
        if not (local.inside.all() and (shadow := self._shadow(z, s))):
            return 0.0
        return float(max(0, self.degrees[0] / inner(local.shadow, shadow.point).max()))

    @np.errstate(all="ignore")
    def estimated_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        if dz.any():
            shadow = self._shadow(z, s)
            limit = min(limit, shadow.reach(dz.reshape(self._shape))) if shadow else 0.0
        return self._primal_step(s, ds, limit) if np.isfinite(ds @ dz) else 0.0

    @np.errstate(all="ignore")
    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        """The dual step follows the shadow, from one estimate to the next."""
        if not ((shadow := self._shadow(z, s)) and np.isfinite(ds @ dz)):
            return 0.0
        z, dz = z.reshape(self._shape), dz.reshape(self._shape)
        inside, outside, limit = 0.0, np.inf, self._primal_step(s, ds, limit)
        for _ in range(MOST_TRIALS):
            further = min(TO_ESTIMATE * shadow.reach(dz), (outside - inside) / 2)
            if inside == limit or further <= STEP_PRECISION * inside:
                break
            trial, v = min(inside + further, limit), shadow.point[..., 1:]
            if found := shadow_of(z + trial * dz, v, self._at(v), self._at, self.shadow_error):
                inside, shadow = trial, found
            else:
                outside = trial
        return inside

    def _primal_step(self, s: Vector, ds: Vector, limit: float) -> float:
        """psi is concave along ds, so a tangent bounds the step above, and a chord below."""
        local, ds = self._local(s), ds.reshape(self._shape)
        fall = -local.f.each(Spectrum.rates, local.f.turned(ds[..., 1:])).min()
        if limit * fall > 1 - STEP_PRECISION:
            limit = (1 - STEP_PRECISION) / fall
        inside, there, step = 0.0, local, 0.0
        for _ in range(MOST_TRIALS):
            slope = ds[..., :1] - inner(there.f.gradient, there.f.turned(ds[..., 1:]))
            limit = min(limit, step - np.where(slope < 0, there.psi / slope, -np.inf).max())
            if inside >= (1 - STEP_PRECISION) * limit:
                break
            moved = local.s + (step := limit) * ds
            there = Local(moved, self._at(moved[..., 1:]))
            if there.inside.all():
                return float(step)
            if np.isnan(there.psi).any():  # an eigenvalue is lost in rounding
                there, step, limit = local, 0.0, limit / 2
            else:
                inside = step * (local.psi / (local.psi - np.minimum(there.psi, 0))).min()
        return float(inside)


class EpigraphScaling(Scaling):
    """A primal-dual `Metric`, then one update of its factor for each secant equation.

    z = w a + (0, L), where L is the inverse of the shadow's v. On the central path w psi = mu and
    Lv = mu, and the metric linearises those equations: its weights are Nesterov and Todd's for v
    and the diagonal of L in v's eigenbases.
    """

    def __init__(self, local: Local, z: Vector, shadow: Shadow | None) -> None:
        s, f = local.s, local.f
        self._s, self._z, self.shadow = s, z, local.shadow.ravel()
        self._degree = 1 + f.A.packing.side + f.B.packing.side
        partner = shadow.point if shadow else z * np.nan
        weights = f.each(_geometric_weights, f.turned(partner[..., 1:]))
        self._metric = Metric(f, local.psi, z[..., :1], weights)
        self._updates: list[tuple[Vector, Vector]] = []  # each multiplies V by I + axis change'

        axis = self._update(self._times(s), self._solve(z, transposed=True), True)
        mu = inner(s, z) / self._degree
        ds = self._times(s - mu * partner)
        dz = self._solve(z - mu * local.shadow, transposed=True)
        ds, dz = ds - axis * inner(axis, ds), dz - axis * inner(axis, dz)  # zero but for rounding
        self._update(ds, dz, inner(ds, dz) > NEARLY_CENTRAL * mu)

        weight = Implicit(len(s), s.shape[2], self._times, self._solve)
        self.weight = cast("Weight", weight if weight.size > LARGEST_DENSE else weight.formed())

    def _update(self, a: Vector, b: Vector, wanted: Mask | bool) -> Vector:
        """The BFGS update that takes a to b, in the coordinates where W is now the identity."""
        axis = np.where(wanted, a / np.sqrt(inner(a, a)), 0)
        self._updates.append((axis, np.where(wanted, b / np.sqrt(inner(a, b)) - axis, 0)))
        return axis

    def _times(self, u: Vector, *, transposed: bool = False) -> Vector:
        if transposed:
            for axis, change in reversed(self._updates):
                u = u + change * inner(axis, u)
            return self._metric.times(u, transposed=True)
        u = self._metric.times(u)
        for axis, change in self._updates:
            u += axis * inner(change, u)
        return u

    def _solve(self, u: Vector, *, transposed: bool = False) -> Vector:
        if transposed:
            u = self._metric.solve(u, transposed=True)
            for axis, change in self._updates:
                u -= change * (inner(axis, u) / (1 + inner(axis, change)))
            return u
        for axis, change in reversed(self._updates):
            u = u - axis * (inner(change, u) / (1 + inner(axis, change)))
        return self._metric.solve(u)

    @np.errstate(all="ignore")
    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        shape = self._s.shape
        out[:] = -self._metric.third_order(ds.reshape(shape), dz.reshape(shape)).ravel() / 2

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        shape = self._s.shape
        gap = inner(self._s + step * ds.reshape(shape), self._z + step * dz.reshape(shape))
        pushes = [band_push(mu, low, high) for mu in gap.ravel() / self._degree]
        correction -= np.repeat(pushes, shape[2]) * self.shadow


def _geometric_weights(Y: Spectrum, partner: Vector) -> Vector:
    diagonal = partner[..., Y.packing.places[..., 0].diagonal()]
    return Y.products((diagonal * Y.values) ** -0.5)
