"""Linear rows that are too faint for a tolerance to see: rounding noise, or else in tiny units.

The data cannot prove which. So each gets the likelier reading, and a warning if that matters.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.linalg.rounding import NOISE, ROUNDING
from cvxpy_nonsym.linalg.vectors import have_few_digits, max_abs
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare._faint_rows import shares_below
from cvxpy_nonsym.prepare.rows import with_rows_scaled
from cvxpy_nonsym.prepare.step import Step
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import DataWarning

FAINT = 1e-7  # beside the other entries of its columns, and in the caller's units
FELT = 1e-8  # the default tolerance
# Rounding leaves at least the first, and an ill-conditioned computation at most the second.
QUIETEST_NOISE, LOUDEST_NOISE = 1e-18, 1e-9
# The noise of a computed sine grows with its argument, and so with the length of a transform.
NOISE_PER_ENTRY = 2 * ROUNDING
DECIDING = 1e-6  # the share of its terms by which a row is missed, or of all rows' that it bears
MOST_DOUBLINGS = 900  # so that a multiplier stays finite

READ_AS_NOISE = (
    "the entries are so small beside those of the other rows that they were taken for rounding "
    "noise, and the answer does not meet them. Leave out what is noise, and multiply up what is not"
)
READ_AS_UNITS = (
    "the entries are so small beside those of the other rows that they may be rounding noise. "
    "They were taken as meant, and decide the answer. Multiply them up, or leave them out"
)
CAUSES = READ_AS_NOISE, READ_AS_UNITS


class FaintRows(NamedTuple):
    """The `rows` of a `problem`, their entries `A`, and each one's share of its columns' sizes."""

    problem: Problem
    rows: Indices
    A: sp.csr_array
    shares: Vector
    is_rounding: Mask  # no larger than what one computation leaves of a zero
    is_noise: Mask
    may_be_noise: Mask

    def as_read(self) -> tuple[Problem, Step]:
        """Return the problem without the noise, and with the other faint rows at full size."""
        doublings = np.minimum(-np.log2(self.shares).round(), MOST_DOUBLINGS)
        return with_rows_scaled(self.problem, self.rows, np.exp2(doublings) * ~self.is_noise)

    def are_felt_at(self, x: Vector) -> Mask:
        """Mark the rows whose terms are not faint at this point."""
        return abs(self.A) @ abs(x) > FELT

    def warnings(self, answer: Candidate, *, has_multipliers: bool = True) -> list[DataWarning]:
        """Return those of the noise that the answer misses, and of the rest that it rests on."""
        is_missed = self._are_missed_by(answer)
        decides = self.may_be_noise & ~is_missed & ~self._are_in_use_at(answer)
        decides &= self._bear_on(answer.z) if has_multipliers else ~self.is_noise
        found = (READ_AS_NOISE, is_missed & self.is_noise), (READ_AS_UNITS, decides)
        return [DataWarning(cause, self.rows[own].tolist()) for cause, own in found if own.any()]

    def _are_missed_by(self, answer: Candidate) -> Mask:
        """A row with no entries has no second reading, and does not count."""
        x, b = answer.x, answer.tau * self.problem.b[self.rows]
        excess = self.A @ x - b
        miss = np.where(self.problem._row_kinds[self.rows] == RowKind.EQUALITY, abs(excess), excess)
        return (miss > DECIDING * (abs(self.A) @ abs(x) + abs(b))) & (np.diff(self.A.indptr) > 0)

    def _are_in_use_at(self, answer: Candidate) -> Mask:
        """Mark the rows that a solution shows to be meant. A bound that holds at zero has no terms.

        It is judged by the largest variable.
        """
        largest = np.full(answer.x.size, max_abs(answer.x))
        is_bound = np.diff(self.A.indptr) == 1
        is_felt = np.where(is_bound, self.are_felt_at(largest), self.are_felt_at(answer.x))
        return is_felt & bool(answer.tau)

    def _bear_on(self, z: Vector) -> Mask:
        weights = abs(z) * abs(self.problem.A).sum(axis=1)
        return weights[self.rows] > DECIDING * weights.sum()


def faint_rows(problem: Problem) -> FaintRows | None:
    """Return None if there are none.

    A row is taken for noise on two of three signs: it has the size of rounding; its b is zero, or
    has the few digits that a cancellation leaves; its entries have few digits too, or both signs,
    or it is an equality in one variable.
    """
    shares = shares_below(problem.A, problem.b, problem._row_kinds, FAINT)
    if shares is None:
        return None
    rows = np.flatnonzero(shares)
    A, b, shares = problem.A[rows].tocsr(), problem.b[rows], shares[rows]
    A.eliminate_zeros()
    entries, highest, lowest = A.tocoo(), np.zeros(rows.size), np.zeros(rows.size)
    np.maximum.at(highest, entries.row, entries.data)
    np.minimum.at(lowest, entries.row, entries.data)
    rounding = np.maximum(NOISE, NOISE_PER_ENTRY * np.diff(A.indptr))
    is_rounding = shares <= rounding
    is_faint = _is_small(np.maximum(highest, -lowest), is_rounding)
    is_faint &= _is_small(abs(b), abs(b) <= rounding * max_abs(problem.b))
    if not is_faint.any():
        return None
    fixes_one = (np.diff(A.indptr) == 1) & (problem._row_kinds[rows] == RowKind.EQUALITY)
    looks_random = ((highest > 0) & (lowest < 0)) | fixes_one
    looks_cancelled = np.bincount(entries.row, ~have_few_digits(entries.data), rows.size) == 0
    looks_rounded = is_rounding & (shares > QUIETEST_NOISE)
    signs = np.sum([looks_rounded, have_few_digits(b), looks_random | looks_cancelled], axis=0)
    is_quiet, has_signs = shares < LOUDEST_NOISE, signs >= 2
    is_noise, may_be_noise = is_quiet & has_signs, is_quiet | has_signs
    parts: tuple[Any, ...] = rows, A, shares, is_rounding, is_noise, may_be_noise
    return FaintRows(problem, *(part[is_faint] for part in parts))


def _is_small(sizes: Vector, is_rounding: Mask) -> Mask:
    """The rounding of large numbers may be more than faint, but 1 beside 1e15 is meant."""
    return (sizes <= FAINT) | (is_rounding & (sizes < 1))
