"""The Newton equations as one dense matrix, for weights of any form.

Some weights may be eliminated together with the variables that their rows own. A row owns a
variable that has no other entry in those rows and none in P. That part of dx then follows from ds,
and their dz is h + Gy, where y is dz on all the rows that own nothing. What is left is

    P dx + B'y = f,   B dx - G'W^-1 G y + ds = g,   and y + W ds = t on the other cones.

A cone whose rows G does not touch adds B'WB to P. The others stay, with their rows times V.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Weight, spans, weighted
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import require_memory
from cvxpy_nonsym.records import SystemRecord

COPIES = 3  # of the dense matrices, at the peak
ENTRIES_AT_ONCE = 2**17  # of the vectors that a weight scales, so that its work stays in the cache


class Layout:
    """The reduced equations when the weights at the places `eliminated` are.

    B has a row and G a column for each row of A; those of the owners are empty.
    """

    def __init__(
        self,
        P: Matrix,
        A: Matrix,
        equalities: int,
        weights: Sequence[Weight],
        eliminated: list[int],
    ) -> None:
        whole, self.eliminated = A.to_scipy().copy(), eliminated
        whole.eliminate_zeros()
        self.given = P, A
        self.spans, inside = spans(weights, equalities), np.zeros(A.rows)
        for k in eliminated:
            inside[self.spans[k]] = 1
        terms = whole.tocoo()
        alone = np.bincount(terms.col, inside[terms.row], A.columns) == 1
        fit = (alone & (np.diff(P.indptr) == 0))[terms.col] & (inside[terms.row] > 0)
        self.owners, first = np.unique(terms.row[fit], return_index=True)
        self.owned, self.pivots = terms.col[fit][first], terms.data[fit][first]
        self.free = np.setdiff1d(np.arange(A.columns), self.owned)

        others = np.ones(A.rows)
        others[self.owners] = 0
        self.C = sp.diags_array(others) @ whole[:, self.owned] @ sp.diags_array(1 / self.pivots)
        elimination = sp.diags_array(others) - self.C @ sp.eye_array(A.rows).tocsr()[self.owners]
        self.beside = whole[self.owners][:, self.free]
        self.B = sp.csr_array(elimination @ whole[:, self.free])
        self.G = sp.csr_array(sp.diags_array(inside) @ elimination.T)
        self.P = P.to_scipy()[self.free][:, self.free]

        touched = np.bincount(self.G.indices, minlength=A.rows) > 0
        kept = [k for k in range(len(weights)) if k not in eliminated]
        self.coupled = [k for k in kept if touched[self.spans[k]].any()]
        self.uncoupled = [k for k in kept if k not in self.coupled]
        exact = np.r_[:equalities, np.flatnonzero(inside * others)]
        self.exact, self.linked = exact.size, np.r_[exact, *(self.spans[k] for k in self.coupled)]

        n, linked = self.free.size, self.linked.size
        shapes = [(n + linked, n + linked), (int(inside.sum()), linked)]
        shapes += [(weights[k].rows, self.columns(k).size) for k in self.uncoupled]
        self.entries = sum(rows * columns for rows, columns in shapes)
        self.flops = sum(rows * columns**2 for rows, columns in shapes)

    def columns(self, k: int) -> Indices:
        """Those of B that the weight at this place touches."""
        return np.unique(self.B[self.spans[k]].indices)


class DenseSystem:
    def __init__(self, layout: Layout) -> None:
        require_memory(8 * COPIES * layout.entries, "the Newton matrix")
        self._layout, n, B, G = layout, layout.free.size, layout.B, layout.G
        self._B, self._G, self._C, self._beside = (
            Matrix.from_scipy(sp.csr_array(M)) for M in (B, G, layout.C, layout.beside)
        )
        self._linked_B = B[layout.linked].T.tocsr()
        self._links = [G[layout.spans[k]][:, layout.linked].T.tocsr() for k in layout.eliminated]
        self._cliques = [
            (k, columns := layout.columns(k), B[layout.spans[k]][:, columns].T.tocsr())
            for k in layout.uncoupled
        ]
        self._size = n + layout.linked.size

    def describe(self) -> SystemRecord:
        return SystemRecord("dense", self._size, self._layout.entries, self._layout.flops)

    def updated(self, P: Matrix, A: Matrix) -> Self | None:
        """The reduction depends on the values."""
        return self if all(map(Matrix.is_same, (P, A), self._layout.given)) else None

    def stabilised(self) -> Self:
        return self

    def factor(self, weights: Sequence[Any], regularisation: Regularisation) -> None:
        layout, n = self._layout, self._layout.free.size
        self._weights, self._inverses = weights, [weights[k].inverse() for k in layout.eliminated]
        coupled = [weights[k] for k in layout.coupled]
        self._coupled = list(zip(coupled, spans(coupled, layout.exact), strict=True))

        K = np.zeros((self._size, self._size))
        K[:n, :n] = layout.P.toarray()
        for k, columns, transposed in self._cliques:
            scaled = _scaled(weights[k], transposed.toarray())
            K[np.ix_(columns, columns)] += scaled @ scaled.T
        K[:n, n:] = self._scale_coupled(self._linked_B.toarray())
        for inverse, transposed in zip(self._inverses, self._links, strict=True):
            scaled = _scaled(inverse, self._scale_coupled(transposed.T.toarray()).T)
            K[n:, n:] -= scaled @ scaled.T
        sizes = n, layout.exact, layout.linked.size - layout.exact
        K.flat[:: self._size + 1] += np.repeat(
            [regularisation.variables, -regularisation.equalities, -1], sizes
        )
        work, _ = lapack.dsytrf_lwork(self._size, lower=True)
        self._factor = lapack.dsytrf(K.T, lower=True, lwork=int(work) or 1, overwrite_a=True)[:2]

    def _scale_coupled(self, vectors: Vector, *, adjoint: bool = False) -> Vector:
        """Each row of `vectors` runs over the linked rows."""
        for weight, rows in self._coupled:
            vectors[:, rows] = _scaled(weight, vectors[:, rows], adjoint)
        return vectors

    def solve(self, f: Vector, t: Vector) -> Vector:
        layout, m = self._layout, t.size
        n, owners, own = f.size - m, layout.owners, layout.spans
        direction = np.zeros(n + 2 * m)
        dx, dz, ds = np.split(direction, [n, n + m])
        dual, g = f[:n], f[n:].copy()
        h = np.zeros(m)
        h[owners] = dual[layout.owned] / layout.pivots
        g -= self._C.times(g[owners])

        def fill_eliminated(y: Vector) -> None:
            dz[:] = h + self._G.times(y)
            for k, inverse in zip(layout.eliminated, self._inverses, strict=True):
                ds[own[k]] = weighted(inverse, t[own[k]] - dz[own[k]])

        y = np.zeros(m)  # what it is when the unknowns of the dense matrix are zero
        for k in layout.coupled:
            y[own[k]] = t[own[k]]
        for k in layout.uncoupled:
            y[own[k]] = t[own[k]] - weighted(self._weights[k], g[own[k]])
        fill_eliminated(y)
        first = dual[layout.free] - self._beside.transpose_times(h[owners])
        second = (g - self._G.transpose_times(ds))[None, layout.linked]
        right = np.r_[first - self._B.transpose_times(y), self._scale_coupled(second)[0]]
        solution = lapack.dsytrs(*self._factor, right, lower=True)[0] if right.size else right
        free, scaled = np.split(solution, [first.size])

        y[layout.linked] += self._scale_coupled(scaled[None], adjoint=True)[0]
        fill_eliminated(y)
        dz[layout.linked] = y[layout.linked]
        dx[layout.free] = free
        dx[layout.owned] = (f[n:][owners] - ds[owners] - self._beside.times(free)) / layout.pivots
        slack = g - self._B.times(free) - self._G.transpose_times(ds)
        for k in layout.coupled + layout.uncoupled:
            ds[own[k]] = slack[own[k]]
            dz[own[k]] = t[own[k]] - weighted(self._weights[k], slack[own[k]])
        return direction


def _scaled(weight: Weight, vectors: Vector, adjoint: bool = False) -> Vector:
    """Each row times V or V'; `vectors` may be overwritten."""
    vectors, count = np.ascontiguousarray(vectors), max(ENTRIES_AT_ONCE // weight.rows, 32)
    for start in range(0, len(vectors), count):
        weight.scale(vectors[start : start + count], adjoint=adjoint)
    return vectors
