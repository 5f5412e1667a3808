"""Rows that others imply, exactly or but for the last digits of the data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED, NEAR_UNDERFLOW, NOISE, ROUNDING
from cvxpy_nonsym.linalg.vectors import have_few_digits, max_abs
from cvxpy_nonsym.problem import Problem

PROJECTIONS = 4  # each leaves a share of about the regularisation
CANCELLED = 1e-5  # of each column's own terms: what a table of six digits leaves
TYPED_DIGITS = 1e-7  # the share of b, or of one, up to which a conflict in b alone is its digits
SLIGHT = 1e-4  # and the share of a b that is far below one
PLAIN_CONFLICT = 1e-2  # for each term, in the caller's units: under an exact A, this is real
FEWEST_PLACES, MOST_PLACES = 4, 11  # after the leading digit, in a number that was cut short
# What single precision leaves of a combination. Rows may have been scaled since, which hides that.
SINGLE_ROUNDING = 8e-8
COMPUTED = 1e-11  # what a computation in full precision may leave of a combination
LEAST_WEIGHT = 3e-5  # of a row in a combination of length one; a smaller one is the data's error
PROBES, MOST_ROUNDS = 16, 16  # a round finds as many implied rows in each group as it has probes
RANK_GAP = 1e-3  # of the first pivot; what is smaller waits for the next round


class Redundancy:
    """Projections on the combinations of A's rows that vanish, or nearly so.

    A conflict is shared among the rows by the squares of their `lengths`, or of the given ones.
    """

    def __init__(self, A: Matrix, lengths: Vector | None = None) -> None:
        n, ones = A.columns, np.ones(A.columns)
        heights = A.absolute_products(ones, np.ones(A.rows))[1]
        columns = 1 / np.maximum(heights, NEAR_UNDERFLOW)
        self.lengths = np.maximum(A.absolute_products(columns, np.ones(A.rows))[0], NEAR_UNDERFLOW)
        if lengths is not None:
            self.lengths = lengths * np.median(self.lengths / lengths)
        self._A = A.scaled(1 / self.lengths, columns)
        self._system = NewtonSystem(
            Matrix(np.arange(n + 1), np.arange(n), ones, n), self._A, A.rows
        )
        self._system.factor([])

    def conflict(self, b: Vector) -> Vector:
        """Return b less the nearest Ax, which the regularised equations Ax = b leave out."""
        n, no_target, v = self._A.columns, np.zeros(b.size), b / self.lengths
        for _ in range(PROJECTIONS):
            x = self._system.estimate(np.concatenate([np.zeros(n), v]), no_target)[:n]
            v = v - self._A.times(x)
        return v * self.lengths

    def unseen(self, z: Vector) -> Vector:
        """Return the part of z with A'z = 0, by taking away the shortest y with A'y = A'z.

        The way of `conflict` would leave half the digits of that part in A'z.
        """
        n, zeros, v = self._A.columns, np.zeros(z.size), z * self.lengths
        for _ in range(PROJECTIONS):
            f = np.concatenate([self._A.transpose_times(v), zeros])
            v = v - self._system.estimate(f, zeros)[n : n + z.size]
        return v / self.lengths

    def random_weights(self, rng: np.random.Generator) -> Vector:
        """Return those of a combination that vanishes, for the rows at one length."""
        return self.lengths * self.unseen(rng.normal(size=self.lengths.size) / self.lengths)


class Disagreement(NamedTuple):
    """These `rows` of a problem, with the entries `A`, depend on each other but for last digits.

    They would agree at a b that is less by the `conflict`. `is_rounded` says that A is no further
    from dependent than the digits that it was stored with. Otherwise the rows may well be meant, as
    a mean of time stamps is beside a sum of one.
    """

    rows: Indices
    A: sp.csr_array
    redundancy: Redundancy
    conflict: Vector
    is_rounded: bool

    def implied(self) -> Indices:
        """Return the rows that the others make needless."""
        return self.rows[implied_rows(self.A)]


def disagreement_in(problem: Problem, suspects: Mask) -> Disagreement | None:
    """Return None if these rows are independent, agree to rounding, or plainly conflict."""
    rows = np.flatnonzero(suspects & (abs(problem.A).sum(axis=1) > 0))
    if rows.size < 2:
        return None
    dependent, y = dependent_rows(problem.A[rows].tocsr())
    if not dependent.size:
        return None
    rows = rows[dependent]
    A, b = problem.A[rows].tocsr(), problem.b[rows]
    inexactness = max_abs(shares_left(A.tocsc(), y))
    redundancy = Redundancy(Matrix.from_scipy(A))
    conflict, size = redundancy.conflict(b), max(max_abs(b), 1)
    are_equalities = (problem._row_kinds[rows] == RowKind.EQUALITY).all()
    if inexactness <= ACCUMULATED and not (are_equalities and max_abs(conflict) > NOISE * size):
        return None
    typed = min(max(TYPED_DIGITS, 10 * inexactness) * size, SLIGHT * max_abs(b))
    plain = PLAIN_CONFLICT * abs(A).sum(axis=1) if inexactness <= ACCUMULATED else np.inf
    if (abs(conflict) > np.minimum(typed, plain)).any():
        return None
    explained = 2 * (abs(y) * _last_places(A)) @ (A != 0) + COMPUTED * abs(y) @ abs(A)
    is_rounded = bool((abs(y @ A) <= explained).all())
    if not (is_rounded or (are_equalities and inexactness <= SINGLE_ROUNDING)):
        return None
    return Disagreement(rows, A, redundancy, conflict, is_rounded)


def _last_places(A: sp.csr_array) -> Vector:
    """Return for each row the unit of the last digit that it was stored with; zero if it has all.

    A row of very few digits is exact.
    """
    entries, sizes = A.tocoo(), abs(A).max(axis=1).toarray().ravel()
    values = np.where(entries.data == 0, 1, entries.data)
    leading = values / 10 ** np.floor(np.log10(abs(values)))

    def in_whole_row(holds: Mask) -> Mask:
        return np.bincount(entries.row, ~holds, sizes.size) == 0

    shares = np.where(in_whole_row(have_few_digits(values)), np.finfo(np.float32).eps, 0.0)
    for places in range(MOST_PLACES, FEWEST_PLACES - 2, -1):
        shifted = leading * 10.0**places
        is_short = in_whole_row(abs(shifted - shifted.round()) <= ROUNDING * abs(shifted))
        shares[is_short] = np.maximum(shares[is_short], 10.0**-places) * (places >= FEWEST_PLACES)
    return shares * sizes


def shares_left(A: sp.csc_array, y: Vector) -> Vector:
    """Return what A'y leaves of each column, as a share of its terms."""
    columns = Matrix.transpose_of(A)
    terms = columns.absolute_products(y, np.zeros(columns.rows))[0]
    return abs(columns.times(y)) / np.maximum(terms, NEAR_UNDERFLOW)


def dependent_rows(A: sp.csr_array) -> tuple[Indices, Vector]:
    """Return the groups of rows that combine to zero, and their weights in one such combination.

    Each column must cancel by its own terms. So the rows of a finely divided beam, which are only
    ill-conditioned, are not dependent in any units.
    """
    redundancy = Redundancy(Matrix.from_scipy(A))
    weights = redundancy.random_weights(np.random.default_rng(0))
    rows = np.flatnonzero(abs(weights) > LEAST_WEIGHT)
    if not rows.size:
        return rows, weights[rows]
    A, y = A[rows], (weights / redundancy.lengths)[rows]
    left = shares_left(A.tocsc(), y)
    group_of_row, group_of_column = _groups(A)
    worst = np.zeros(rows.size + left.size)
    np.maximum.at(worst, group_of_column, left)
    cancels = worst[group_of_row] <= CANCELLED
    return rows[cancels], y[cancels]


def implied_rows(A: sp.csr_array) -> Indices:
    """Return one row for each combination that vanishes, where it weighs most."""
    rng, rest = np.random.default_rng(0), np.arange(A.shape[0])
    for _ in range(MOST_ROUNDS):
        redundancy = Redundancy(Matrix.from_scipy(A[rest]))
        probes = np.column_stack([redundancy.random_weights(rng) for _ in range(PROBES)])
        involved = np.flatnonzero(abs(probes).mean(axis=1) > LEAST_WEIGHT)
        groups = _groups(A[rest[involved]])[0]
        order = np.argsort(groups, kind="stable")
        found = []
        for own in np.split(involved[order], np.flatnonzero(np.diff(groups[order])) + 1):
            R, pivots = qr(probes[own].T, mode="r", pivoting=True)
            sizes = abs(R.diagonal())
            found.append(own[pivots[: np.count_nonzero(sizes > RANK_GAP * sizes.max(initial=0))]])
        rest = np.delete(rest, np.concatenate(found))
        if max(map(len, found)) < PROBES - 1:
            break
    return np.setdiff1d(np.arange(A.shape[0]), rest)


def _groups(A: sp.csr_array) -> list[Indices]:
    """Return labels for the rows and for the columns, equal among those that entries connect."""
    graph = sp.block_array([[None, A], [A.T, None]])
    return np.split(connected_components(graph, directed=False)[1], [A.shape[0]])
