"""Newton's method for the extended embedding as one conic program, in w = (s, z, tau, kappa):

    minimise t (s'z + tau kappa) + Phi(w),   Phi = F(s) + F*(z) - log tau - log kappa.

The first term is linear on the embedding, Phi is a barrier of degree 2 (nu + 1), and the minimiser
is the central point with mu = 1 / t. With a quadratic objective kappa is concave in the other
variables; -log(tau kappa) is then the barrier of a second-order cone, and all of this still holds.

Directions, and linear functions of them, are flat vectors [x | z | s | tau | kappa].
"""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point
from cvxpy_nonsym.algorithms.papers.extended import FeasibleNewton
from cvxpy_nonsym.algorithms.papers.neighbourhood import primal_shadow
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import ScalingRule
from cvxpy_nonsym.scalings.local import conjugate_hessian_at, hessian_at

MOST_STEPS = 20
ACCURACY = 1e-3  # a conjugate direction that adds less than this share of the norm is the last
INDEPENDENT = 1e-8  # with a smaller share outside the others' span, a target is mostly rounding
SEPARATE = 1e-2  # the squared norm of a new direction is near 1, unless its solve has failed


class BarrierHessian:
    """Phi''(w) on the embedding, as a map from directions to linear functions.

    It includes the Hessian of (s'z + tau kappa) / mu, which is zero there. Where rounding has taken
    a direction off the embedding, s and z would otherwise both move to make up the same offset.
    """

    def __init__(self, embedding: Embedding, point: Point) -> None:
        self._point, self._P, self._t = point, embedding.model.P, 1 / embedding.mu(point)
        self._parts = [
            (hessian_at(batch, point.s[rows]), conjugate_hessian_at(batch, point.z[rows]), rows)
            for batch, rows in embedding.cones.parts
        ]

    def times(self, direction: Vector) -> Vector:
        point, t, image = self._point, self._t, np.zeros(direction.size)
        d, out = as_point(direction, point), as_point(image, point)
        for at_s, at_z, rows in self._parts:
            out.s[rows] = at_s.times(d.s[rows]) + t * d.z[rows]
            out.z[rows] = at_z.times(d.z[rows]) + t * d.s[rows]
        across = d.x - (d.tau / point.tau) * point.x
        out.x[:] = 2 * (1 / (point.tau * point.kappa) - t) * self._P.times(across)
        image[-2] = (d.tau / point.tau - point.x @ out.x) / point.tau + t * d.kappa
        image[-1] = d.kappa / point.kappa**2 + t * d.tau
        return image

    def framed_target(self, target: Vector) -> Vector:
        """A target [z | kappa] in coordinates where its length is its dual norm at (s, tau)."""
        parts = [at_s.dual_framed(target[rows]) for at_s, _, rows in self._parts]
        return np.concatenate([*parts, self._point.tau * target[-1:]])


class BarrierNewton:
    """Newton's equations for the barrier problem at one point. They hold until the next are made.

    With both Hessians in them they have twice the size of the primal-dual equations, and factored
    as they stand they lose all their digits near mu = 1e-8. But near the path the Hessians are
    close to W / mu and W^-1 / mu, for which the primal-dual equations solve them. So those
    precondition conjugate gradients, and every direction tried lies in the embedding.
    """

    def __init__(
        self, embedding: Embedding, current: Iterate, rule: ScalingRule | None = None
    ) -> None:
        point = self._point = current.point
        scaling = embedding.cones.scaling(point.s, point.z, rule)
        self._system, self._mu = embedding.system, current.mu
        self._newton = FeasibleNewton(embedding, current, scaling, point.kappa / point.tau)
        self._hessian = BarrierHessian(embedding, point)
        no_x, s_shadow = np.zeros(point.x.size), primal_shadow(embedding.cones, point.z)
        self._gap_slope = np.r_[no_x, point.s, point.z, point.kappa, point.tau]
        self._barrier_slope = -np.r_[no_x, s_shadow, scaling.shadow, 1 / point.tau, 1 / point.kappa]

        # The preconditioner holds tau, kappa and the residuals still. Three directions make up for
        # that: one for the last pair, and one for each equation that ties mu to the residuals.
        dual, primal = np.split(current.residuals.negated, [no_x.size])
        self._basis: list[tuple[Vector, Vector]] = []  # orthonormal directions, and their images
        self._targets: list[tuple[Vector, Vector]] = []  # of those directions, plain and framed
        self._extend(np.append(np.zeros(primal.size), 1.0))
        self._extend(self._preconditioned(self._gap_slope))
        self._extend(self._preconditioned(np.r_[-dual, primal, np.zeros(primal.size + 2)]))

    def step(self, t: float) -> tuple[Point, float]:
        """The Newton direction and the Newton decrement. At t = 0 it is the centring direction."""
        descent = -(t * self._gap_slope + self._barrier_slope)
        direction, left, square = np.zeros(descent.size), descent, 0.0
        for k in range(len(self._basis) + MOST_STEPS):
            fresh = k == len(self._basis)
            if fresh and not self._extend(self._preconditioned(left)):
                break
            unit, image = self._basis[k]
            length = float(left @ unit)
            direction, left = direction + length * unit, left - length * image
            square += length * length
            if fresh and not length * length > ACCURACY**2 * square:
                break
        return as_point(direction, self._point), math.sqrt(square)

    def _preconditioned(self, slope: Vector) -> Vector:
        """The transposed primal-dual equations give the target that does most for this slope."""
        paired = as_point(slope, self._point)
        n, m = paired.x.size, paired.z.size
        multipliers = self._system.estimate(slope[: n + m], paired.s)[n : n + m]
        return np.append(paired.s - multipliers, 0.0)

    def _extend(self, target: Vector) -> bool:
        """Add the direction for what is new in the target, if there is enough of it.

        Taking out the old targets first, and not just their directions after, keeps the errors of
        the linear solves from being magnified.
        """
        framed = self._hessian.framed_target(target)
        whole = framed @ framed
        for old, old_framed in self._targets:
            overlap = framed @ old_framed
            target, framed = target - overlap * old, framed - overlap * old_framed
        framed = self._hessian.framed_target(target)
        if not framed @ framed > INDEPENDENT**2 * whole:
            return False
        length = math.sqrt(framed @ framed)
        target = target / length
        solved = self._newton.solve(self._mu * target[:-1], self._mu * target[-1])
        direction = np.append(solved.vector, (solved.tau, solved.kappa))
        for unit, image in self._basis:
            direction -= (direction @ image) * unit
        image = self._hessian.times(direction)
        if not (square := direction @ image) > SEPARATE:
            return False
        self._targets.append((target, framed / length))
        self._basis.append((direction / math.sqrt(square), image / math.sqrt(square)))
        return True


def as_point(vector: Vector, like: Point) -> Point:
    """x, z and s are views of the vector."""
    return Point(vector[:-2], like.x.size, float(vector[-2]), float(vector[-1]))
