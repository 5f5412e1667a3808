"""How a model's solution moves when its data do.

Data that change the optimality conditions' residuals by -f move the solution by Newton's direction
for f, provided that W = mu F''(s) with a small mu. That holds only on the central path, so the
solution is first brought back to it. With ds eliminated the matrix is symmetric, and the same solve
gives the adjoint.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.central_path import MOST_STEPS, CentralPath, Mu
from cvxpy_nonsym.algorithms.embedding import Point, Stalled, point_at
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.system import REGULARISATION
from cvxpy_nonsym.linalg.rounding import ROUNDING
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate, Model

USABLE_DISTANCE = 2e-4  # from the path, where rounding stops Newton's method early
RETREATS = 1e2, 1e4  # the factors on mu to try if rounding hides the path at the first
SMALL_CONE = 0.03  # a smaller cone is pulled no further in, lest its residual hide a degeneracy
FASTEST_FALL = 1e-3  # of mu, in one step
ACCURACY = 1e-9  # of a solve, relative to its right-hand side
SUSPECT = 1e5  # a larger response to a unit change may be finite only because mu is not zero
LEAST_TERM = 1e-6  # smaller ones drown in the solver's error
LEAST_RESPONSE = 1e-4  # a smaller response to a unit change is as good as none
GOLDEN = (5**0.5 - 1) / 2

NOT_UNIQUE = "the solution is not unique, or jumps when the parameters move"
DEGENERATE = "the active constraints are dependent, and the parameters move them apart"
WEAKLY_ACTIVE = "a constraint is active with a zero multiplier, so the solution has a kink"
ILL_CONDITIONED = "the optimality conditions are too ill-conditioned to differentiate accurately"


class Depths(NamedTuple):
    """Where on the path to differentiate, relative to the largest term of the duality gap.

    A smaller mu tells weakly active cones from inactive ones better. But on a curved cone the
    derivative is also wrong by the distance from the path, which rounding keeps above 1e-16 / mu.
    So each of `mus` is tried only if the one before leaves a doubt.
    """

    mus: tuple[tuple[float, float], ...]  # for the curved cones, and for the linear rows
    distance: float
    kink: float = 2e-5  # a relative error; a sharp kink scores a sixteenth of the derivative's jump
    extrapolates: bool = True  # to mu = 0, which takes exact third derivatives


FLAT = Depths(((1e-13, 1e-13),), 0.5)
CURVED = Depths(((1e-9, 1e-9), (1e-10, 1e-13), (1e-12, 1e-15)), 2e-5)
# Differences fail near the boundary. A user's cone has them for F''', and perhaps for F'' too.
DIFFERENCED_THIRD = Depths(((1e-8, 1e-12),), 2e-5, 1e-2, extrapolates=False)
DIFFERENCED = DIFFERENCED_THIRD._replace(mus=((5e-7, 1e-12),))


class Probe(NamedTuple):
    """Right-hand sides on which to try the derivative, since no one norm suits every model."""

    change: Vector  # the f of a random change of the parameters
    watched: Vector  # random on the variables whose derivatives matter, and zero on the others


class Sensitivity:
    """The optimality conditions, linearised at the central `point` next to a solution.

    `doubt` says why the watched variables may have no derivative, if there is a reason.
    The model's units must give x and z a size of about one.
    """

    def __init__(self, model: Model, solution: Candidate, probe: Probe, depths: Depths) -> None:
        self._path = path = CentralPath(model)
        self._depths = depths
        self._no_f, self._no_target = np.zeros(probe.change.size), np.zeros(model.b.size)
        first, *smaller = _mus_by_row(model, solution, depths)
        start = _descended(path, *_inside(path, solution, first.max(initial=0)), first)
        if not any(self._centre(start, factor * first) for factor in (1, *RETREATS)):
            self.doubt: str | None = ILL_CONDITIONED
            return
        self.doubt = self._doubt(probe)
        for mu in smaller:
            if not self.doubt:
                break
            last = self.point, self._mu
            if not self._centre(_descended(path, *last, mu), mu):
                self._centre(*last)
                break
            self.doubt = self._doubt(probe)

    @property
    def solution(self) -> Point:
        """The point, extrapolated to mu = 0. It is more accurate than a solver's answer."""
        return self.point.moved(-1.0, self._tangent)

    def response(self, f: Vector) -> Point:
        path, size = self._path, max_abs(f) or 1.0
        d = path.solve(f / size, self._no_target, ACCURACY)
        if self._depths.extrapolates:
            d.vector -= path.solve(self._no_f, self._drift_target(d), ACCURACY).vector
        d.vector *= size
        return d

    def _drift_target(self, d: Point) -> Vector:
        """For mu times a response's derivative in mu, from dz + mu F''(s) ds = 0."""
        dz = self._path.on_cones(d.z)
        return dz - 2 * self._scaling.correction(self._tangent.s, dz)

    def _diverges(self, d: Point, entries: Vector, size: float) -> bool:
        """Whether the largest entry is vast, and grows as mu and the regularisation fall."""
        if not max_abs(entries) > SUSPECT * size:
            return not max_abs(entries) < np.inf
        variables, equalities = REGULARISATION.variables, REGULARISATION.equalities
        f = np.concatenate([-variables * d.x, equalities * (d.z - self._path.on_cones(d.z))])
        drift, k = self._path.solve(f, self._drift_target(d)), np.abs(entries).argmax()
        return bool(drift.vector[k] / entries[k] < -0.5)

    def _centre(self, start: Point, mu: Vector) -> bool:
        path, tolerance = self._path, self._depths.distance
        self.point, self._scaling, distance = path.centred(start, mu, tolerance)
        # mu times the point's derivative in mu, along the path on which the residuals fall with it
        self._tangent = path.solve(-path.residuals(self.point), path.on_cones(self.point.z))
        self._mu = mu
        return distance <= max(tolerance, USABLE_DISTANCE)

    def _doubt(self, probe: Probe) -> str | None:
        """The other variables and the multipliers need not be unique."""
        path, (change, watched), seen = self._path, probe, probe.watched != 0
        pushed = path.solve(np.r_[watched, self._no_target], self._no_target)
        if self._diverges(pushed, pushed.x * seen, max_abs(watched)):
            return NOT_UNIQUE
        moved = path.solve(change, self._no_target)
        if self._diverges(moved, np.concatenate([0 * moved.x, moved.z]), max_abs(change)):
            return DEGENERATE
        # As mu falls, a slack or its multiplier falls with it; at a kink both do, at half the rate.
        # So the product of their rates marks the kinks, and we try another W on those.
        marks = self._scaling.correction(self._tangent.s, self._tangent.z)
        shift = path.solve(self._no_f, self._scaling.correction(moved.s, marks))
        size = max(max_abs(moved.x[seen]), LEAST_RESPONSE * max_abs(change))
        return None if max_abs(shift.x[seen]) <= self._depths.kink * size else WEAKLY_ACTIVE


def _mus_by_row(model: Model, solution: Candidate, depths: Depths) -> list[Vector]:
    x, s, z, _ = solution
    terms = model.q * x, model.P.times(x) * x, model.b * z, s * z
    size = min(max(*map(max_abs, terms), LEAST_TERM), 1.0)
    curved = np.zeros(z.size, bool)
    for batch, rows in model.cones.parts:
        curved[rows] = not batch.is_linear
    return [np.maximum(size * np.where(curved, *pair), ROUNDING) for pair in depths.mus]


def _descended(path: CentralPath, point: Point, mu: Mu, final_mu: Vector) -> Point:
    """The residuals fall only as fast as mu, since the model itself may have no interior."""
    fall, conic = FASTEST_FALL, slice(path.cones.equalities, None)
    for _ in range(MOST_STEPS):
        if not (mu > 2 * final_mu)[conic].any():
            break
        aim = np.maximum(fall * mu, final_mu)
        f = (1 - (aim / mu)[conic].min()) * path.residuals(point)
        point, step = path.newton_step(point, path.linearise(point), aim, f)
        if not step:
            break
        mu, fall = mu + step * (aim - mu), max((1 - step) ** 2, FASTEST_FALL)
    return point


def _inside(path: CentralPath, solution: Candidate, least_mu: float) -> tuple[Point, float]:
    """An interior point near the solution, which may be on the boundary, and its rough mu."""
    point = point_at(solution)
    mu = max(path.mu(point), max_abs(path.residuals(point)), least_mu, ROUNDING)
    while mu < 1:
        s, z = _pulled_inside(path, point, mu)
        if path.cones.centrality(s, z) > 0:
            return point_at(solution._replace(s=s, z=z)), mu
        mu *= 10
    raise Stalled("it is too far from meeting the optimality conditions")


def _pulled_inside(path: CentralPath, point: Point, mu: float) -> tuple[Vector, Vector]:
    """s and z plus the multiple of their centres that adds about mu to each cone's own."""
    s, z = path.cones.central_point()
    for batch, rows in path.cones.parts:
        products = point.s[rows] * z[rows] + point.z[rows] * s[rows]
        size = np.abs(np.add.reduceat(products, batch.starts[:-1])) / batch.degrees
        pull = np.repeat(mu / (size + SMALL_CONE), np.diff(batch.starts))
        s[rows] *= pull
        z[rows] *= pull
    return point.s + s, point.z + z


def noise(size: int) -> Vector:
    """Return numbers with no pattern and none near zero, the same at every call."""
    uniform = np.modf(GOLDEN * np.arange(1.0, size + 1) ** 1.5)[0] - 0.5
    return uniform + np.copysign(0.5, uniform)
