"""Make redundant equalities agree, where they conflict only in the digits that were not typed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import Step
from cvxpy_nonsym.problem import Problem

TYPED_DIGITS = 1e-7  # conflicts between noise and this share of b are mended
PLAIN_CONFLICT = 1e-2  # in the caller's units: this much is real, however large b is
SLIGHT, CANCELLED = 1e-4, 1e-5
MOST_IMPLIED = 10  # rows to leave out; each takes a factorisation to find
PROJECTIONS = 4  # each leaves a share of about the regularisation


def with_consistent_equalities(problem: Problem) -> tuple[Problem, Step] | None:
    """None if they agree already, or conflict by more than typing explains."""
    rows = np.flatnonzero(problem._row_kinds == RowKind.EQUALITY)
    if not (rows.size and problem.q.size):
        return None
    A = Matrix.from_scipy(problem.A[rows])
    lengths = A.absolute_products(np.ones(A.columns), np.ones(A.rows))[0]
    kept = (lengths >= NOISE * max_abs(lengths)).nonzero()[0]  # the others are presolve's noise
    b, rows, A = problem.b.copy(), rows[kept], A.take_rows(kept)
    redundancy = Redundancy(A)
    conflict, size = redundancy.conflict(b[rows]), max(max_abs(b[rows]), 1)
    if not NOISE * size < max_abs(conflict) <= min(TYPED_DIGITS * size, PLAIN_CONFLICT):
        return None
    if not redundancy.is_slight(conflict, b[rows]):
        return None
    is_kept = np.ones(b.size)
    is_kept[rows[_implied_rows(A, b[rows], redundancy, conflict)]] = 0
    b[rows] -= conflict

    def undo(candidate: Candidate) -> Candidate:
        """The part of z that A does not see would multiply the conflict."""
        z = candidate.z.copy()
        z[rows] -= redundancy.unseen(z[rows])
        return candidate._replace(z=z)

    mended = replace(problem, A=sp.diags_array(is_kept) @ problem.A, b=is_kept * b)
    return mended, Step(undo)


def _implied_rows(A: Matrix, b: Vector, redundancy: Redundancy, conflict: Vector) -> list[int]:
    """Return one row of each conflict, which the others imply once they agree.

    Left in, such rows still conflict by rounding, and their multipliers run off along it.
    """
    rest, least = np.arange(b.size), CANCELLED * max_abs(conflict)
    implied: list[int] = []
    while max_abs(conflict) > least and len(implied) < MOST_IMPLIED:
        place = redundancy.largest_share(conflict)
        implied.append(int(rest[place]))
        rest = np.delete(rest, place)
        redundancy = Redundancy(A.take_rows(rest))
        conflict = redundancy.conflict(b[rest])
        if not redundancy.is_slight(conflict, b[rest]):  # so it is rounding, and along no rows
            break
    return implied


class Redundancy:
    """Projections on the combinations of A's rows that vanish, with the rows of one length."""

    def __init__(self, A: Matrix) -> None:
        n, ones = A.columns, np.ones(A.columns)
        lengths = A.absolute_products(ones, np.ones(A.rows))[0]
        self._lengths = np.maximum(lengths, NOISE**0.5 * max_abs(lengths) or 1)
        self._A = A.scaled(1 / self._lengths, ones)
        self._system = NewtonSystem(
            Matrix(np.arange(n + 1), np.arange(n), ones, n), self._A, A.rows
        )
        self._system.factor([])

    def conflict(self, b: Vector) -> Vector:
        """Return b less the nearest Ax, which the regularised equations Ax = b leave out."""
        n, no_target, v = self._A.columns, np.zeros(b.size), b / self._lengths
        for _ in range(PROJECTIONS):
            x = self._system.estimate(np.concatenate([np.zeros(n), v]), no_target)[:n]
            v = v - self._A.times(x)
        return v * self._lengths

    def largest_share(self, conflict: Vector) -> int:
        """Return the row that counts most in the combination along which the rows conflict."""
        return int(abs(conflict / self._lengths).argmax())

    def is_slight(self, conflict: Vector, b: Vector) -> bool:
        """Whether it is small beside b and along rows that cancel, whatever the units."""
        slight, conflict = max_abs(conflict) <= SLIGHT * max_abs(b), conflict / self._lengths
        terms = self._A.absolute_products(np.zeros(self._A.columns), np.ones(b.size))[1]
        cancels = (
            abs(self._A.transpose_times(conflict)) <= CANCELLED * max_abs(conflict) * terms
        ).all()
        return bool(cancels) and slight

    def unseen(self, z: Vector) -> Vector:
        """Return the part of z with A'z = 0, by taking away the shortest y with A'y = A'z.

        The way of `conflict` would leave half the digits of that part in A'z.
        """
        n, zeros, v = self._A.columns, np.zeros(z.size), z * self._lengths
        for _ in range(PROJECTIONS):
            f = np.concatenate([self._A.transpose_times(v), zeros])
            v = v - self._system.estimate(f, zeros)[n : n + z.size]
        return v / self._lengths
