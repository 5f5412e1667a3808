"""The extended self-dual embedding, which gives any problem a feasible and central start.

Keep the homogeneous embedding's three residuals at mu times their values at the cold start. The
points that do so form an affine set (Ye, Todd and Mizuno, 1994), in which any two differ by a
direction with ds'dz + dtau dkappa = 0. That orthogonality is all that the proofs of a feasible
primal-dual method ask of the constraints, so they hold with the degree nu + 1.

A quadratic objective curves the set: that product becomes `quadratic_term`, which is not negative.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point, Stalled, Target
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.product import ProductScaling

# No later step removes what a direction misses, so its errors add up over thousands of steps.
FORCING = 1e-7


class FeasibleNewton:
    """Directions within the extended embedding, for any W and any weight on the last pair.

    Unless W s = z, the target does not tell how far mu will fall, and the residuals must fall by
    just as much. That share and the target of tau dkappa + kappa dtau are two more unknowns.
    """

    def __init__(
        self, embedding: Embedding, current: Iterate, scaling: ProductScaling, tau_weight: float
    ) -> None:
        self._point, self._tau_weight = current.point, tau_weight
        self._newton = embedding.linearise(current, scaling, FORCING)
        zero = np.zeros(embedding.cones.rows)
        # Of the size of a step, so that they are solved as accurately as one.
        self._spares = [
            self._newton.solve(Target(1.0, zero, 0.0)),
            self._newton.solve(Target(0.0, zero, current.mu)),
        ]
        self._effects = np.column_stack([self._effect(spare) for spare in self._spares])
        self._effects[0, 0] += embedding.degree * current.mu

    def solve(self, z_target: Vector, kappa_target: float) -> Point:
        """The direction with dz + W ds = `z_target` and dkappa + weight dtau = `kappa_target`."""
        direction = self._newton.solve(Target(0.0, z_target, 0.0))
        missing = np.array([0.0, self._point.tau * kappa_target]) - self._effect(direction)
        try:
            amounts = np.linalg.solve(self._effects, missing)
        except np.linalg.LinAlgError:
            raise Stalled("the Newton system became too ill-conditioned to solve") from None
        for amount, spare in zip(amounts.tolist(), self._spares, strict=True):
            direction = direction.moved(amount, spare)
        return direction

    def _effect(self, direction: Point) -> Vector:
        """On s'z + tau kappa to first order, and on tau (dkappa + weight dtau)."""
        point, d = self._point, direction
        gap = point.s @ d.z + point.z @ d.s + point.tau * d.kappa + point.kappa * d.tau
        return np.array([gap, point.tau * (d.kappa + self._tau_weight * d.tau)])


def quadratic_term(embedding: Embedding, point: Point, direction: Point) -> float:
    """What a full step adds to x'Px / tau beyond the first order, times the new tau."""
    across = direction.x - (direction.tau / point.tau) * point.x
    return max(float(across @ embedding.model.P.times(across)), 0.0)


def moved_within(embedding: Embedding, point: Point, step: float, direction: Point) -> Point:
    """The step, with kappa lowered so that the third residual stays linear in it."""
    moved = point.moved(step, direction)
    if moved.tau > 0:
        moved.kappa -= step * step * quadratic_term(embedding, point, direction) / moved.tau
    return moved
