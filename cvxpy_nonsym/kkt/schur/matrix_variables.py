"""Semidefinite blocks as matrix variables: each is eliminated with the variables that it owns.

A row owns a variable that has no other entry in the block and none in P. With D the diagonal of
those entries, the owned part of dx follows from the block's ds, and the block's dz is h + Gy: y
holds dz on the *linked* rows, which are the equalities, the block's rows that own nothing and any
other row that touches an owned variable. All that is left of the block is -G'W^-1 G on those rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.kkt.schur.matrix_inequalities import Reduced
from cvxpy_nonsym.kkt.weights import Congruence, Weight, by_form, weighted
from cvxpy_nonsym.linalg.matrix import Matrix

CANCELLED = 1e-14  # a sum below this share of its terms is rounding


class Ownership(NamedTuple):
    """Which blocks of which weights are matrix variables, and which row owns which column."""

    blocks: dict[int, Mask]
    rows: Indices
    columns: Indices


def find_owners(P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight]) -> Ownership:
    """The blocks whose clique is smaller as a matrix variable. The largest choose first."""
    pattern = A.with_data((A.data != 0).astype(float)).to_scipy().copy()
    pattern.eliminate_zeros()
    starts = np.cumsum([equalities, *(weight.rows for weight in weights)])
    available, taken = np.diff(P.indptr) == 0, np.zeros(A.columns)
    blocks, rows, columns = {}, np.empty(0, np.intp), np.empty(0, np.intp)
    congruences = by_form(weights)[1].items()
    for k, weight in sorted(congruences, key=lambda pair: -pair[1].block_rows):
        count, size, own = (
            len(weight.factors),
            weight.block_rows,
            pattern[starts[k] : starts[k + 1]],
        )
        terms = own.tocoo()
        alone = available & (np.bincount(terms.col, minlength=A.columns) == 1)
        fit = alone[terms.col] & (own @ taken == 0)[terms.row]
        row, first = np.unique(terms.row[fit], return_index=True)
        column = terms.col[fit][first]
        touched = _incidence(terms.row // size, terms.col, (count, A.columns))
        linked = _incidence(row // size, column, (count, A.columns)) @ pattern.T
        owning = np.bincount(row // size, minlength=count)
        smaller = (np.diff(linked.indptr) - owning) + (size - owning) < np.diff(touched.indptr)
        if smaller.any():
            blocks[k], chosen = smaller, smaller[row // size]
            rows, columns = np.r_[rows, starts[k] + row[chosen]], np.r_[columns, column[chosen]]
            available[own[row[chosen]].indices], taken[columns] = False, 1
    return Ownership(blocks, rows, columns)


def _incidence(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sp.csr_array:
    return sp.csr_array((np.ones(rows.size), (rows, columns)), shape)


class Elimination:
    """The Newton equations, less the matrix variables, are those of `reduced`.

    Its equalities are the linked rows. One that belongs to another cone is split in two by a new
    variable u: the equality (row) - u = f, and the cone's row u + ds = 0.
    """

    def __init__(
        self, P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight], owners: Ownership
    ) -> None:
        n, m, whole = A.columns, A.rows, A.to_scipy()
        self._n, self._m, self._owners = n, m, owners
        starts = np.cumsum([equalities, *(weight.rows for weight in weights)])
        eliminated = np.zeros(m, bool)
        self._block_rows = []
        for k, chosen in owners.blocks.items():
            own = np.arange(starts[k], starts[k + 1]).reshape(chosen.size, -1)[chosen].ravel()
            self._block_rows.append(own)
            eliminated[own] = True
        self._free = free = np.setdiff1d(np.arange(n), owners.columns)
        self._cone_rows = equalities + np.flatnonzero(~eliminated[equalities:])
        on_owned, on_free = whole[:, owners.columns], whole[:, free]
        on_owned.eliminate_zeros()
        linked = eliminated | (np.diff(on_owned.indptr) > 0)
        linked[:equalities], linked[owners.rows] = True, False
        self._linked = np.flatnonzero(linked)
        self._split = linked[self._cone_rows]

        self._pivots = on_owned[owners.rows].diagonal()
        C = on_owned[self._linked] @ sp.diags_array(1 / self._pivots)
        beside = on_free[owners.rows]
        self._C, self._beside = Matrix.from_scipy(C), Matrix.from_scipy(beside)
        identity = sp.eye_array(m, format="csr")
        G = identity[:, self._linked] - identity[:, owners.rows] @ C.T
        links = [Matrix.from_scipy(G[rows]) for rows in self._block_rows]

        new = identity[:, self._cone_rows[self._split]]
        unsplit = sp.diags_array(1.0 - self._split) @ on_free[self._cone_rows]
        reduced = sp.block_array([
            [_difference(on_free[self._linked], C @ beside), -new[self._linked]],
            [unsplit, new[self._cone_rows]],
        ])  # fmt: skip
        variables = reduced.shape[1]
        curvature = P.to_scipy()[free][:, free]
        curvature.resize((variables, variables))
        self.reduced = Reduced(
            Matrix.from_scipy(curvature), Matrix.from_scipy(reduced), self._linked.size, links
        )

    def divided(self, weights: Sequence[Weight]) -> tuple[list[Weight], list[Congruence]]:
        """The weights of the reduced equations' cones, and of their links."""
        inverses: dict[int, Congruence] = {}
        others: list[Weight] = []
        congruences = by_form(weights)[1]
        for k, weight in enumerate(weights):
            if k in self._owners.blocks:
                chosen = self._owners.blocks[k]
                inverses[k] = congruences[k].only(chosen).inverse()
                if not chosen.all():
                    others.append(congruences[k].only(~chosen))
            else:
                others.append(weight)
        return others, [inverses[k] for k in self._owners.blocks]

    def solve(
        self,
        f: Vector,
        t: Vector,
        inverses: Sequence[Congruence],
        solve_reduced: Callable[[Vector, Vector], Vector],
    ) -> Vector:
        n, m, (_, rows, columns) = self._n, self._m, self._owners
        parts = list(zip(self._block_rows, self.reduced.links, inverses, strict=True))
        direction = np.zeros(n + 2 * m)
        dx, dz, ds = direction[:n], direction[n : n + m], direction[n + m :]
        dual, primal = f[:n], f[n:]
        dz[rows] = dual[columns] / self._pivots
        on_linked = primal[self._linked] - self._C.times(primal[rows])
        for own, G, inverse in parts:
            on_linked -= G.transpose_times(weighted(inverse, t[own] - dz[own]))
        reduced = np.concatenate([
            dual[self._free] - self._beside.transpose_times(dz[rows]),
            np.zeros(self.reduced.A.columns - self._free.size),
            on_linked,
            np.where(self._split, 0, primal[self._cone_rows]),
        ])  # fmt: skip
        inner = solve_reduced(reduced, np.r_[np.zeros(on_linked.size), t[self._cone_rows]])

        inner_dz, inner_ds = inner[self.reduced.A.columns :].reshape(2, -1)
        y = inner_dz[: on_linked.size]
        for own, G, inverse in parts:
            dz[own] += G.times(y)
            ds[own] = weighted(inverse, t[own] - dz[own])
        dz[self._linked] = y
        dz[self._cone_rows], ds[self._cone_rows] = inner_dz[y.size :], inner_ds[y.size :]
        dx[self._free] = free = inner[: self._free.size]
        dx[columns] = (primal[rows] - ds[rows] - self._beside.times(free)) / self._pivots
        return direction


def _difference(a: sp.csr_array, b: sp.csr_array) -> sp.csr_array:
    """a - b, without the entries that cancel, as those of X[j, i] do when X[i, j] is owned."""
    difference = a - b
    return difference.multiply(abs(difference) > CANCELLED * abs(a))
