"""The Newton equations with a Frobenius distance to a matrix variable, in O(side^3) a constraint.

The terms of `EntryCosts` are eliminated into a diagonal C on the block's rows. There dx follows
from ds, so with dz' = dz + C(f - ds) the costs leave the dual equation, and the third becomes
dz' + (W + C) ds = t + Cf. What remains is a `SchurSystem` in which the block is a matrix variable.

That solves the equations for a W0 that differs from W by U'MU of low rank: by the couplings of the
cones that gave rows, and by the entries whose cost is irregular. Woodbury's formula restores W.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag, lapack

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.kkt.schur import entry_costs
from cvxpy_nonsym.kkt.schur.entry_costs import EntryCosts, fit_products, low_ranks, with_costs
from cvxpy_nonsym.kkt.schur.matrix_variables import find_owners
from cvxpy_nonsym.kkt.schur.schur_system import SchurSystem
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Blocks, LowRank, Weight, by_form, spans
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.records import SystemRecord


def fold_costs(P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight]) -> Folding | None:
    """None unless some block has regular costs, and is a matrix variable without them."""
    if not (blocks := entry_costs.large_blocks(P, equalities, weights)):
        return None
    P, A = (Matrix.from_scipy(M.to_scipy()) for M in (P, A))
    while blocks:
        costs = entry_costs.find_costs(P, A, equalities, weights, blocks)
        folding = Folding(P, A, equalities, costs)
        if (regular := folding.regular_blocks(weights)) == blocks:
            inner = folding.weighted(weights).inner
            owners = find_owners(*folding.problem, inner).blocks
            costed = [k for k, weight in by_form(inner)[1].items() if weight.gains is not None]
            return folding if all(k in owners for k in costed) else None
        blocks = regular
    return None


class Weighted(NamedTuple):
    """What a `Folding` makes of one list of weights."""

    inner: list[Weight]
    of_terms: Vector  # the weight of each eliminated row
    C: Vector
    U: Matrix
    M_inverse: Vector


class Folding:
    """`problem` is P, A and the number of equalities without the costs' rows and variables."""

    def __init__(self, P: Matrix, A: Matrix, equalities: int, costs: EntryCosts) -> None:
        self.n, self.m, self._equalities, self._costs = A.columns, A.rows, equalities, costs
        self._terms = np.concatenate([costs.equalities, costs.cone_rows])
        self._stays, self._has_entries = np.ones(self.m, bool), np.diff(A.indptr) > 0
        self._stays[self._terms] = False
        rows = self._rows = np.flatnonzero(self._stays)
        columns = self._columns = np.delete(np.arange(self.n), costs.private)
        self._unknowns = np.concatenate([columns, self.n + rows, self.n + self.m + rows])
        on_kept, moved = A.to_scipy()[:, columns], np.zeros(self.n)
        moved[costs.columns] = costs.curvature
        self._B = Matrix.from_scipy(on_kept[self._terms])
        self.problem = (
            Matrix.from_scipy((P.to_scipy() - sp.diags_array(moved))[columns][:, columns]),
            Matrix.from_scipy(on_kept[rows]),
            equalities - costs.equalities.size,
        )

    def regular_blocks(self, weights: Sequence[Weight]) -> list[entry_costs.Block]:
        """The cones' weights will drift apart, so they are set apart for this test."""
        diagonal, cones = np.zeros(self.m), 0
        for weight, rows in low_ranks(weights, self._equalities):
            split = self._split(weight, rows)
            drift = 2 + np.sin(1.0 + np.arange(split.size))
            diagonal[rows] = weight.diagonal * drift.repeat(np.diff(weight.starts))
            cones += 2 * split.sum()
        C, regular = self._diagonal(diagonal)[1], []
        for block in self._costs.blocks:
            products = fit_products(C[block.rows], block.side)[1]
            irregular = self._irregular(C, block.rows, products).size
            if C[block.rows].any() and (
                cones + irregular <= entry_costs.IRREGULAR_PER_SIDE * block.side
            ):
                regular.append(block)
        return regular

    def _split(self, weight: LowRank, rows: slice) -> Mask:
        """The cones that lose rows."""
        return ~np.logical_and.reduceat(self._stays[rows], weight.starts[:-1])

    def _diagonal(self, cones_diagonal: Vector) -> tuple[Vector, Vector]:
        """The weights of the eliminated rows, and C."""
        costs, B, (C, curvature) = self._costs, self._B, (np.zeros(self.m), np.zeros(self.n))
        of_terms = np.concatenate([costs.stiffness, cones_diagonal[costs.cone_rows] ** 2])
        curvature[self._columns] = B.with_data(B.data**2).transpose_times(of_terms)
        C[costs.rows] = (costs.curvature + curvature[costs.columns]) / costs.pivots**2
        return of_terms, C

    def _irregular(self, C: Vector, rows: slice, products: Vector) -> Indices:
        """An entry with no variable has ds = f, so any cost will do for it."""
        differs = abs(C[rows] - products) > entry_costs.SAME * products
        return np.flatnonzero(differs & self._has_entries[rows])

    def weighted(self, weights: Sequence[Weight]) -> Weighted:
        diagonal = np.zeros(self.m)
        for weight, rows in low_ranks(weights, self._equalities):
            diagonal[rows] = weight.diagonal
        (of_terms, C), change = self._diagonal(diagonal), _Change(self.m)
        inner: list[Weight] = []
        own_rows = spans(weights, self._equalities)
        for place, (own, rows) in enumerate(zip(weights, own_rows, strict=True)):
            blocks = {block.number: block for block in self._costs.blocks if block.place == place}
            match own:
                case LowRank():
                    inner += self._remaining_cones(own, rows, change)
                case Blocks():
                    inner.append(own)
                case _ if blocks:
                    for k, factor in enumerate(own.factors):
                        inner.append(
                            self._costed(factor, blocks[k].rows, C, change)
                            if k in blocks
                            else own.only(np.arange(len(own.factors)) == k)
                        )
                case _:
                    inner.append(own)
        return Weighted(inner, of_terms, C, *change.factors())

    def _costed(self, factor: Vector, rows: slice, C: Vector, change: _Change) -> Weight:
        """The block's weight with regular costs. Completes C on the entries with no variable."""
        k, products = fit_products(C[rows], len(factor))
        for entry in self._irregular(C, rows, products):
            excess = C[rows.start + entry] - products[entry]
            change.add(rows.start + entry, np.ones((1, 1)), np.array([[1 / excess]]))
        C[rows] = np.where(self._has_entries[rows], C[rows], products)
        return with_costs(factor, k)

    def _remaining_cones(self, weight: LowRank, rows: slice, change: _Change) -> list[Weight]:
        """A cone that loses rows keeps only its diagonal, on the others."""
        stays, split = self._stays[rows], self._split(weight, rows)
        for k in np.flatnonzero(split):
            own = slice(*weight.starts[k : k + 2])
            N = np.array([weight.grow[own], weight.shrink[own]])
            M_inverse = np.diag([-1.0, 1.0]) - np.einsum("ik,jk->ij", N, N)
            change.add(rows.start + own.start, N * weight.diagonal[own], M_inverse)
        whole = ~split.repeat(np.diff(weight.starts))
        starts = np.unique(np.concatenate([[0], stays.cumsum()])[weight.starts])
        parts = weight.diagonal, weight.grow * whole, weight.shrink * whole
        return [LowRank(starts, *(part[stays] for part in parts))] if stays.any() else []

    def solve(self, f: Vector, t: Vector, weighted: Weighted, inner: SchurSystem) -> Vector:
        """For W0."""
        n, m, costs, (_, of_terms, C, _, _) = self.n, self.m, self._costs, weighted
        dual, primal = f[:n], f[n:]
        targets = np.concatenate([dual[costs.private] / costs.slopes, t[costs.cone_rows]])
        pushed = self._B.transpose_times(targets - of_terms * primal[self._terms])
        reduced = np.concatenate([dual[self._columns] - pushed, primal[self._rows]])
        direction = np.zeros(n + 2 * m)
        direction[self._unknowns] = solution = inner.solve(reduced, (t + C * primal)[self._rows])
        dx, dz, ds = direction[:n], direction[n : n + m], direction[n + m :]
        dz -= C * (primal - ds)
        slacks = primal[self._terms] - self._B.times(solution[: self._columns.size])
        dz[self._terms] = targets - of_terms * slacks
        dx[costs.private] = slacks[: costs.private.size] / costs.slopes
        ds[costs.cone_rows] = slacks[costs.private.size :]
        return direction


class _Change:
    """Collects U'MU, in groups of rows of U that cover one run of A's rows."""

    def __init__(self, m: int) -> None:
        self._m = m
        self._vectors: list[tuple[int, Vector]] = []
        self._cores: list[Vector] = []

    def add(self, first: int, vectors: Vector, M_inverse: Vector) -> None:
        self._vectors += [(first, vector) for vector in vectors]
        self._cores.append(M_inverse)

    def factors(self) -> tuple[Matrix, Vector]:
        """U, and M's inverse."""
        U = Matrix(
            np.cumsum([0, *(vector.size for _, vector in self._vectors)]),
            np.concatenate([[], *(at + np.arange(vector.size) for at, vector in self._vectors)]),
            np.concatenate([[], *(vector for _, vector in self._vectors)]),
            self._m,
        )
        return U, block_diag(np.empty((0, 0)), *self._cores)


class FrobeniusSystem:
    def __init__(self, P: Matrix, A: Matrix, folding: Folding, weights: Sequence[Weight]) -> None:
        self._P, self._A, self._folding = P, A, folding
        self._inner = SchurSystem(*folding.problem, folding.weighted(weights).inner)
        self._weights: Sequence[Weight] = ()

    def describe(self) -> SystemRecord:
        return self._inner.describe()._replace(name="Schur complement with a Frobenius distance")

    def updated(self, P: Matrix, A: Matrix) -> Self | None:
        """The values decide which costs are regular."""
        if not (P.is_same(self._P) and A.is_same(self._A)):
            return None
        self._inner = self._inner.updated(*self._folding.problem[:2])
        return self

    def stabilised(self) -> Self:
        self._inner = self._inner.stabilised()
        return self

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        if weights is not self._weights:  # or only the regularisation is new
            self._weights, self._weighted = weights, self._folding.weighted(weights)
        inner, _, _, U, M_inverse = self._weighted
        self._inner.factor(inner, regularisation)
        if U.rows:
            no_f = np.zeros(self._folding.n + self._folding.m)
            responses = [self._along_U(no_f, U.transpose_times(unit)) for unit in np.eye(U.rows)]
            self._capacitance = lapack.dgetrf(M_inverse + np.transpose(responses))[:2]
            self._core = lapack.dgetrf(M_inverse)[:2]

    def solve(self, f: Vector, t: Vector) -> Vector:
        folding, U = self._folding, self._weighted.U
        if not U.rows:
            return folding.solve(f, t, self._weighted, self._inner)
        shares = lapack.dgetrs(*self._capacitance, self._along_U(f, t))[0]
        direction = folding.solve(f, t - U.transpose_times(shares), self._weighted, self._inner)
        # The shares are M U ds but for rounding, which only the first two equations may show.
        dz, ds = direction[folding.n :].reshape(2, -1)
        dz += U.transpose_times(shares - lapack.dgetrs(*self._core, U.times(ds))[0])
        return direction

    def _along_U(self, f: Vector, t: Vector) -> Vector:
        """U ds, for W0."""
        direction = self._folding.solve(f, t, self._weighted, self._inner)
        return self._weighted.U.times(direction[-self._folding.m :])
