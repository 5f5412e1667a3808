"""The linear equations of a Newton step, and their solution to the accuracy that the step needs.

    P dx + A'dz = f[:n],   A dx + ds = f[n:],   dz + W ds = t,   with ds = 0 on the equalities.

A solution is the one vector [dx | dz | ds].
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.implicit import Implicit, implicit_system
from cvxpy_nonsym.kkt.refinement import Refinement
from cvxpy_nonsym.kkt.schur.frobenius_system import frobenius_system
from cvxpy_nonsym.kkt.schur.schur_system import SchurSystem
from cvxpy_nonsym.kkt.sparse_system import SparseSystem
from cvxpy_nonsym.kkt.system import REGULARISATION, Regularisation, System
from cvxpy_nonsym.kkt.weights import Weight, by_form
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import combine, newton_error


class Border(NamedTuple):
    """One more unknown theta, and one more equation.

    theta adds `column` times itself to f, for which `response` approximately solves the equations
    with t = 0. If d solves them without theta, then `pivot` theta = `row`(d) + a given number.
    """

    column: Vector
    response: Vector
    row: Callable[[Vector], float]
    pivot: float


def system_for(P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight]) -> System:
    if any(isinstance(weight, Implicit) for weight in weights):
        return implicit_system(P, A, equalities, weights, system_for)
    sparse, congruences = by_form(weights)
    if congruences:
        return frobenius_system(P, A, equalities, weights) or SchurSystem(P, A, equalities, weights)
    return SparseSystem(P, A, equalities, sparse)


class NewtonSystem:
    """Analysed at the first `factor`; later weights must have the same forms and sizes."""

    def __init__(self, P: Matrix, A: Matrix, equalities: int) -> None:
        self._equalities = equalities
        self._system: System | None = None
        self._no_target = np.zeros(A.rows)
        self.update(P, A)

    def update(self, P: Matrix, A: Matrix) -> None:
        """Take other values in the same patterns, and keep the analysis and the buffers."""
        self._P, self._A, self.is_factored = P, A, False
        self.seconds = {"analyse": 0.0, "factor": 0.0, "solve": 0.0}
        self._system = self._system and self._system.updated(P, A)

    def factor(
        self, weights: Sequence[Weight], regularisation: Regularisation = REGULARISATION
    ) -> None:
        if self._system is None:
            start = perf_counter()
            self._system = system_for(self._P, self._A, self._equalities, weights)
            self.seconds["analyse"] += perf_counter() - start
        start = perf_counter()
        self.is_factored = False
        self._system.factor(weights, regularisation)
        self.is_factored = True
        self._refinement = Refinement()
        self.seconds["factor"] += perf_counter() - start

    def stabilise(self) -> None:
        """Refinement has failed, so a slower and more stable factorisation is worth its cost."""
        self._system = self._system and self._system.stabilised()

    def estimate(self, f: Vector, t: Vector) -> Vector:
        """One pass through the factorisation: the third equation holds, the others roughly."""
        assert self._system is not None
        start = perf_counter()
        solution = self._system.solve(f, t)
        self.seconds["solve"] += perf_counter() - start
        return solution

    def solve(self, f: Vector, t: Vector, dual_tolerance: float, primal_tolerance: float) -> Vector:
        """The estimate, refined until the first two equations hold to the tolerances."""
        estimate = self.estimate(f, t)
        border = Border(f, np.zeros(estimate.size), lambda _: 0.0, 1.0)
        return self.refine(f, estimate, 0.0, border, (dual_tolerance, primal_tolerance))[0]

    def errors(
        self, f: Vector, solution: Vector, theta: float, border: Border
    ) -> tuple[Vector, float, float]:
        """The error of the first two equations on the unregularised data, and each one's norm."""
        return newton_error(self._P, self._A, f, theta, border.column, solution)

    def refine(
        self, f: Vector, solution: Vector, theta: float, border: Border, tolerances: Sequence[float]
    ) -> tuple[Vector, float]:
        """A better solution and theta. Calls on one factorisation share border and tolerances."""
        units = np.repeat(tolerances, [self._A.columns, self._A.rows])
        no_f = np.zeros(f.size)

        def correct(error: Vector) -> tuple[Vector, Vector]:
            change = self.estimate(error * units, self._no_target)
            share = border.row(change) / border.pivot
            change = combine(change, share, border.response)
            return np.append(change, share), self.errors(no_f, change, share, border)[0] / units

        error = self.errors(f, solution, theta, border)[0] / units
        refined = self._refinement.refine(np.append(solution, theta), error, correct)
        return refined[:-1], float(refined[-1])
