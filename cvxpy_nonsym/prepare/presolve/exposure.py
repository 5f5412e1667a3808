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
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.prepare.presolve._exposure import Survey
from cvxpy_nonsym.problem import Problem

LEAST_ENTRY = 1e-9  # a row of smaller ones may be noise


class Exposure:
    """`blocks` lists (first row, side). Their rows and variables are as the `survey` has them."""

    def __init__(self, problem: Problem, blocks: Sequence[tuple[int, int]], survey: Survey) -> None:
        self._problem, self._survey, self._i, self._j = problem, survey, survey.i, survey.j
        self.axes = np.cumsum([0, *(side for _, side in blocks)])

    @cached_property
    def homes(self) -> sp.csr_array:
        """The rows of A that are one variable alone, in the first block that has it so."""
        A, own = self._problem.A, self._survey.is_home
        return sp.csr_array((A.data[own], (A.indices[own], columns_of(A)[own])), A.shape)

    @cached_property
    def reading(self) -> sp.csr_array:
        """The map from s to the variables that have homes, by least squares."""
        squares = (self.homes**2).sum(axis=0)
        return sp.csr_array(sp.diags_array(-1 / np.where(squares > 0, squares, 1)) @ self.homes.T)

    @cached_property
    def _candidates(self) -> tuple[Indices, sp.coo_array | None]:
        """The linear rows with b = 0 whose variables all have homes, and the G of each."""
        rows = np.flatnonzero(self._survey.is_candidate)
        return rows, sp.coo_array(self._problem.A[rows] @ self.reading) if rows.size else None

    def multipliers(self, alive: Mask) -> Vector:
        """The sum of all such y, each of size one, with S taken as zero off the `alive` axes."""
        lives = alive[self._i] & alive[self._j]
        y = (self._survey.is_empty_diagonal & lives).astype(float)
        rows, G = self._candidates
        if G is None:
            return y
        seen = lives[G.col] & (G.data != 0)
        on_diagonal = seen & (self._i == self._j)[G.col]
        up, down, beside = (
            np.bincount(G.row[own], minlength=rows.size)
            for own in (on_diagonal & (G.data > 0), on_diagonal & (G.data < 0), seen & ~on_diagonal)
        )
        down[(self._problem._row_kinds[rows] == RowKind.INEQUALITY) & (up == 0)] = 0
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
