"""The best point so far, found on the caller's own problem, and what it lets the search drop."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.driver.verification import objective_of
from cvxpy_nonsym.integers.fixing import with_integers_fixed
from cvxpy_nonsym.integers.formulation import Formulation
from cvxpy_nonsym.integers.record import Record
from cvxpy_nonsym.integers.resolution import least_gap
from cvxpy_nonsym.prepare.reformulation.log_determinants import has_singular_determinant
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.result import Result

REMEMBERED = 1000  # points; near the root, the heuristics often propose the same one
STEP_MARGIN, VALUE_MARGIN = 1e-3, 1e-7  # of the step and of the value, for the error in each


class Unbounded(Exception):
    """Some values of the integers leave an unbounded problem, whose result is the argument."""


class Incumbent:
    """Its values are on the formulation's scale, as the search's are.

    `lowest_dropped` is a bound on all the points that the tree will no longer visit.
    """

    def __init__(self, problem: Problem, formulation: Formulation, record: Record) -> None:
        self._problem, self._record = problem, record
        self._scale, self._step = formulation.scale, formulation.step
        self._tried: dict[bytes, Status] = {}
        self.value = self.lowest_dropped = math.inf
        self.cutoff = math.inf  # within this bound, no point is better by more than the gap allowed
        self._unbeatable = math.inf  # and within this one, none is better at all

    @property
    def integers(self) -> Vector | None:
        """Their values at the best point."""
        best = self._record.best
        return best.x[self._problem.integer] if best else None

    def allowed_gap(self, value: float) -> float:
        objective = self._scale.callers(value)
        return self._scale.slope(objective) * self._record.allowed_gap(objective)

    def drops(self, bound: float) -> bool:
        """Whether what has this bound need not be searched. If so, the bound is noted."""
        if bound < self.cutoff:
            return False
        if bound < self._unbeatable:
            self.lowest_dropped = min(self.lowest_dropped, bound)
        return True

    def note_bound(self, bound: float) -> None:
        """Put a bound on all the points in the record."""
        self._record.bound = self._scale.callers(bound if bound < self._unbeatable else math.inf)

    def has_tried(self, y: Vector) -> bool:
        return _key(y) in self._tried

    def offer(self, y: Vector) -> Status:
        """Solve the caller's problem with these integers, and keep the answer if it is the best."""
        if self.has_tried(y):
            return self._tried[_key(y)]
        record, problem, x = self._record, self._problem, np.zeros(self._problem.q.size)
        x[problem.integer] = y
        fixed, rows = with_integers_fixed(problem, x), problem.b.size
        result = record.solve(fixed)
        if result.status is Status.SOLVER_ERROR and has_singular_determinant(fixed):
            result = replace(result, status=Status.INFEASIBLE_INACCURATE)
        result = replace(result, s=result.s[:rows], z=result.z[:rows])
        if result.status is Status.UNBOUNDED:
            raise Unbounded(result)
        if len(self._tried) == REMEMBERED:
            self._tried.clear()
        self._tried[_key(y)] = result.status
        if result.status.startswith("optimal"):
            result.x[problem.integer] = y + 0.0
            self._keep_if_best(replace(result, objective=objective_of(problem, result.x)))
        return result.status

    def _keep_if_best(self, result: Result) -> None:
        """A point that is only nearly verified must beat a verified one by the gap allowed."""
        record, value = self._record, self._record.sign * result.objective
        is_verified = result.status is Status.OPTIMAL
        if not (
            value < record.value and (is_verified or self._scale.searched(value) < self.cutoff)
        ):
            return
        record.best, record.value = result, value
        record.least_gap = least_gap(self._problem, result.x)
        self.value = own = self._scale.searched(value)
        self._unbeatable = own - max((1 - STEP_MARGIN) * self._step - VALUE_MARGIN * abs(own), 0)
        self.cutoff = min(self._scale.searched(value - record.allowed_gap(value)), self._unbeatable)
        record.report()


def _key(y: Vector) -> bytes:
    return (y + 0.0).tobytes()  # which turns -0.0 into 0.0
