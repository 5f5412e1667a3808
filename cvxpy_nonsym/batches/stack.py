"""Many members as one problem, in which each has its own units."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms.polish import WIDE_SPREAD
from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.batches.members import Members, largest
from cvxpy_nonsym.cones.cone import placed
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem


def can_be_stacked(members: Members) -> Mask:
    """Which members have finite data, and rows and columns of like sizes.

    Otherwise the residuals of some of those could hide in the rounding of the others.
    """
    pattern = members.form.A
    data = members.q, members.A, members.b, members.P
    fits = np.isfinite(sum(map(largest, data)) + members.constant)
    for lines in pattern.indices, columns_of(pattern):
        order = np.argsort(lines, kind="stable")
        starts = np.flatnonzero(np.diff(lines[order], prepend=-1))
        sizes = np.maximum.reduceat(abs(members.A[:, order]), starts, axis=1)
        fits &= largest(sizes) <= WIDE_SPREAD * sizes.min(1, initial=np.inf, where=sizes > 0)
    return fits


class Stack:
    """The `problem` has the members' variables in turn, and all their rows of each cone together.

    In it, a member's x and s are in its `primal` unit and z in its `dual` one. Both are powers of
    two, so that no digit changes.
    """

    def __init__(self, members: Members) -> None:
        form, count = members.form, members.size
        (m, n), self.members = form.A.shape, members
        self.primal = _power_of_two(_typical(members.b))
        curvature = _typical(members.P) * self.primal
        self.dual = _power_of_two(np.maximum(_typical(members.q), curvature))
        self._rows = np.empty((count, m), np.intp)
        for cone, own in placed(form.cones):
            places = np.arange(count * own.start, count * own.stop)
            self._rows[:, own] = places.reshape(count, cone.rows)
        A = _side_by_side(form.A, members.A, self._rows)
        P = None
        if form.P is not None:
            entries = members.P * (self.primal / self.dual)
            P = _side_by_side(form.P, entries, np.arange(count * n).reshape(count, n))
        cones = [many for cone in form.cones for many in cone._repeated(count)]
        q, b = (members.q / self.dual).ravel(), self.joined(members.b / self.primal)
        self.problem = Problem(q, A, b, cones, P)

    def joined(self, rows: Vector) -> Vector:
        """Return one vector over the problem's rows, for one over each member's."""
        vector = np.empty(rows.size)
        vector[self._rows] = rows
        return vector

    def apart(self, variables: Vector, *rows: Vector) -> tuple[Vector, ...]:
        """Return each member's part of a vector over the variables, and of some over the rows."""
        return variables.reshape(self.members.q.shape), *(v[self._rows] for v in rows)

    def solutions(self, candidate: Candidate) -> tuple[Vector, Vector, Vector]:
        x, s, z = self.apart(candidate.x, candidate.s, candidate.z)
        return x * self.primal, s * self.primal, z * self.dual

    def candidate(self, x: Vector, s: Vector, z: Vector) -> Candidate:
        s, z = self.joined(s / self.primal), self.joined(z / self.dual)
        return Candidate((x / self.primal).ravel(), s, z, 1.0)


def _typical(rows: Vector) -> Vector:
    """Return the mean of order 1/2 of each row's nonzero entries, which its tails cannot move."""
    counts = np.maximum(np.count_nonzero(rows, axis=1), 1)
    return (np.sqrt(abs(rows)).sum(axis=1) / counts)[:, None] ** 2


def _power_of_two(sizes: Vector) -> Vector:
    return np.exp2(np.log2(np.where(sizes > 0, sizes, 1)).round().clip(-500, 500))


def _side_by_side(pattern: sp.csc_array, entries: Vector, rows: Indices) -> sp.csc_array:
    count = len(entries)
    starts = np.append(0, np.tile(np.diff(pattern.indptr), count).cumsum())
    arrays = entries.ravel(), rows[:, pattern.indices].ravel(), starts
    return sp.csc_array(arrays, (rows.size, count * pattern.shape[1]))
