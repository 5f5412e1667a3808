"""Find the constraints that hold <G, S> at zero, for a semidefinite block S and a semidefinite G.

G is an empty diagonal entry, or is read from a linear row on matrix variables (Zhu, Pataki and
Tran-Dinh, 2019). The result is a y in the dual cones with A'y = 0 and b'y = 0, which *exposes* the
face of the cones on which every feasible s lies.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.cones.semidefinite import packed_entries
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.problem import Problem

LEAST_ENTRY = 1e-9  # a row of smaller ones may be noise


class Exposure:
    """`blocks` lists (first row, side). The sides of all the blocks are numbered as one *axis*."""

    def __init__(self, problem: Problem, blocks: Sequence[tuple[int, int]]) -> None:
        A, m = problem.A, problem.b.size
        self._problem, self._kinds = problem, problem._row_kinds()
        self._lengths = np.bincount(A.indices[A.data != 0], minlength=m)
        self._block, self._i, self._j = np.full((3, m), -1)
        self.axes = np.cumsum([0, *(side for _, side in blocks)])
        columns, rows = packed_entries(max(side for _, side in blocks))
        for k, (first, side) in enumerate(blocks):
            size, axis = side * (side + 1) // 2, self.axes[k]
            own = slice(first, first + size)
            self._block[own], self._i[own], self._j[own] = (
                k,
                axis + rows[:size],
                axis + columns[:size],
            )
        self._is_diagonal = (self._block >= 0) & (self._i == self._j)

    @cached_property
    def _columns(self) -> Indices:
        return columns_of(self._problem.A)

    @cached_property
    def _home_entries(self) -> Indices:
        """The entries of A that are alone in their rows, in the first block that has them so."""
        A = self._problem.A
        fit = (self._block >= 0) & (self._lengths == 1) & (self._problem.b == 0)
        entries = np.flatnonzero(fit[A.indices] & (A.data != 0))
        blocks, columns = self._block[A.indices[entries]], self._columns[entries]
        first = np.full(A.shape[1], self.axes.size)
        np.minimum.at(first, columns, blocks)
        return entries[blocks == first[columns]]

    @cached_property
    def homes(self) -> sp.csr_array:
        """The rows of A that are one variable alone, in the first block that has it so."""
        A, own = self._problem.A, self._home_entries
        return sp.csr_array((A.data[own], (A.indices[own], self._columns[own])), A.shape)

    @cached_property
    def reading(self) -> sp.csr_array:
        """The map from s to the variables that have homes, by least squares."""
        squares = (self.homes**2).sum(axis=0)
        return sp.csr_array(sp.diags_array(-1 / np.where(squares > 0, squares, 1)) @ self.homes.T)

    @cached_property
    def _suspects(self) -> tuple[Indices, sp.coo_array | None]:
        """The linear rows with b = 0 whose variables all have homes, and the G of each."""
        A, b = self._problem.A, self._problem.b
        fit = (self._kinds != RowKind.CURVED) & (b == 0) & (self._lengths > 0)
        if fit.any():
            is_homeless = np.ones(A.shape[1], bool)
            is_homeless[self._columns[self._home_entries]] = False
            fit[A.indices[is_homeless[self._columns]]] = False
        rows = np.flatnonzero(fit)
        if not (rows.size and self._may_expose(fit)):
            return rows, None
        return rows, sp.coo_array(A[rows] @ self.reading)

    def _may_expose(self, suspects: Mask) -> bool:
        """A first face needs an empty diagonal entry, or a G whose diagonal has just one sign."""
        A, b, own = self._problem.A, self._problem.b, self._home_entries
        if (self._is_diagonal & (self._lengths == 0) & (b == 0)).any():
            return True
        own = own[self._is_diagonal[A.indices[own]]]
        sides = np.bincount(self._columns[own], -np.sign(A.data[own]), A.shape[1])
        signs = sides[self._columns] * A.data
        up, down = (np.bincount(A.indices, part, b.size) > 0 for part in (signs > 0, signs < 0))
        return bool((suspects & (up != down) & (up | (self._kinds == RowKind.EQUALITY))).any())

    def multipliers(self, alive: Mask) -> Vector:
        """The sum of all such y, each of size one, with S taken as zero off the `alive` axes."""
        lives = alive[self._i] & alive[self._j]
        y = 1.0 * (self._is_diagonal & lives & (self._lengths == 0) & (self._problem.b == 0))
        rows, G = self._suspects
        if G is None:
            return y
        seen = lives[G.col] & (G.data != 0)
        on_diagonal = seen & self._is_diagonal[G.col]
        up, down, beside = (
            np.bincount(G.row[own], minlength=rows.size)
            for own in (on_diagonal & (G.data > 0), on_diagonal & (G.data < 0), seen & ~on_diagonal)
        )
        down[(self._kinds[rows] == RowKind.INEQUALITY) & (up == 0)] = 0
        order, by_rows = up + down, G.tocsr()
        for k in np.flatnonzero(((up == 0) != (down == 0)) & (2 * beside <= order * (order - 1))):
            own = slice(*by_rows.indptr[k : k + 2])
            places, values = by_rows.indices[own], by_rows.data[own]
            size = abs(values[lives[places]]).max()
            weight = (1 if up[k] else -1) / size
            if size > LEAST_ENTRY and self._is_semidefinite(
                places, weight * values * lives[places]
            ):
                y[places] += weight * values
                y[rows[k]] += weight
        return y

    def _is_semidefinite(self, places: Indices, packed: Vector) -> bool:
        places, packed = places[packed != 0], packed[packed != 0]
        axes, ends = np.unique([self._i[places], self._j[places]], return_inverse=True)
        (i, j), G = ends.reshape(2, -1), np.zeros((axes.size, axes.size))
        G[i, j] = G[j, i] = packed / np.where(i == j, 1, np.sqrt(2))
        if not (G.diagonal() > 0).all():
            return False
        roots = np.sqrt(G.diagonal())
        spectrum = np.linalg.eigvalsh(G / roots / roots[:, None])
        return bool(spectrum[0] >= -ACCUMULATED * spectrum[-1])
