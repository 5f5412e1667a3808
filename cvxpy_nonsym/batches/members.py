"""Problems that differ only in their numbers, and their answers, with one row for each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.linalg.compressed import with_entries
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status


class Members(NamedTuple):
    """Each has the cones and the patterns of `form`. A and P hold the stored entries."""

    form: Problem
    q: Vector
    A: Vector
    b: Vector
    P: Vector
    constant: Vector

    @property
    def size(self) -> int:
        return self.constant.size

    def only(self, chosen: Indices | Mask | slice) -> Members:
        data = self.q, self.A, self.b, self.P, self.constant
        return Members(self.form, *(own[chosen] for own in data))

    def unchecked(self, k: int) -> Problem:
        """Return member k as a problem that shares its data."""
        form = self.form
        A = with_entries(form.A, self.A[k])
        P = None if form.P is None else with_entries(form.P, self.P[k])
        return form._unchecked(q=self.q[k], A=A, b=self.b[k], P=P, constant=self.constant[k])

    def problem(self, k: int) -> Problem:
        own = self.unchecked(k)
        return Problem(
            own.q, own.A, own.b, own.cones, own.P, constant=own.constant, integer=own.integer
        )

    def without_free_rows(self) -> Members:
        """Return them with 0 <= 1 in place of each a'x <= inf."""
        is_free = np.isposinf(self.b) & (self.form._row_kinds == RowKind.INEQUALITY)
        if not is_free.any():
            return self
        A = np.where(is_free[:, self.form.A.indices], 0.0, self.A)
        return self._replace(A=A, b=np.where(is_free, 1.0, self.b))


class Answers(NamedTuple):
    """A member without a solution has NaN in all but its `status`."""

    status: np.ndarray
    x: Vector
    s: Vector
    z: Vector
    objective: Vector

    @staticmethod
    def missing(form: Problem, count: int) -> Answers:
        m, n = form.A.shape
        x, s, z, objective = (np.full((count, *shape), np.nan) for shape in ([n], [m], [m], []))
        return Answers(np.full(count, Status.SOLVER_ERROR, object), x, s, z, objective)

    def only(self, chosen: Indices | Mask | slice) -> Answers:
        return Answers(*(part[chosen] for part in self))

    def enter(self, places: Indices | slice, found: Answers) -> None:
        for part, own in zip(self, found, strict=True):
            part[places] = own


def largest(rows: Vector) -> Vector:
    """Return the size of each row's largest entry."""
    return abs(rows).max(axis=1, initial=0)
