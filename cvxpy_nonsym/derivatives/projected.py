"""How an exact solution moves with the data, from the Jacobian of its projections on the cones."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from cvxpy_nonsym.algorithms.conditions import Conditions, rounding_of
from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.derivatives.sensitivity import noise
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import Steps
from cvxpy_nonsym.problem import Problem

ACCURACY, PROBE_ACCURACY = 1e-11, 1e-5  # of a solve, relative to its right-hand side
LEEWAY = 100  # a solve aims this much below its accuracy, and has failed this much above it
MOST_STEPS = 4  # of plain refinement
# Rounding may explain an error up to the first. The conditions are singular where a unit change
# has a response beyond the second.
MOST_ROUNDING, LARGEST_RESPONSE = 1e-7, 1e11
# Over a move of the first, relative to the point, a kink bends the projections by the second.
NUDGE, BEND = 1e-7, 1e-3


class NotSmooth(Exception):
    """The optimality conditions are singular or have a kink, in the direction that was tried."""


class NotUnique(NotSmooth):
    """A push on the watched variables meets no resistance."""


class ProjectedResponse:
    """Solves P dx + A'dz = f[:n] and A dx + ds = f[n:], with (ds, dz) tangent to the cones.

    The `steps` lead from the problem to the model of the `conditions`, which are factored at its
    solution `point`.
    """

    def __init__(
        self, problem: Problem, steps: Steps, conditions: Conditions, point: Point
    ) -> None:
        self._problem, self._steps = problem, steps
        self._conditions, self._point = conditions, point

    def to(self, f: Vector) -> tuple[Vector, Vector]:
        """Return dx and dz, with NaN where an equation cannot be met."""
        return self._through(f, lambda own: self._solve(own, ACCURACY))

    def probe(self, solution: Candidate, watched: Mask, change: Vector) -> None:
        """Raise unless the watched variables are unique, and smooth along this change of f."""
        n, is_presolved = watched.size, any(step.drops for step in self._steps)
        forces = np.concatenate([watched * noise(n), np.zeros(change.size - n)])
        self._through(forces, self._pushed)
        if is_presolved:
            self._check_dropped_columns(forces[:n], *self._through(forces, self._probed))
        dx, dz = self._through(change, self._without_kinks)
        if is_presolved:
            self._check_dropped_rows(solution, change[n:], dx, dz)

    def _through(self, f: Vector, solve: Callable[[Vector], Point]) -> tuple[Vector, Vector]:
        """Take f to the model, at size one, and the answer of `solve` back."""
        n = self._problem.q.size
        dual, primal, back = self._steps.change(f[:n], f[n:])
        own = np.concatenate([dual, primal])
        if not (size := max_abs(own)):
            return back(0 * dual, 0 * primal)
        change = solve(own / size)
        return back(size * change.x, size * change.z)

    def _solve(self, f: Vector, accuracy: float) -> Point:
        """Refine plainly, which keeps independent parts of the model apart, and mark what fails.

        A Krylov method converges more often, but lets one singular part spoil the others. So its
        answer counts only if all of it holds.
        """
        conditions, error = self._conditions, f
        change = self._point.moved(-1.0, self._point)
        for _ in range(MOST_STEPS):
            change.vector += conditions.tangent_estimate(error)
            error = conditions.error(f, change)
            if max_abs(error) <= accuracy / LEEWAY:
                break
        if not max_abs(error) <= accuracy:
            other = conditions.solve(f, (accuracy, accuracy))
            if not self._unmet(other, conditions.error(f, other), accuracy).any():
                return other
        change.vector[: f.size][self._unmet(change, error, accuracy)] = np.nan
        return change

    def _unmet(self, change: Point, error: Vector, accuracy: float) -> Mask:
        """Mark the entries of [dx | dz] that are vast, or whose equations have failed."""
        allowed: Vector | float = LEEWAY * accuracy
        if not max_abs(error) <= allowed:
            rounding = rounding_of(self._conditions.embedding.model, change)
            allowed += np.minimum(rounding, MOST_ROUNDING)
        return ~((abs(error) <= allowed) & (abs(change.vector[: error.size]) < LARGEST_RESPONSE))

    def _probed(self, f: Vector) -> Point:
        change = self._solve(f, PROBE_ACCURACY)
        if not max_abs(change.vector) < np.inf:
            raise NotSmooth
        return change

    def _pushed(self, f: Vector) -> Point:
        """Whatever their units, each variable that f pushes gets a force of about one.

        Where that fails, but one that does unit work does not, they are just of very unlike sizes.
        """
        forces, x = noise(f.size) * (f != 0), self._point.x
        with contextlib.suppress(NotSmooth):
            return self._probed(forces)
        forces[: x.size] /= np.maximum(abs(x), 1)
        try:
            self._probed(forces)
        except NotSmooth:
            raise NotUnique from None
        raise NotSmooth

    def _without_kinks(self, f: Vector) -> Point:
        """A pair that moves along its tangent stays as good as projected, but across a kink."""
        change = self._probed(f)
        point, embedding = self._point, self._conditions.embedding
        trial = Conditions(embedding, point)
        residuals = embedding.evaluate(point).residuals
        dual, primal = residuals.dual_size, residuals.primal_size
        speed = max(max_abs(change.s) / primal, max_abs(change.z) / dual)
        for step in (NUDGE / speed, -NUDGE / speed) if speed else ():
            moved = point.moved(step, change)
            trial.project(bent := point.moved(step, change))
            bend = max(max_abs(bent.s - moved.s) / primal, max_abs(bent.z - moved.z) / dual)
            if bend > BEND * NUDGE:
                raise NotSmooth
        return change

    def _check_dropped_columns(self, dual: Vector, dx: Vector, dz: Vector) -> None:
        """A variable that presolve was free to choose has nothing to resist a push."""
        A, P = self._problem.A, self._problem.P
        At = Matrix.transpose_of(A)
        forces, terms = At.times(dz), At.absolute_products(dz, dx)[0]
        if P is not None:
            forces, terms = forces + P @ dx, terms + abs(P) @ abs(dx)
        allowed = BEND * (terms + abs(dual)) + PROBE_ACCURACY * max_abs(terms)
        if (abs(forces - dual) > allowed).any():
            raise NotSmooth

    def _check_dropped_rows(
        self, solution: Candidate, primal: Vector, dx: Vector, dz: Vector
    ) -> None:
        """The rows that presolve left out must follow, if they are tight."""
        problem = self._problem
        At = Matrix.transpose_of(problem.A)
        slack_terms, terms = (At.absolute_products(dz, x)[1] for x in (solution.x, dx))
        is_tight = (problem._row_kinds != RowKind.CURVED) & (solution.s <= NUDGE * slack_terms)
        allowed = BEND * terms + PROBE_ACCURACY * max_abs(terms)
        if (abs(At.transpose_times(dx) - primal) > allowed)[is_tight].any():
            raise NotSmooth
