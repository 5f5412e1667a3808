"""The homogeneous self-dual embedding, and Newton's equations for it.

    Px + A'z + q tau = 0,   Ax + s - b tau = 0,   kappa + q'x + b'z + x'Px / tau = 0,

with s in the cones, z in their duals and tau, kappa >= 0. At a solution either tau > 0 and
(x, s, z) / tau is optimal, or kappa > 0 and the point is a certificate. Along the way
mu = (s'z + tau kappa) / (degree + 1) falls to zero together with the three residuals.
"""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms._embedding import (
    Checked,
    Elimination,
    Geometry,
    Iterate,
    Point,
    Target,
)
from cvxpy_nonsym.cones.product import ProductScaling
from cvxpy_nonsym.kkt._refinement import Refinement
from cvxpy_nonsym.kkt.newton import Border, NewtonSystem
from cvxpy_nonsym.kkt.system import DEGENERATE, REGULARISATION, SLIGHT, Regularisation
from cvxpy_nonsym.linalg.rounding import ROUNDING
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.linalg.vectors import max_abs, scaled
from cvxpy_nonsym.model import Candidate, Model

# A direction may miss its linear equations by this share of the residuals that it is to remove.
FORCING = 1e-3
# The next five are errors in units of the tolerance that this gives.
ESTIMATE_SHARE = 0.1  # for an iterative estimate, two of which add up to a direction
UNCHECKED_BELOW = 0.3  # an iteration whose first solve is this good checks no other
SPARE_DIGITS = 1e-4  # and after one this good, the next iteration checks none
TOLERATED_EXCESS = 30.0  # beyond it, the regularisation is changed
BREAKDOWN = 1e6  # beyond it, the cause is likelier rounding than regularisation
REGULARISATION_MOVES, MOVE = 3, 100.0  # for one solve, and the factor of each
MOST_REGULARISATION = 1e-4  # a larger regularisation solves another problem
# Twice the precision costs about twenty times as much. It is tried on a factor of this much work,
# and kept if it cuts the error by this.
EXTENDED_FLOPS, EXTENDED_GAIN = 5e6, 10
# After a run has fallen short, exact directions matter more than time.
CAREFUL_FORCING, CAREFUL_FLOPS = 1e-8, 1e9
MOST_OF_REACH = 0.99


class Stalled(Exception):
    """An algorithm can make no further step; the message says why."""


def point_at(solution: Candidate) -> Point:
    """Return the point of the embedding, with tau = 1, that stands for a solution."""
    return Point(np.concatenate([solution.x, solution.z, solution.s]), solution.x.size, 1.0, 0.0)


def candidate_at(point: Point) -> Candidate:
    """Return the solution that a point of the embedding stands for."""
    factor = 1 / point.tau
    return Candidate(scaled(factor, point.x), scaled(factor, point.s), scaled(factor, point.z), 1.0)


class Embedding(Geometry):
    """`system` may be that of an earlier model with the same patterns and cones."""

    def __init__(self, model: Model, system: NewtonSystem, *, careful: bool = False) -> None:
        super().__init__(model)
        self.system = system
        self.system.update(model.P, model.A)
        self.forcing = CAREFUL_FORCING if careful else FORCING
        self.extended_flops, self.is_extended = CAREFUL_FLOPS if careful else EXTENDED_FLOPS, False
        self.has_digits_to_spare = False
        self.is_degenerate = False  # pivots cancel, in a factor too large for twice the precision
        self.tau_column = np.concatenate([-model.q, model.b])
        self.regularisation, self.tolerated_excess = REGULARISATION, TOLERATED_EXCESS

    def central_point(self) -> Point:
        """The cold start: exactly central, with mu = 1."""
        s, z = self.cones.central_point()
        n = self.model.q.size
        return Point(np.concatenate([np.zeros(n), z, s]), n, 1.0, 1.0)

    def linearise(
        self, iterate: Iterate, scaling: ProductScaling, forcing: float | None = None
    ) -> Newton:
        """Factor Newton's equations. The result holds until the next call."""
        return Newton(self, iterate, scaling, forcing or self.forcing)

    def nearer_feasible(self, iterate: Iterate) -> tuple[Iterate, float]:
        """Remove as much of the primal residual as the cones allow, and return that share too.

        The caller evaluates a model at x alone, where a penalty would multiply that residual and
        a root might be undefined. The last factorisation is near enough to serve.
        """
        point, r, n = iterate.point, iterate.residuals, self.model.q.size
        if not self.system.is_factored:
            return iterate, 0.0
        f = r.negated.copy()
        f[:n] = 0
        try:
            direction = Point(self.system.estimate(f, np.zeros(f.size - n)), n, 0.0, 0.0)
        except OutOfTime:  # an iterative system heeds the deadline
            return iterate, 0.0
        direction.z[:] = 0
        if not max_abs(direction.vector) < math.inf:
            return iterate, 0.0
        share = min(MOST_OF_REACH * self.max_step(point, direction, 2.0), 1.0)
        moved = self.evaluate(point.moved(share, direction))
        is_no_worse = moved.residuals.primal_max <= r.primal_max + ROUNDING * r.x_max
        return (moved, share) if is_no_worse else (iterate, 0.0)


class Newton:
    """Newton's equations at one iterate, factored, and solved as accurately as a step needs."""

    def __init__(
        self, embedding: Embedding, iterate: Iterate, scaling: ProductScaling, forcing: float
    ) -> None:
        self._embedding, self._system, self._weights = embedding, embedding.system, scaling.weights
        self._point, self._residuals = iterate.point, iterate.residuals
        # Degenerate faces spoil only a few equations, so all the cones' mu can cover for those.
        mu = iterate.mu * math.sqrt(embedding.degree) if embedding.is_degenerate else iterate.mu
        self._tolerances = iterate.residuals.allowances(forcing, mu, ROUNDING)
        needs_last_digits = forcing < FORCING or iterate.point.kappa > iterate.point.tau
        self._is_trusted = embedding.has_digits_to_spare and not needs_last_digits
        self._is_first = True
        embedding.has_digits_to_spare = False
        self._factor(embedding.regularisation)

    def _factor(self, regularisation: Regularisation) -> None:
        system, (dual, primal) = self._system, self._tolerances
        system.factor(self._weights, regularisation)
        system.allow_errors(ESTIMATE_SHARE * dual, ESTIMATE_SHARE * primal)
        self._elimination = Elimination(
            system.estimate, system.P, system.A, self._embedding.tau_column, self._point,
            self._residuals, dual, primal,
        )  # fmt: skip
        self._refinement: Refinement | None = None

    def solve(self, target: Target) -> Point:
        """If the first estimate is well within the tolerances, the later ones go unchecked."""
        direction = self._elimination.direction(target)
        if not self._is_trusted:
            solution = self._elimination.checked(direction)
            self._is_trusted = self._is_first and solution.excess < UNCHECKED_BELOW
            self._embedding.has_digits_to_spare = self._is_first and solution.excess < SPARE_DIGITS
            self._is_first = False
            if not solution.excess <= 1:
                direction = self._improved(target, solution).direction
        if not abs(direction.tau) < math.inf:
            raise Stalled(
                self._system.failure() or "the Newton system became too ill-conditioned to solve"
            )
        return direction

    def _improved(self, target: Target, estimate: Checked) -> Checked:
        embedding, solution = self._embedding, self._refined(target, estimate)
        if not embedding.is_degenerate and self._system.has_lost_pivots(embedding.extended_flops):
            embedding.is_degenerate, embedding.regularisation = True, DEGENERATE  # from the next on
        if solution.excess <= embedding.tolerated_excess or self._system.failure():
            return solution
        return self._reregularised(target, solution)

    def _refined(self, target: Target, estimate: Checked) -> Checked:
        if not 1 < estimate.excess < math.inf:
            return estimate
        own, first = self._elimination, estimate.direction
        if self._refinement is None:
            border = Border(own.column, own.response, own.row, own.pivot)
            self._refinement = self._system.refinement(border, self._tolerances)
        theta = first.tau / self._point.tau
        vector, theta = self._refinement.refine(own.f, first.vector.copy(), theta)
        better = own.checked(own.completed(vector, theta, target.kappa))
        return better if better.excess < estimate.excess else estimate

    def _solved_with(self, regularisation: Regularisation, target: Target) -> Checked:
        self._factor(regularisation)
        return self._refined(target, self._elimination.checked(self._elimination.direction(target)))

    def _reregularised(self, target: Target, best: Checked) -> Checked:
        """Refinement failed: the regularisation is too strong, or too weak to hold off rounding.

        Try both ways, and keep what helps for the iterations to come.
        """
        embedding = self._embedding
        self._system.stabilise()
        for _ in range(REGULARISATION_MOVES):
            for trial in _other_regularisations(embedding.regularisation, best):
                solution = self._solved_with(trial, target)
                if solution.excess < best.excess / 2:
                    best, embedding.regularisation = solution, trial
                    break
            else:
                self._factor(embedding.regularisation)
                break
            if best.excess <= TOLERATED_EXCESS:
                break
        if not best.excess <= TOLERATED_EXCESS:
            best = self._in_extended_precision(target, best)
        embedding.tolerated_excess = max(TOLERATED_EXCESS, 10 * best.excess)
        return best

    def _in_extended_precision(self, target: Target, best: Checked) -> Checked:
        """No regularisation serves, so the factor may have grown until it lost its digits."""
        embedding = self._embedding
        if embedding.is_extended or not self._system.extend_precision(embedding.extended_flops):
            return best
        for trial in REGULARISATION, SLIGHT:
            solution = self._solved_with(trial, target)
            if solution.excess < best.excess / EXTENDED_GAIN:
                embedding.regularisation, embedding.is_extended = trial, True
                return solution
        self._system.extend_precision(0)
        self._factor(embedding.regularisation)
        return best


def _other_regularisations(present: Regularisation, failed: Checked) -> list[Regularisation]:
    """Return a weaker and a stronger one, the likelier first, and then two far stronger."""
    if failed.dual_is_worse:
        weaker = present._replace(variables=present.variables / MOVE)
    else:
        weaker = present._replace(equalities=present.equalities / MOVE)
    stronger, far = (
        present._replace(
            variables=min(present.variables * factor, MOST_REGULARISATION),
            equalities=min(present.equalities * factor, MOST_REGULARISATION),
        )
        for factor in (MOVE, MOVE**2)
    )
    near = [weaker, stronger] if failed.excess < BREAKDOWN else [stronger, weaker]
    return [*near, present._replace(variables=far.variables), far]
