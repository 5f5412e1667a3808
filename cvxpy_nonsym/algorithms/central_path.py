"""Newton's method for the central path of a model as it stands, with no embedding:

    Px + q + A'z = 0,   Ax + s = b,   z = -mu F'(s).

On that path every cone's scaling is mu F''(s), so Newton's matrix is these equations' Jacobian.
A mu is a number, or one for each row that is the same throughout each batch.
"""

from __future__ import annotations

import math
from itertools import count
from typing import TypeAlias

import numpy as np

from cvxpy_nonsym.algorithms.embedding import CAREFUL_FLOPS, Point
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.product import ProductScaling
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.kkt.system import REGULARISATION, Regularisation
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Model

Mu: TypeAlias = float | Vector

TO_BOUNDARY = 0.95  # the share of the way there that a step may go
BACKTRACK, MOST_BACKTRACKS = 0.7, 20
KEPT_CENTRALITY = 0.3  # a step leaves the worst cone this share of its own mu, or of the aim
MOST_STEPS = 40
QUADRATIC = 0.05  # within this distance, only rounding keeps a step from halving it


class CentralPath:
    """Its points have tau = 1 and kappa = 0. `solve` uses the factors of the last `linearise`."""

    def __init__(self, model: Model) -> None:
        self.model, self.cones = model, model.cones
        self.system = NewtonSystem(model.P, model.A, model.cones.equalities)

    def residuals(self, point: Point) -> Vector:
        """Negated: the right-hand side [dual | primal] of the step that removes them."""
        P, q, A, b, *_ = self.model
        dual = P.times(point.x) + q + A.transpose_times(point.z)
        return np.concatenate([-dual, b - A.times(point.x) - point.s])

    def linearise(self, point: Point) -> ProductScaling:
        scaling = self.cones.scaling(point.s, point.z)
        # The units that suit the data may leave x or z large, and its pivots small.
        primal, dual = max(max_abs(point.x), 1.0), max(max_abs(point.z), 1.0)
        regularisation = Regularisation(
            REGULARISATION.variables / (primal * primal), REGULARISATION.equalities / (dual * dual)
        )
        self.system.factor(scaling.weights, regularisation)
        self.system.regain_digits(CAREFUL_FLOPS)
        return scaling

    def solve(self, f: Vector, target: Vector, tolerance: float | None = None) -> Point:
        """The direction that changes the residuals by f, and has dz + W ds = `target`.

        It is refined if there is a tolerance, which must be the same until the next `linearise`.
        """
        if tolerance is None:
            vector = self.system.estimate(f, target)
        else:
            vector = self.system.solve(f, target, tolerance, tolerance)
        return Point(vector, self.model.q.size, 0.0, 0.0)

    def distance(self, point: Point, scaling: ProductScaling, mu: Mu) -> float:
        """Of the worst cone from the path, in a mean of the local norms at s and at z."""
        z_offset, worst = point.z / mu - scaling.shadow, [0.0]
        for batch, rows, own in self._parts(mu):
            s_offset = point.s[rows] + own * batch.conjugate_gradient(point.z[rows])
            worst.append(max_abs(np.add.reduceat(s_offset * z_offset[rows], batch.starts[:-1])))
        return math.sqrt(np.max(worst))

    def _parts(self, mu: Mu) -> list[tuple[Batch, slice, float]]:
        return [
            (batch, rows, mu[rows.start] if isinstance(mu, np.ndarray) else mu)
            for batch, rows in self.cones.parts
        ]

    def _centrality(self, point: Point, mu: Mu) -> float:
        """The least share of its aim that a cone's own mu has, up to 1; 0 outside the cones."""
        s, z = point.s, point.z
        return min(1.0, *(b.centrality(s[rows], z[rows]) / own for b, rows, own in self._parts(mu)))

    def newton_step(
        self, point: Point, scaling: ProductScaling, mu: Mu, f: Vector
    ) -> tuple[Point, float]:
        """Towards the central point with this mu, with Mehrotra's correction if that helps."""
        target = mu * scaling.shadow - self.on_cones(point.z)
        plain = self.solve(f, target)
        corrected = self.solve(f, target - scaling.correction(plain.s, plain.z))
        direction, step = corrected, self.longest_step(point, corrected)
        if step < 1 and (other := self.longest_step(point, plain)) > step:
            direction, step = plain, other
        least = KEPT_CENTRALITY * self._centrality(point, mu)
        for _ in range(MOST_BACKTRACKS):
            moved = point.moved(step, direction)
            if self._centrality(moved, mu) > least:
                return moved, step
            step *= BACKTRACK
        return point, 0.0

    def longest_step(self, point: Point, direction: Point) -> float:
        reach = self.cones.max_step(point.s, point.z, direction.s, direction.z, 2.0)
        return min(TO_BOUNDARY * reach, 1.0)

    def centred(
        self, point: Point, mu: Mu, tolerance: float
    ) -> tuple[Point, ProductScaling, float]:
        """The central point with this mu and the same residuals, linearised, and its distance.

        That is within the tolerance, unless rounding stops Newton's method sooner.
        """
        last, no_f = math.inf, np.zeros(point.x.size + point.z.size)
        for steps in count():
            scaling = self.linearise(point)
            distance = self.distance(point, scaling, mu)
            if distance <= tolerance or QUADRATIC > last < 2 * distance or steps == MOST_STEPS:
                break
            (point, step), last = self.newton_step(point, scaling, mu, no_f), distance
            if not step:
                break
        return point, scaling, distance

    def on_cones(self, z: Vector) -> Vector:
        """A copy with zeros on the equalities, as a target must have."""
        return np.concatenate([np.zeros(self.cones.equalities), z[self.cones.equalities :]])

    def mu(self, point: Point) -> float:
        return dot(point.s, point.z) / max(self.cones.degree, 1)
