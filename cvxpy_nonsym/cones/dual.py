"""The dual of a cone.

A built-in cone's dual is a linear image of a built-in cone, and is solved as that. Any other dual
has the conjugate barrier, for which s and z swap their roles and the scaling is inverted.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.power import GeneralizedPowerCone, PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.cones.user.frames import factors
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.kkt.weights import Blocks, LowRank, Weight, weighted
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED

# A distance is found by steps towards the boundary that each go this share of the way.
STRIDE, MOST_STRIDES = 0.99, 40
DISTANCE_PRECISION = 1e-7  # relative to itself


@dataclass(frozen=True)
class DualCone(Cone):
    """The y with <y, x> >= 0 for every x in `cone`, which may be any cone."""

    cone: Cone
    _mixes_blas = True

    def __post_init__(self) -> None:
        if not isinstance(self.cone, Cone):
            raise TypeError(
                f"DualCone needs a cone, such as cvxpy_nonsym.ExponentialCone(), not {self.cone!r}"
            )

    @property
    def rows(self) -> int:
        return self.cone.rows

    @property
    def _count(self) -> int:
        return self.cone._count

    def _holds(self, vector: Vector, tolerance: float, *, dual: bool) -> bool:
        return self.cone._holds(vector, tolerance, dual=not dual)

    def _kind(self) -> object:
        return type(self.cone), self.cone._kind()

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        return DualBatch(cones[0].cone._batch([dual.cone for dual in cones]))

    @np.errstate(all="ignore")
    def _distances(self, points: Vector) -> Vector:
        """How far each point must move along a central ray to be in the cone."""
        cone = simplest(self)
        if hasattr(cone, "_distances") and not isinstance(cone, DualCone):
            return cone._distances(points)
        cone, forth, back = as_image(cone)
        points = points @ forth.T
        if isinstance(cone, ZeroCone):
            return np.linalg.norm(points, axis=1)
        if isinstance(cone, SecondOrderCone):
            each = points.reshape(len(points), cone.count, cone.dim)
            gaps = np.linalg.norm(each[:, :, 1:], axis=2) - each[:, :, 0]
            return np.sqrt(cone.count) * gaps.max(axis=1, initial=0)
        if isinstance(cone, GeneralizedPowerCone):
            ray = np.r_[np.ones(len(cone.alpha)), np.zeros(cone.dim)]
            return np.linalg.norm(back @ ray) * _power_shifts(cone.alpha, points)
        batch = cone._batch([cone])
        shifts = np.array([_shift(batch, point) for point in points])
        return np.linalg.norm(back @ batch.central_point()[0]) * shifts


def simplest(cone: Cone) -> Cone:
    """The same set, as a `DualCone` only if it is not the dual's dual or its own dual."""
    match cone:
        case DualCone(DualCone(inner)):
            return simplest(inner)
        case DualCone(inner) if inner._is_self_dual:
            return inner
    return cone


class Image(NamedTuple):
    """y is in some cone when `forth` y is in this `cone`. `back` is the inverse, if any."""

    cone: Cone
    forth: sp.sparray
    back: sp.sparray


def as_image(cone: Cone) -> Image:
    """The cone in terms of one that is no dual of a built-in cone."""
    divisors = np.ones(cone.rows)
    match cone := simplest(cone):
        case DualCone(ZeroCone(dim)):
            return Image(ZeroCone(0), sp.csr_array((0, dim)), sp.csr_array((dim, 0)))
        case DualCone(ExponentialCone(count) as inner):  # -u exp(v / u - 1) <= w
            forth, back = [[1, -1, 0], [-1, 0, 0], [0, 0, 1]], [[0, -1, 0], [-1, -1, 0], [0, 0, 1]]
            maps = (sp.kron(sp.eye_array(count), sp.csr_array(M), "csr") for M in (forth, back))
            return Image(inner, *maps)
        case DualCone(PowerCone() as inner):
            cone, divisors[0::3], divisors[1::3] = inner, inner.alpha, 1 - inner.alpha
        case DualCone(GeneralizedPowerCone() as inner):
            cone, divisors[: -inner.dim] = inner, np.divide(inner.alpha, sum(inner.alpha))
    return Image(cone, sp.diags_array(1 / divisors), sp.diags_array(divisors))


def _power_shifts(alpha: tuple[float, ...], points: Vector) -> Vector:
    """What must be added to each base of a generalised power cone, by bisection."""
    bases, tails = np.split(points, [len(alpha)], axis=1)
    length = np.linalg.norm(tails, axis=1)
    low, high = 0 * length, np.maximum(length - bases.min(axis=1), 0)
    for _ in range(60):
        middle = (low + high) / 2
        inside = np.log(bases + middle[:, None]) @ alpha >= np.log(length)
        low, high = np.where(inside, low, middle), np.where(inside, middle, high)
    return np.where(low > 0, high, 0 * high)


def _shift(batch: Batch, point: Vector) -> float:
    """The least multiple of the central point that takes `point` into the cones."""
    centre, z = batch.central_point()
    size = float(np.linalg.norm(point))
    if not 0 < size < np.inf:
        return size
    point, shift = point / size, 1.0
    while not batch.centrality(point + shift * centre, z) > 0:
        shift *= 4
    for _ in range(MOST_STRIDES):
        z = -batch.gradient(s := point + shift * centre)
        step = batch.max_step(s, z, -centre, 0 * z, 2 * shift)
        while step > ACCUMULATED and not batch.centrality(s - STRIDE * step * centre, z) > 0:
            step /= 2
        shift -= STRIDE * step
        if shift < ACCUMULATED or not step > DISTANCE_PRECISION * shift + ACCUMULATED:
            break
    return size * shift if shift > ACCUMULATED else 0.0


class DualBatch(Batch):
    """The duals of the cones of `primal`, with the barrier F*."""

    def __init__(self, primal: Batch) -> None:
        super().__init__(primal.starts, primal.degrees)
        self.primal, self.blur = primal, getattr(primal, "blur", 0.0)

    def central_point(self) -> tuple[Vector, Vector]:
        return self.primal.central_point()[::-1]

    def barrier(self, s: Vector) -> Vector:
        """F*(s) = -F(x) - nu at the shadow x."""
        centre, normal = self.primal.central_point()
        if self.primal.centrality(centre, s) > 0:
            return -self.primal.barrier(-self.gradient(s)) - self.degrees
        values = np.full(self.count, np.inf)
        for k in range(self.count if self.count > 1 else 0):  # the others may be inside
            own, alone = slice(*self.starts[k : k + 2]), normal.copy()
            alone[own] = s[own]
            if self.primal.centrality(centre, alone) > 0:
                values[k] = self.barrier(alone)[k]
        return values

    def gradient(self, s: Vector) -> Vector:
        return self.primal.conjugate_gradient(s)

    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        """At a central pair with mu = 1, the scaling is the Hessian."""
        return weighted(self.scaling(s, -self.gradient(s)).weight, v)

    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        """F*'' is the inverse of F'' at the shadow, which moves by -F*''u along u."""
        x = -self.gradient(s)
        H = self.scaling(s, x).weight
        return weighted(H, self.primal.third_order(x, weighted(H, u), weighted(H, v)))

    def conjugate_gradient(self, z: Vector) -> Vector:
        return self.primal.gradient(z)

    def scaling(self, s: Vector, z: Vector) -> Scaling:
        own = self.primal.scaling(z, s)  # first, so that the search for the shadow starts from z
        return DualScaling(own, -self.gradient(s))

    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        return self.primal.max_step(z, s, dz, ds, limit)

    def centrality(self, s: Vector, z: Vector) -> float:
        return self.primal.centrality(z, s)

    def freedom(self) -> Matrix:
        return self.primal.freedom()

    def rescaled(self, log_factors: Vector) -> Self:
        return type(self)(self.primal.rescaled(-log_factors))


class DualScaling(Scaling):
    """The primal cones' equation ds + W^-1 dz = target, multiplied by W."""

    def __init__(self, primal: Scaling, shadow: Vector) -> None:
        self._primal, self.weight, self.shadow = primal, _inverse(primal.weight), shadow

    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        self._primal.correction(dz, ds, out)
        out[:] = weighted(self.weight, out)

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        own = weighted(self._primal.weight, correction)
        self._primal.revise(dz, ds, step, low, high, own)
        correction[:] = weighted(self.weight, own)


def _inverse(weight: Weight) -> Weight:
    assert not isinstance(weight, LowRank)  # only of second-order cones, which are their own duals
    if isinstance(weight, Blocks):
        return Blocks(np.ascontiguousarray(factors(weight.factors).mT))
    return weight.inverse()
