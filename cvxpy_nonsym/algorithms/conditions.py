"""The optimality conditions with s and z as projections on the cones, and their Jacobian.

s and z then lie in their cones and are exactly complementary, so that only

    Px + A'z + q = 0,   Ax + s = b

are left (Busseti, Moursi and Boyd, 2019). The Jacobian is the matrix of an interior-point step,
with some stiffnesses zero and some infinite. A softened one is factored; refinement does the rest.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt._refinement import Refinement
from cvxpy_nonsym.linalg.rounding import NOISE, ROUNDING
from cvxpy_nonsym.linalg.vectors import max_abs, newton_error
from cvxpy_nonsym.model import Model

# The softness is this share of the error, within these ends. Less would cost the factor its digits.
SOFTNESS, LEAST_SOFTNESS, MOST_SOFTNESS = 1e-4, 1e-12, 1e-8
LEAST_SIZE = 1e-3  # of x and z, for the balance between them
# Up to the first error, and NOISE more for each row and column, plain sums may hide what is left.
LONG_SUMS = 1e-10
SETTLED = 2 * ROUNDING  # the error to aim for
NEAR_FACTOR = 1e-4  # the error of a point whose Jacobian serves the solution's derivatives too
NEWTON_STEP = {"newton": 1.0}  # the details of its rows in the history


def has_projections(model: Model) -> bool:
    return all(batch.has_projection for batch, _ in model.cones.parts)


def terms_of(model: Model, point: Point) -> tuple[Vector, Vector]:
    """Return the sizes of the terms of each sum in Px + A'z, and in Ax."""
    row_terms, column_terms = model.A.absolute_products(point.x, point.z)
    return column_terms + model.P.absolute_products(point.x, point.x)[0], row_terms


def rounding_of(model: Model, point: Point) -> Vector:
    """Return what rounding may leave of each sum in [Px + A'z | Ax], for a point or a change."""
    return NOISE * np.concatenate(terms_of(model, point))


class Conditions:
    """They are linearised at the last point that was projected."""

    def __init__(self, embedding: Embedding, near: Point) -> None:
        self.embedding, model = embedding, embedding.model
        self.has_near_factor = False
        primal, dual = max(max_abs(near.x), LEAST_SIZE), max(max_abs(near.z), LEAST_SIZE)
        self._product, self._no_target = primal * dual, np.zeros(model.b.size)
        self._parts = [(batch.projector(primal / dual), rows) for batch, rows in model.cones.parts]

    def project(self, point: Point) -> None:
        """Project the point's s and z in place."""
        for projector, rows in self._parts:
            projector.project(point.s[rows], point.z[rows])

    def projected(self, point: Point) -> Iterate:
        """Project the point and measure it; near the end, by sums that are rounded only once."""
        self.project(point)
        found = self.embedding.on_boundary(point, 1.0, NEWTON_STEP)
        if not SETTLED < found.residuals.backward_error < LONG_SUMS + NOISE * point.vector.size:
            return found
        del found  # this is where a solve takes the most memory
        return self.embedding.on_boundary(point, 1.0, NEWTON_STEP, compensated=True)

    def factor(self, error: float) -> None:
        self.has_near_factor = error < NEAR_FACTOR
        softness = min(max(SOFTNESS * error, LEAST_SOFTNESS), MOST_SOFTNESS) * self._product
        weights = [projector.weight(softness) for projector, _ in self._parts]
        self.embedding.system.factor(weights, self.embedding.regularisation)

    def estimate(self, f: Vector) -> Point:
        """Return the change that adds f to the residuals, by the softened Jacobian."""
        vector = self.embedding.system.estimate(f, self._no_target)
        return Point(vector, self.embedding.model.q.size, 0.0, 0.0)

    def solve(self, f: Vector, tolerances: tuple[float, float]) -> Point:
        """Return that change by the true Jacobian, to these tolerances if it exists."""
        model, first = self.embedding.model, self.tangent_estimate(f)
        refinement = Refinement(model.P, model.A, self.tangent_estimate, None, tolerances)
        return Point(refinement.refine(f, first, 0.0)[0], model.q.size, 0.0, 0.0)

    def error(self, f: Vector, change: Point) -> Vector:
        """Return what the change leaves of f."""
        model = self.embedding.model
        return newton_error(model.P, model.A, f, 0.0, None, change.vector)

    def tangent_estimate(self, f: Vector, _: Vector | None = None) -> Vector:
        """Return the `estimate`'s vector, with ds and dz made tangent to the cones."""
        change = self.estimate(f)
        for projector, rows in self._parts:
            projector.split(change.s[rows], change.z[rows])
        return change.vector
