"""Which entries of a semidefinite block matter, and whether splitting it along them pays.

An entry is *zero* if its rows of A and b are. It is *free* if it lies off the diagonal and has a
*private* variable: one with no cost, that appears nowhere else. A block's pattern is either all
but its zero entries, or all but its free ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.prepare.chordal.clique_tree import CliqueTree, clique_tree, entry_at, packed_place
from cvxpy_nonsym.prepare.chordal.merging import clique_cost, merged
from cvxpy_nonsym.problem import Problem

DENSEST = 0.75  # a pattern with a larger share of the entries is not examined
# Overlaps cost iterations, and the costs are estimates: a split must promise this share or less.
WORTHWHILE = 0.6


class Mirror(NamedTuple):
    """The symmetry of [R -I; I R], the real form of a Hermitian matrix: v = signs * v[places]."""

    places: Indices
    signs: Vector

    @staticmethod
    def of_side(side: int) -> Mirror:
        half, (j, i) = side // 2, np.tril_indices(side)
        places = packed_place((i + half) % side, (j + half) % side)
        return Mirror(places, np.where((i < half) == (j < half), 1.0, -1.0))


class Pattern(NamedTuple):
    """`free` is None if the entries that it leaves out are zero."""

    places: Indices  # of its entries in the packed block
    touches: tuple[Indices, Indices]  # pairs of an entry and a row of the Newton matrix
    free: Mask | None = None
    private: Indices = np.empty(0, np.intp)  # the free entries' variables
    mirror: Mirror | None = None  # if each of them is in an entry and in its mirror image


class Split(NamedTuple):
    rows: slice
    pattern: Pattern
    tree: CliqueTree
    cost: float


class Finder:
    """It leaves whole any block whose `clique_cost` is below `least_cost`."""

    def __init__(self, problem: Problem, least_cost: float) -> None:
        A, self._b, self._least_cost = problem.A, problem.b, least_cost
        self._by_columns = Matrix.transpose_of(A)
        self.by_rows = self._by_columns.transposed()
        costless = problem.q == 0
        if problem.P is not None:
            costless[problem.P.indices[problem.P.data != 0]] = False
        uses = np.bincount(self.by_rows.indices, minlength=costless.size)
        self._uses = uses * costless  # of each variable that could be private

    def split(self, rows: slice, side: int) -> Split | None:
        """The cheapest way to split this block, unless it is better left whole."""
        starts = self.by_rows.indptr[rows.start : rows.stop + 1]
        terms = slice(starts[0], starts[-1])
        A = Matrix(
            starts - starts[0],
            self.by_rows.indices[terms],
            self.by_rows.data[terms],
            self.by_rows.columns,
        )
        found = _nonzero_entries(A, self._b[rows]), self._bound_entries(A, rows, side)
        patterns = [pattern for pattern in found if pattern]
        whole = clique_cost(side, min(map(_whole_rows, patterns), default=0))
        if whole < self._least_cost:
            return None
        splits = [_split(rows, side, pattern, WORTHWHILE * whole) for pattern in patterns]
        return min(filter(None, splits), key=lambda split: split.cost, default=None)

    def _bound_entries(self, A: Matrix, rows: slice, side: int) -> Pattern | None:
        """As a matrix variable, the block meets the Newton matrix in the other rows of A."""
        uses, fewest = self._uses[A.indices], (1 - DENSEST) * A.rows
        private, mirror = uses == 1, None
        if np.count_nonzero(uses == 2) >= fewest and (mirror := _mirror(A, self._b[rows], side)):
            private = uses == 2
        if np.count_nonzero(private) < fewest:
            return None
        entry, free = A.row_indices(), np.zeros(A.rows, bool)
        free[entry[private]] = True
        free[packed_place(np.arange(side), np.arange(side))] = False
        if np.count_nonzero(free) < fewest:
            return None
        places = np.flatnonzero(~free)
        touches = self._linking_rows(A.take_rows(places), places + rows.start, rows)
        return Pattern(places, touches, free, A.indices[private & free[entry]], mirror)

    def _linking_rows(self, A: Matrix, own: Indices, block: slice) -> tuple[Indices, Indices]:
        """An entry touches the other rows of a variable that it has to itself, or else its own."""
        _, column, counts = np.unique(A.indices, return_inverse=True, return_counts=True)
        alone = counts[column] == 1
        entry = A.row_indices()[alone]
        others = self._by_columns.take_rows(A.indices[alone].astype(np.intp))
        outside = (others.indices < block.start) | (others.indices >= block.stop)
        outside &= others.data != 0
        without = np.flatnonzero(np.bincount(entry, minlength=A.rows) == 0)
        entries = np.concatenate([entry[others.row_indices()[outside]], without])
        return entries, np.concatenate([others.indices[outside], own[without]])


def _nonzero_entries(A: Matrix, b: Vector) -> Pattern | None:
    """As a matrix inequality, the block meets the Newton matrix in its variables."""
    nonzero = (A.indptr[1:] > A.indptr[:-1]) | (b != 0)
    if np.count_nonzero(nonzero) > DENSEST * A.rows:
        return None
    places = np.flatnonzero(nonzero)
    terms = A.take_rows(places)
    return Pattern(places, (terms.row_indices(), terms.indices))


def _mirror(A: Matrix, b: Vector, side: int) -> Mirror | None:
    """The mean of a completion and its mirror image is a completion that has the symmetry."""
    if side % 2:
        return None
    mirror = Mirror.of_side(side)
    image = A.take_rows(mirror.places)
    symmetric = (
        np.array_equal(b, mirror.signs * b[mirror.places])
        and np.array_equal(A.indptr, image.indptr)
        and np.array_equal(A.indices, image.indices)
        and np.array_equal(A.data, mirror.signs[image.row_indices()] * image.data)
    )
    return mirror if symmetric else None


def _whole_rows(pattern: Pattern) -> int:
    """The order of the whole block's part of the Newton matrix."""
    rows = np.unique(pattern.touches[1]).size
    return rows + pattern.private.size // 2 if pattern.mirror else rows


def _split(rows: slice, side: int, pattern: Pattern, most_cost: float) -> Split | None:
    i, j = entry_at(pattern.places)
    tree = clique_tree(side, i, j)
    if clique_cost(int(tree.sides.max()), 0) > most_cost:
        return None
    tree = tree.with_siblings_in_chains()
    owners, (entries, unknowns) = tree.owners(), pattern.touches
    tree, cost = merged(tree, np.maximum(owners[i], owners[j])[entries], unknowns)
    return Split(rows, pattern, tree, cost) if cost <= most_cost else None
