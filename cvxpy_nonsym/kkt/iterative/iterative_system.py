"""The Newton equations by conjugate gradients, for as long as they cost less than a factor.

Work is counted, never timed, so that the same data always take the same course.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.iterative.reduction import Reduction, splits_of
from cvxpy_nonsym.kkt.sparse_system import NewtonMatrix, SparseSystem
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Weight
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.records import SystemRecord

# A factorisation does this many flops in the time that a step takes for one entry.
FLOPS_PER_ENTRY = 100
USUAL_STEPS = 200  # for all the right-hand sides of one iteration on a well-conditioned model
MANY_STEPS = 40  # after a solve that takes more, the core of the other sign is tried
MOST_STEPS = 20_000  # for one solve


class _Overrun(Exception):
    """A solve has taken all the steps that it was allowed."""


class IterativeSystem:
    """`may_factor` lets it turn to the factorisation, until the next `updated`."""

    def __init__(self, matrix: NewtonMatrix, *, may_factor: bool) -> None:
        self._matrix, self._splits = matrix, splits_of(matrix)
        self._ordering = matrix.ordering if may_factor else None
        self._refusal = "" if may_factor else 'linear_solver="iterative" forbids a factorisation'
        self._reductions: dict[int, Reduction | None] = {}
        self._sparse: SparseSystem | None = None
        self.updated(matrix.P, matrix.A)

    def updated(self, P: Matrix, A: Matrix) -> Self:
        self._matrix.P, self._matrix.A = P, A
        self._reduction = self._on(0) or self._on(1)
        self._direct: SparseSystem | None = None
        self._steps, self._many_steps, self._has_failed = 0, MANY_STEPS, False
        return self

    @property
    def usual_flops(self) -> float:
        """Of a factorisation that takes as long as an iteration's steps usually do."""
        if not self._reduction:
            return math.inf
        return USUAL_STEPS * FLOPS_PER_ENTRY * _entries(self._reduction)

    def describe(self) -> SystemRecord:
        if self._direct:
            return self._direct.describe()
        order = self._reduction.complement.diagonal.size if self._reduction else 0
        entries = _entries(self._reduction) if self._reduction else 0
        return SystemRecord("conjugate gradient steps", order, entries, 4.0 * entries)

    def stabilised(self) -> Self:
        """The first failure is left to a change of regularisation, which costs far less."""
        if self._has_failed:
            self._turn_to_factor()
        self._has_failed = True
        return self

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        self._factored, self._spent = (weights, regularisation), 0.0
        self.allowed_errors = 0.0, 0.0
        self.failure: str | None = None
        if system := self._direct or self._reduction:
            system.factor(weights, regularisation)
        else:
            self.failure = f"the preconditioner would fill in, and {self._refusal}"

    def solve(self, f: Vector, t: Vector) -> Vector:
        """NaN after a `failure`: neither core could be solved, nor the matrix factored."""
        while not (self._direct or self.failure):
            assert self._reduction
            if self._steps > self._many_steps:
                self._many_steps = 4 * self._steps
                with suppress(_Overrun):
                    return self._by_other_sign(self._reduction, f, t)
            with suppress(_Overrun):
                return self._by_steps(self._reduction, f, t, MOST_STEPS)
            if not self._turn_to_factor() and self._many_steps >= self._steps >= MOST_STEPS:
                self.failure = (
                    f"the Newton equations are too ill-conditioned for {MOST_STEPS:,} steps of "
                    f"conjugate gradients, and {self._refusal}"
                )
        return self._direct.solve(f, t) if self._direct else np.full(f.size + t.size, math.nan)

    def _by_steps(self, reduction: Reduction, f: Vector, t: Vector, most_steps: float) -> Vector:
        """Within those steps, and within the work of the factorisation since the last `factor`."""
        self._steps, step_flops = 0, FLOPS_PER_ENTRY * _entries(reduction)

        def before_step() -> None:
            if self._steps >= most_steps or (
                self._ordering and self._ordering.costs_at_most(self._spent)
            ):
                raise _Overrun
            self._steps, self._spent = self._steps + 1, self._spent + step_flops

        return reduction.solve(f, t, self.allowed_errors, before_step)

    def _by_other_sign(self, own: Reduction, f: Vector, t: Vector) -> Vector:
        """Change to the other core, if it takes less than half the work of the last solve."""
        if not (other := self._on(1 if own is self._on(0) else 0)) or other is own:
            raise _Overrun
        other.factor(*self._factored)
        try:
            solution = self._by_steps(
                other, f, t, self._steps * _entries(own) / _entries(other) / 2
            )
        except _Overrun:
            own.factor(*self._factored)
            raise
        self._reduction, self._many_steps = other, max(4 * self._steps, MANY_STEPS)
        return solution

    def _on(self, place: int) -> Reduction | None:
        """For the split in this place, unless its preconditioner fills in."""
        if place not in self._reductions:
            reduction = Reduction(self._matrix, self._splits[place])
            is_sparse = reduction.preconditioner.costs_at_most(self._matrix.modest_flops)
            self._reductions[place] = reduction if is_sparse else None
        return self._reductions[place]

    def _turn_to_factor(self) -> bool:
        """Say whether that is allowed, and fits."""
        if self._ordering and not self._direct:
            try:
                self._direct = self._sparse = self._sparse or SparseSystem(self._matrix)
            except MemoryError as error:
                self._ordering, self._refusal = None, str(error)
            else:
                self._direct.factor(*self._factored)
        return self._direct is not None


def _entries(reduction: Reduction) -> int:
    """That one step reads."""
    return max(reduction.complement.entries + reduction.preconditioner.entries, 1)
