"""Many members as one problem, in which each has its own units."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms.polish import BLUR
from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.batches.members import Members, largest
from cvxpy_nonsym.cones.cone import RowKind, placed
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem

# Of the largest entries of a member's rows and columns. Beyond it, the residuals of some of them
# could hide in the rounding of the others.
WIDEST_SPREAD = 1e6


def can_be_stacked(members: Members) -> Mask:
    """Which members have finite data, and rows and columns of like sizes."""
    pattern = members.form.A
    fits = np.isfinite(sum(largest(data) for data in members[1:5]) + members.constant)
    for lines in pattern.indices, columns_of(pattern):
        order = np.argsort(lines, kind="stable")
        starts = np.flatnonzero(np.diff(lines[order], prepend=-1))
        sizes = np.maximum.reduceat(abs(members.A[:, order]), starts, axis=1)
        fits &= largest(sizes) <= WIDEST_SPREAD * sizes.min(1, initial=np.inf, where=sizes > 0)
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
        x, s, z = self.apart(*candidate[:3])
        return x * self.primal, s * self.primal, z * self.dual

    def candidate(self, x: Vector, s: Vector, z: Vector) -> Candidate:
        s, z = self.joined(s / self.primal), self.joined(z / self.dual)
        return Candidate((x / self.primal).ravel(), s, z, 1.0)

    def are_exact(self, candidate: Candidate, bound: float) -> Mask:
        """Which members' relative residuals are within the bound, and blur no cone's constant."""
        (x, s, z, _), problem = candidate, self.problem
        A, sizes = problem.A, abs(problem.A)
        dual, dual_terms = A.T @ z + problem.q, sizes.T @ abs(z) + abs(problem.q)
        if problem.P is not None:
            dual, dual_terms = dual + problem.P @ x, dual_terms + abs(problem.P) @ abs(x)
        dual, primal = self.apart(dual, A @ x + s - problem.b)
        dual_terms, terms, b = self.apart(dual_terms, sizes @ abs(x) + abs(s), abs(problem.b))
        pairs = (dual, dual_terms), (primal, terms)
        errors = np.maximum(*(largest(r) / np.maximum(largest(own), 1) for r, own in pairs))
        is_constant = (b > 0) & (self.members.form._row_kinds() == RowKind.CURVED)
        is_blurred = (is_constant & (abs(primal) > BLUR * (b + terms))).any(axis=1)
        return (errors <= bound) & ~is_blurred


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
