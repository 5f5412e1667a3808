"""The linear equations of a Newton step, and their solution to the accuracy that the step needs.

    P dx + A'dz = f[:n],   A dx + ds = f[n:],   dz + W ds = t,   with ds = 0 on the equalities.

A solution is the one vector [dx | dz | ds].
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt._refinement import Refinement
from cvxpy_nonsym.kkt._timed import TimedSolve
from cvxpy_nonsym.kkt.iterative.iterative_system import IterativeSystem
from cvxpy_nonsym.kkt.planner import system_for
from cvxpy_nonsym.kkt.sparse_system import SparseSystem
from cvxpy_nonsym.kkt.system import REGULARISATION, Regularisation, System
from cvxpy_nonsym.kkt.weights import Weight
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import max_abs, newton_error
from cvxpy_nonsym.records import SystemRecord

LOST = 0.1  # a relative error of one solve that refinement may not remove


class Border(NamedTuple):
    """One more unknown theta, and one more equation.

    theta adds `column` times itself to f, for which `response` approximately solves the equations
    with t = 0. If d solves them without theta, then `pivot` theta = `row`(d) + a given number.
    """

    column: Vector
    response: Vector
    row: Callable[[Vector], float]
    pivot: float


class NewtonSystem:
    """Analysed at the first `factor`; later weights must have the same forms and sizes.

    `estimate(f, t)` is one pass through the factor: the third equation holds, the others roughly.
    """

    def __init__(self, P: Matrix, A: Matrix, equalities: int, linear_solver: str = "auto") -> None:
        self._equalities, self.linear_solver = equalities, linear_solver
        self._system: System | None = None
        self.listener: Callable[[SystemRecord], None] | None = None  # told before each `factor`
        self.update(P, A)

    def update(self, P: Matrix, A: Matrix) -> None:
        """Take other values in the same patterns, and keep the analysis and the buffers."""
        self.P, self.A, self.is_factored = P, A, False
        self.estimate = TimedSolve()
        self._factored: tuple[Sequence[Weight], Regularisation] | None = None
        self._owed: tuple[Sequence[Weight], Regularisation] | None = None
        self._factor_seconds, start = 0.0, perf_counter()
        self._system = self._system and self._system.updated(P, A)
        self._analysis_seconds = perf_counter() - start

    @property
    def seconds(self) -> dict[str, float]:
        """By phase, since the last update."""
        analyse, factor = self._analysis_seconds, self._factor_seconds
        return {"analyse": analyse, "factor": factor, "solve": self.estimate.seconds}

    def factor(
        self, weights: Sequence[Weight], regularisation: Regularisation = REGULARISATION
    ) -> None:
        if self._system is None:
            start = perf_counter()
            self._system = system_for(self.P, self.A, self._equalities, weights, self.linear_solver)
            self._analysis_seconds += perf_counter() - start
        if self.listener:
            self.listener(self._system.describe())
        start = perf_counter()
        self.is_factored = False
        self._system.factor(weights, regularisation)
        self.is_factored, self._factored, self._owed = True, (weights, regularisation), None
        self.estimate.solve = self._system.solve
        self._unbordered: Refinement | None = None
        self._factor_seconds += perf_counter() - start

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """For other factorisations, after which `restore` can bring back the present one."""
        owed = self._owed or self._factored
        yield
        self._owed = owed if owed is not self._factored else None

    def restore(self) -> None:
        if self._owed:
            self.factor(*self._owed)

    def allow_errors(self, dual: float, primal: float) -> None:
        """Until the next `factor`, an estimate may stop at these errors, if that saves work."""
        if isinstance(self._system, IterativeSystem):
            self._system.allowed_errors = dual, primal

    def failure(self) -> str | None:
        """Why the estimates are NaN until the next `factor`, if an iterative system gave up."""
        return self._system.failure if isinstance(self._system, IterativeSystem) else None

    def has_lost_pivots(self, least_flops: float) -> bool:
        """Whether rounding cancelled any, in a sparse factor of more work than this."""
        return isinstance(self._system, SparseSystem) and self._system.has_lost_pivots(least_flops)

    def describe(self) -> SystemRecord | None:
        return self._system.describe() if self._system else None

    def stabilise(self) -> None:
        """Refinement has failed, so a slower and more stable factorisation is worth its cost."""
        self._system = self._system and self._system.stabilised()

    def extend_precision(self, most_flops: float) -> bool:
        """Factor in twice the precision from now on, if a sparse system can; say whether."""
        return isinstance(self._system, SparseSystem) and self._system.extend_precision(most_flops)

    def regain_digits(self, most_flops: float) -> None:
        """If the factor has lost its digits, form it in twice the precision, where that helps."""
        assert self._factored
        if self._has_lost_its_digits() and self.extend_precision(most_flops):
            self.factor(*self._factored)
            if self._has_lost_its_digits():  # so precision was not the cause
                self.extend_precision(0)
                self.factor(*self._factored)

    def _has_lost_its_digits(self) -> bool:
        """Whether the factor fails on a right-hand side that is sure to have a solution."""
        z, zeros = np.cos(np.arange(self.A.rows)), np.zeros(self.A.rows)
        z[: self._equalities] = 0
        f = np.concatenate([self.A.transpose_times(z), zeros])
        error = newton_error(self.P, self.A, f, 0.0, None, self.estimate(f, zeros))
        return not max_abs(error) <= LOST * max_abs(f)

    def solve(self, f: Vector, t: Vector, dual_tolerance: float, primal_tolerance: float) -> Vector:
        """The estimate, refined until the first two equations hold to the tolerances.

        Calls on one factorisation must share the tolerances, as they share their corrections.
        """
        estimate = self.estimate(f, t)
        if self._unbordered is None:
            self._unbordered = self.refinement(None, (dual_tolerance, primal_tolerance))
        return self._unbordered.refine(f, estimate, 0.0)[0]

    def refinement(self, border: Border | None, tolerances: Sequence[float]) -> Refinement:
        """It serves every right-hand side until the next `factor`."""
        return Refinement(self.P, self.A, self.estimate, border, tolerances)
