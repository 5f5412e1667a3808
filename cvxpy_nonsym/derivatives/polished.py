"""How a polished solution moves with the data, from the factor that polished it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from cvxpy_nonsym.algorithms.conditions import Conditions, sizes_of
from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.algorithms.sensitivity import noise
from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.driver.run import Run
from cvxpy_nonsym.driver.solver import Solver
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.linalg.vectors import in_units, max_abs
from cvxpy_nonsym.prepare.pipeline import Prepared
from cvxpy_nonsym.warm_start import WarmStart, take

ACCURACY, PROBE_ACCURACY = 1e-11, 1e-5  # of a solve, relative to its right-hand side
# A solve has failed beyond the first times that, and rounding up to the second. The conditions are
# singular where a unit change has a response beyond the third.
UNSOLVED, MOST_ROUNDING, LARGEST_RESPONSE = 100, 1e-7, 1e11
# Over a move of the first, relative to the point, a kink bends the projections by the second.
NUDGE, BEND = 1e-7, 1e-3


class NotSmooth(Exception):
    """The optimality conditions are singular or have a kink, in the direction that was tried."""


class NotUnique(NotSmooth):
    """A push on the watched variables meets no resistance."""


class PolishedResponse:
    """Solves P dx + A'dz = f[:n] and A dx + ds = f[n:], with (ds, dz) tangent to the cones."""

    def __init__(self, prepared: Prepared, run: Run, conditions: Conditions) -> None:
        self._prepared, self._run, self._conditions = prepared, run, conditions
        rows, columns, primal, dual = run.plan.units
        self._units = np.exp(rows), np.exp(columns), float(np.exp(primal)), float(np.exp(dual))
        if not conditions.embedding.system.is_factored:
            conditions.factor(0.0)

    @staticmethod
    def of(prepared: Prepared, run: Run) -> PolishedResponse | None:
        """None unless the run was polished, and each step of its preparation is differentiable."""
        if not (run.conditions and run.plan.model is prepared.model):
            return None
        is_smooth = prepared.presolve.is_differentiable and prepared.reformulation.is_differentiable
        return PolishedResponse(prepared, run, run.conditions) if is_smooth else None

    def to(self, f: Vector) -> tuple[Vector, Vector]:
        """Return dx and dz."""
        return self._through(f, lambda own: self._solve(own, ACCURACY))

    def probe(self, watched: Mask, change: Vector) -> None:
        """Raise unless the watched variables are unique, and smooth along this change of f."""
        n, is_presolved = watched.size, self._prepared.model is not self._prepared.whole
        forces = np.concatenate([watched * noise(n), np.zeros(change.size - n)])
        self._through(forces, self._pushed)
        if is_presolved:
            pushed = self._through(forces, lambda f: self._solve(f, PROBE_ACCURACY))
            self._check_dropped_columns(forces[:n], *pushed)
        dx, dz = self._through(change, self._without_kinks)
        if is_presolved:
            self._check_dropped_rows(change[n:], dx, dz)

    def _through(self, f: Vector, solve: Callable[[Vector], Point]) -> tuple[Vector, Vector]:
        """Take f to the run's model, at size one, and the answer of `solve` back."""
        prepared, n = self._prepared, self._prepared.problem.q.size
        rows, columns, of_b, of_q = self._units

        def on_model(dual: Vector, primal: Vector) -> tuple[Vector, Vector]:
            own = np.concatenate([in_units(dual, of_q, columns), in_units(primal, of_b, rows)])
            if not (size := max_abs(own)):
                return 0 * dual, 0 * primal
            change = solve(own / size)
            return in_units(change.x, size / of_b, columns), in_units(change.z, size / of_q, rows)

        response = prepared.reformulation.differentiated(prepared.presolve.differentiated(on_model))
        return response(f[:n], f[n:])

    def _solve(self, f: Vector, accuracy: float) -> Point:
        change = self._conditions.solve(f, (accuracy, accuracy))
        error = max_abs(self._conditions.error(f, change))
        size = max_abs(change.vector)
        allowed = UNSOLVED * accuracy + min(NOISE * size, MOST_ROUNDING)
        if not (error <= allowed and size < LARGEST_RESPONSE):
            raise NotSmooth
        return change

    def _pushed(self, f: Vector) -> Point:
        """Whatever their units, each variable that f pushes gets a force of about one.

        Where that fails, but one that does unit work does not, they are just of very unlike sizes.
        """
        forces, x = noise(f.size) * (f != 0), self._run.outcome.point.x
        with contextlib.suppress(NotSmooth):
            return self._solve(forces, PROBE_ACCURACY)
        forces[: x.size] /= np.maximum(abs(x), 1)
        try:
            self._solve(forces, PROBE_ACCURACY)
        except NotSmooth:
            raise NotUnique from None
        raise NotSmooth

    def _without_kinks(self, f: Vector) -> Point:
        """A pair that moves along its tangent stays as good as projected, but across a kink."""
        change = self._solve(f, PROBE_ACCURACY)
        point, embedding = self._run.outcome.point, self._conditions.embedding
        trial, (dual, primal) = Conditions(embedding, point), sizes_of(embedding.evaluate(point))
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
        A, P = self._prepared.problem.A, self._prepared.problem.P
        At = Matrix.transpose_of(A)
        forces, terms = At.times(dz), At.absolute_products(dz, dx)[0]
        if P is not None:
            forces, terms = forces + P @ dx, terms + abs(P) @ abs(dx)
        if (
            abs(forces - dual) > BEND * (terms + abs(dual)) + PROBE_ACCURACY * max_abs(terms)
        ).any():
            raise NotSmooth

    def _check_dropped_rows(self, primal: Vector, dx: Vector, dz: Vector) -> None:
        """The rows that presolve left out must follow, if they are tight."""
        problem, solution = self._prepared.problem, self._run.outcome.candidate
        At = Matrix.transpose_of(problem.A)
        slack_terms, terms = (At.absolute_products(dz, x)[1] for x in (solution.x, dx))
        is_tight = (problem._row_kinds() != RowKind.CURVED) & (solution.s <= NUDGE * slack_terms)
        allowed = BEND * terms + PROBE_ACCURACY * max_abs(terms)
        if (abs(At.transpose_times(dx) - primal) > allowed)[is_tight].any():
            raise NotSmooth


@contextlib.contextmanager
def last_response(warm_start: WarmStart | None) -> Iterator[PolishedResponse | None]:
    """Lend that of the last solve, unless it was not polished or another thread has its factor."""
    solver: Solver | None = next(iter(warm_start._solvers), None) if warm_start else None
    if not (solver and (kept := take(solver._kept))):
        yield None
        return
    try:
        yield PolishedResponse.of(kept.prepared, kept.last)
    finally:
        solver._kept[:] = solver._kept or [kept]
