"""Iterative refinement by generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983).

Regularisation spoils a factorisation in a few directions only, the same for every right-hand side.
So the corrections found for one right-hand side are kept, and usually serve the next for free.
"""

from __future__ import annotations

from collections.abc import Callable

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.vectors import combine, dot, max_abs

MOST_STEPS = 10  # for one right-hand side
MOST_KEPT = 20
MOST_SLOW_STEPS = 2  # steps in a row that may fail to halve the squared error


class Refinement:
    """For one matrix and one factorisation of it.

    Errors are in units of their tolerances. `correct(error)` returns the factorisation's estimate
    of the change that removes the error, and what that change really adds to the error.
    """

    def __init__(self) -> None:
        self._kept: list[tuple[Vector, Vector]] = []  # the effects are orthonormal

    def refine(
        self, solution: Vector, error: Vector, correct: Callable[[Vector], tuple[Vector, Vector]]
    ) -> Vector:
        solution, error = self._project(solution, error, self._kept)
        size, slow_steps = dot(error, error), 0
        for _ in range(MOST_STEPS):
            if (
                not max_abs(error) > 1
                or slow_steps == MOST_SLOW_STEPS
                or len(self._kept) == MOST_KEPT
            ):
                break
            change, effect = self._project(*correct(error), self._kept)
            length = dot(effect, effect) ** 0.5
            if not 0 < length < float("inf"):
                break
            self._kept.append((change / length, effect / length))
            solution, error = self._project(solution, error, self._kept[-1:])
            previous, size = size, dot(error, error)
            slow_steps = slow_steps + 1 if size > previous / 2 else 0
        return solution

    @staticmethod
    def _project(
        solution: Vector, error: Vector, basis: list[tuple[Vector, Vector]]
    ) -> tuple[Vector, Vector]:
        for change, effect in basis:
            share = dot(effect, error)
            solution, error = combine(solution, -share, change), combine(error, -share, effect)
        return solution, error
