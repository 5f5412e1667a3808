"""The linear master in the units that HiGHS gets it in, and whether it is well scaled there.

HiGHS's tolerances are absolute, and its reductions trust them. So each variable gets a unit from
the data, and each row a largest entry of about one. What is still faint or vast could give a false
bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.outer.highs import LinearProgram
from cvxpy_nonsym.prepare.pipeline import prepare
from cvxpy_nonsym.prepare.units.equilibrate import fitted_units
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

FAINT = 1e-5  # ten times HiGHS's tolerance on a row, and on an integer
BY_CHANCE = 0.1  # the share of a long row's entries that may be faint
UNSEEN = 1e-8  # ten times the entry that HiGHS drops
MOST_DROPPED = 1e-4  # that the entries left out may add to a row
VAST = 1e8  # a value whose rounding nears HiGHS's tolerance
GAPS_PER_UNIT, LARGEST_COST = 10, 1e6  # the objective's unit is so many gaps, if the costs allow
MARGIN = 1e-4  # of the objective's unit, taken off each bound
LEAST_SIZES = 0.02  # the quantile of the rows' sizes that the variables are measured in


class _Rows(NamedTuple):
    A: sp.csr_array
    limits: Box
    is_well_scaled: Mask


class Master:
    """It holds the points in `box`, and tells objectives apart to a small share of `gap`.

    Its variables are the problem's divided by `units`, and its cost the objective by `unit`.
    """

    def __init__(self, problem: Problem, box: Box, gap: float) -> None:
        self._is_integer = np.isin(np.arange(problem.q.size), problem.integer)
        is_linear = problem._row_kinds != RowKind.CURVED
        A, b = problem.A.tocsr()[is_linear], problem.b[is_linear]
        self.units = _units(problem, A, b, self._is_integer)
        self.box, self._scaled_box = box, Box(box.lower / self.units, box.upper / self.units)
        is_equality = problem._row_kinds[is_linear] == RowKind.EQUALITY
        self._linear = self._scaled(A, Box(np.where(is_equality, b, -np.inf), b))
        cost = problem.q * self.units
        largest = abs(cost).max() or 1.0
        unit = np.clip(GAPS_PER_UNIT * gap, largest / LARGEST_COST, largest)
        self.unit = float(_power_of_two(unit))
        self._cost, self._constant = cost / self.unit, problem.constant / self.unit

    def is_well_scaled(self, x: Vector) -> bool:
        """For points of about the size of x."""
        (lower, upper), cost = self._scaled_box, abs(self._cost)
        is_faint = (cost > 0) & (cost < FAINT)
        sees_costs = cost[is_faint] @ (upper - lower)[is_faint] < MARGIN
        is_in_range = abs(x / self.units).max() < VAST and abs(self._constant) < VAST
        is_in_range &= (lower < VAST).all() and (upper > -VAST).all()
        return bool(sees_costs and is_in_range and self._linear.is_well_scaled.all())

    def program(self, cuts: sp.csr_array, start: Vector | None) -> LinearProgram:
        """Return it with those of the cuts that are well scaled."""
        b = cuts[:, [-1]].toarray().ravel()
        A, limits, kept = self._scaled(cuts[:, :-1], Box(-b, np.full(b.size, np.inf)))
        A = sp.vstack([self._linear.A, A[kept]], format="csr")
        limits = _without_vast(Box(*np.hstack([self._linear.limits, limits.of(kept)])))
        box = _without_vast(self._scaled_box)
        return LinearProgram(self._cost, self._constant, A, limits, box, self._is_integer, start)

    def _scaled(self, A: sp.csr_array, limits: Box) -> _Rows:
        """Rows that the box implies are left out, whatever their scale."""
        (least, most), (lower, upper) = self.box.image(A), limits
        binds = (least < lower - UNSEEN * abs(lower)) | (most > upper + UNSEEN * abs(upper))
        A, limits = sp.csr_array(A[binds] @ sp.diags_array(self.units)), limits.of(binds)
        row = _row_of_entries(A)
        largest = _largest(row, A.data, A.shape[0])
        factors = 1 / _power_of_two(np.where(largest > 0, largest, 1))
        A.data *= factors[row]
        A, dropped = _without_negligible(A, self._scaled_box)
        lower = limits.lower * factors - dropped.upper
        upper = limits.upper * factors - dropped.lower
        is_in_range = (lower < VAST) & (upper > -VAST)
        has_lost_little = dropped.upper - dropped.lower < MOST_DROPPED
        is_well_scaled = is_in_range & has_lost_little & ~_are_uneven(A, self._is_integer)
        return _Rows(A, Box(lower, upper), is_well_scaled)


def _without_negligible(A: sp.csr_array, box: Box) -> tuple[sp.csr_array, Box]:
    """Return the rest, and the range of what each row has lost, by which its limits must widen."""
    sizes = abs(A.data)
    effects = sizes * np.maximum(-box.lower, box.upper)[A.indices]
    is_dropped = (sizes < UNSEEN) | (np.maximum(sizes, effects) < FAINT)
    dropped = sp.csr_array((A.data * is_dropped, A.indices, A.indptr), A.shape)
    return A - dropped, box.image(dropped)


def _are_uneven(A: sp.csr_array, is_integer: Mask) -> Mask:
    """Mark the rows with a big M, and those with more faint entries than chance would give."""
    m, row, is_continuous = A.shape[0], _row_of_entries(A), ~is_integer[A.indices]
    continuous = _largest(row[is_continuous], A.data[is_continuous], m)
    has_big_m = (continuous > 0) & (continuous < FAINT)
    return has_big_m | (np.bincount(row, abs(A.data) < FAINT, m) > BY_CHANCE * np.diff(A.indptr))


def _units(problem: Problem, A: sp.csr_array, b: Vector, is_integer: Mask) -> Vector:
    """Fit them to the data, and then to the smallest linear rows, beside which a big M shows."""
    fit = fitted_units(prepare(problem, Settings(), presolved=False).whole)
    units, row = fit.of_variables, _row_of_entries(A)
    entries = A.data * np.where(is_integer, 0, units)[A.indices]
    steps = np.maximum(_largest(row, A.data * is_integer[A.indices], b.size), abs(b))
    sizes = steps / _largest(row, entries, b.size)
    if (sizes := sizes[(sizes > 0) & (sizes < np.inf)]).size:
        units *= np.clip(np.quantile(sizes, LEAST_SIZES), FAINT, 1)
    return np.where(is_integer, 1, _power_of_two(units))


def _row_of_entries(A: sp.csr_array) -> Indices:
    return np.arange(A.shape[0]).repeat(np.diff(A.indptr))


def _largest(rows: Indices, entries: Vector, count: int) -> Vector:
    largest = np.zeros(count)
    np.maximum.at(largest, rows, abs(entries))
    return largest


def _power_of_two(sizes: Vector) -> Vector:
    """Such a factor changes no digit, so whole numbers stay in their exact ratios."""
    return 2 ** np.floor(np.log2(sizes))


def _without_vast(box: Box) -> Box:
    lower, upper = box
    return Box(np.where(lower > -VAST, lower, -math.inf), np.where(upper < VAST, upper, math.inf))
