"""Semidefinite blocks as matrix variables: each is eliminated with the variables that it owns.

A row owns a variable that has no other entry in the block and none in P. With D the diagonal of
those entries, the owned part of dx follows from the block's ds, and the block's dz is h + Gy: y
holds dz on the *linked* rows, which are the equalities, the block's rows that own nothing and any
other row that touches an owned variable. All that is left of the block is -G'W^-1 G on those rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.kkt.schur.matrix_inequalities import Reduced
from cvxpy_nonsym.kkt.weights import Congruence, Weight, by_form, side_by_side, spans
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import NOISE

FILLING = 100  # flops for the time that it takes to fill one entry of a clique
MARGIN = 2  # for the linked rows' denser matrices and new variables
# In flops. Less does not repay the elimination's own cost, in time and in accuracy. Smaller blocks
# may save it together, if each has a wide margin.
LEAST_SAVING, WIDE_MARGIN = 2e7, 20


class Ownership(NamedTuple):
    """Which blocks of which weights are matrix variables, and which row owns which column."""

    blocks: dict[int, Mask]
    rows: Indices
    columns: Indices


def find_owners(P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight]) -> Ownership:
    """The blocks whose clique is much smaller as a matrix variable. The largest choose first."""
    blocks: dict[int, Mask] = {}
    rows, columns = np.empty((2, 0), np.intp)
    available, taken = P.indptr[1:] == P.indptr[:-1], np.zeros(A.columns, bool)
    own_rows, pattern = spans(weights, equalities), None
    for k, weight in sorted(by_form(weights)[1].items(), key=lambda pair: -pair[1].block_rows):
        count, size, first_row = len(weight.factors), weight.block_rows, own_rows[k].start
        bounds = A.indptr[first_row : own_rows[k].stop + 1 : size]
        most_saved = _flops(np.minimum(bounds[1:] - bounds[:-1], A.columns)).sum()
        if most_saved < LEAST_SAVING or 1 not in np.bincount(A.indices[bounds[0] : bounds[-1]]):
            continue
        if pattern is None:
            pattern = A.with_data(1.0 * (A.data != 0)).to_scipy().copy()
            pattern.eliminate_zeros()
        own = pattern[own_rows[k]]
        terms = own.tocoo()
        alone = available & (np.bincount(terms.col, minlength=A.columns) == 1)
        fit = alone[terms.col] & (own @ taken == 0)[terms.row]
        row, first = np.unique(terms.row[fit], return_index=True)
        column = terms.col[fit][first]
        touched = _incidence(terms.row // size, terms.col, (count, A.columns))
        linked = _incidence(row // size, column, (count, A.columns)) @ pattern.T
        order = np.diff(linked.indptr) + size - 2 * np.bincount(row // size, minlength=count)
        direct, eliminated = _flops(np.diff(touched.indptr)), _flops(order)
        if weight.gains is not None:  # each linked row then has a dense image
            eliminated += size * order**2.0 / MARGIN
        saving = direct - MARGIN * eliminated
        smaller = (saving > LEAST_SAVING) | (direct > WIDE_MARGIN * eliminated)
        if saving[smaller].sum() > LEAST_SAVING:
            blocks[k], chosen = smaller, smaller[row // size]
            rows, columns = np.r_[rows, first_row + row[chosen]], np.r_[columns, column[chosen]]
            available[own[row[chosen]].indices], taken[columns] = False, True
    return Ownership(blocks, rows, columns)


def _flops(orders: Indices) -> Vector:
    """To fill and to factor cliques."""
    return orders**2.0 * (orders / 3 + FILLING)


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
        block_rows = []
        for k, chosen in owners.blocks.items():
            own = np.arange(starts[k], starts[k + 1]).reshape(chosen.size, -1)[chosen].ravel()
            block_rows.append(own)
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
        self._eliminated = np.concatenate(block_rows)
        self._G = Matrix.from_scipy(G[self._eliminated])
        ends = np.cumsum([0, *(rows.size for rows in block_rows)])
        links = [self._G.take_rows(np.arange(*pair)) for pair in pairwise(ends)]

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
        direction = np.zeros(n + 2 * m)
        dx, dz, ds = direction[:n], direction[n : n + m], direction[n + m :]
        dual, primal = f[:n], f[n:]
        dz[rows] = dual[columns] / self._pivots
        on_linked = primal[self._linked] - self._C.times(primal[rows])
        target = (t - dz)[self._eliminated]
        on_linked -= self._G.transpose_times(side_by_side(inverses, target))
        reduced = np.concatenate([
            dual[self._free] - self._beside.transpose_times(dz[rows]),
            np.zeros(self.reduced.A.columns - self._free.size),
            on_linked,
            np.where(self._split, 0, primal[self._cone_rows]),
        ])  # fmt: skip
        inner = solve_reduced(
            reduced, np.concatenate([np.zeros(on_linked.size), t[self._cone_rows]])
        )

        inner_dz, inner_ds = inner[self.reduced.A.columns :].reshape(2, -1)
        y = inner_dz[: on_linked.size]
        pulled = self._G.times(y)
        dz[self._eliminated] += pulled
        ds[self._eliminated] = side_by_side(inverses, target - pulled)
        dz[self._linked] = y
        dz[self._cone_rows], ds[self._cone_rows] = inner_dz[y.size :], inner_ds[y.size :]
        dx[self._free] = free = inner[: self._free.size]
        dx[columns] = (primal[rows] - ds[rows] - self._beside.times(free)) / self._pivots
        return direction


def _difference(a: sp.csr_array, b: sp.csr_array) -> sp.csr_array:
    """a - b, without the entries that cancel, as those of X[j, i] do when X[i, j] is owned."""
    difference = a - b
    return difference.multiply(abs(difference) > NOISE * abs(a))
