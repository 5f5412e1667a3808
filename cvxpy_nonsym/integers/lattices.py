"""What moves in steps: totals of integers, their maxima and means, and so perhaps the objective."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.integers import _lattices as kernel
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.problem import Problem

EXCUSED = 1e-7  # of a row's terms: a step that exceeds its limit by less is left in


class Lattices(NamedTuple):
    """Each entry is its offset plus a multiple of its step, unless that is NaN.

    For any values of the integers, that holds at one of the best points.
    """

    step: Vector
    offset: Vector

    def of_rows(self, A: sp.sparray) -> Lattices:
        rows = sp.csr_array(A, copy=True)
        rows.eliminate_zeros()
        return Lattices(*kernel.of_rows(Matrix.from_scipy(rows), *self))


def lattices_of(problem: Problem) -> Lattices:
    """A variable has one if an equality gives it, or if it can slide until an inequality stops it.

    It slides where that does not raise the cost, and not if it is in a cone, an equality or P.
    """
    (m, n), A, q = problem.A.shape, problem.A.tocoo(), problem.q
    A.eliminate_zeros()
    step, offset = np.full(n, np.nan), np.zeros(n)
    step[problem.integer] = 1
    kind, is_open = problem._row_kinds[A.row], np.isnan(step)[A.col]
    slides = np.bincount(A.col[kind != RowKind.INEQUALITY], minlength=n) == 0
    if problem.P is not None:
        slides &= problem.P.diagonal() == 0
    # A list of deciding rows for each way down, each way up, and each entry of an equality.
    is_equal = is_open & (kind == RowKind.EQUALITY)
    stops = is_open & slides[A.col] & (A.data * q[A.col] <= 0)
    lists = np.where(is_equal, 2 * n + is_equal.cumsum() - 1, A.col + n * (A.data > 0))
    owners, used = np.r_[:n, :n, A.col[is_equal]], is_equal | stops
    if used.any():
        deciding = sp.csr_array((A.data[used], (lists[used], A.row[used])), (owners.size, m))
        rows = Matrix.from_scipy(A.tocsr())
        kernel.spread(rows, problem.b, Matrix.from_scipy(deciding), owners, step, offset)
    return Lattices(step, offset)


def objective_step(problem: Problem, lattices: Lattices) -> float:
    """Return a number that divides every difference of two integer points' objectives, or 0.

    For a whole k, k^2 / 2 is k / 2 plus a whole number.
    """
    P, (step, offset) = problem.P, lattices
    slopes, of_products = problem.q, np.empty(0)
    if P is not None:
        P = P.tocoo()
        P.eliminate_zeros()
        of_products = P.data * step[P.row] * step[P.col]
        slopes = slopes + P @ offset + np.where(d := P.diagonal(), d * step / 2, 0)
    terms = np.append(of_products, (slopes * step)[slopes != 0])
    return float(np.nan_to_num(kernel.common_step(terms)))


def with_rounded_limits(problem: Problem, lattices: Lattices) -> Problem:
    """Lower each inequality's b to the last value that its row can take."""
    (step, offset), b = lattices.of_rows(problem.A), problem.b
    terms = abs(b) + abs(offset)
    excused = np.minimum(EXCUSED * (step + terms), step / 100 + NOISE * terms)
    last = offset + step * np.floor((b - offset + excused) / step)
    is_lower = (problem._row_kinds == RowKind.INEQUALITY) & (last < b - excused)
    return replace(problem, b=np.where(is_lower, last, b)) if is_lower.any() else problem
