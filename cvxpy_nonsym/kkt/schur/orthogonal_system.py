"""The reduced Newton equations by two dense QR factorisations, in which nothing is squared.

On a degenerate problem, or one without an interior, the condition number of A'WA passes 1e16 some
iterations before the end, while that of VA is only its root. With E the equalities' rows,

    R'R = P + A'WA   and   S'S = E (R'R)^-1 E' + G'UG

are found from the stacked factors of their terms. Refinement makes solves with R and S alone as
good as those that use Q (Bjorck, 1987).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.schur.matrix_inequalities import Reduced, ReducedSystem
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Weight, by_form, spans, weighted
from cvxpy_nonsym.linalg.memory import available_memory

MOST_ENTRIES, MOST_FLOPS = 2**25, 1e11  # a quarter of a gigabyte, and a few seconds an iteration
SLOWDOWN, FREE_FLOPS = 30, 1e9  # flops: times those of the large blocks, and besides
COPIES = 3  # of the stacked factors, at the peak
PANEL = 48  # columns of a block reflector
# Shares of the regularisation. Little is needed without squares, and less where R stays out of S.
COUPLED, UNCOUPLED = 1e-6, 1e-13


def is_affordable(reduced: Reduced, block_flops: float) -> bool:
    """Not if the problem is large, nor if it is mostly sparse."""
    n, m, equalities = reduced.A.columns, reduced.A.rows, reduced.equalities
    linked = sum(G.rows for G in reduced.links)
    shapes = [(m - equalities + 2 * n, n), (n + linked + equalities, equalities)]
    entries = sum(rows * columns for rows, columns in shapes)
    flops = sum(2 * rows * columns**2 for rows, columns in shapes)
    return (
        entries <= MOST_ENTRIES
        and flops <= min(MOST_FLOPS, SLOWDOWN * block_flops + FREE_FLOPS)
        and 8 * COPIES * entries < available_memory()
    )


class OrthogonalSystem(ReducedSystem):
    """Takes the place of a `CliqueSystem`. Stacks are held transposed, as LAPACK wants them."""

    def __init__(self, reduced: Reduced, weights: Sequence[Weight]) -> None:
        P, A, equalities, self._links = reduced
        self._E, self._C = (A.take_rows(rows) for rows in np.split(np.arange(A.rows), [equalities]))
        self._root_P = np.empty((A.columns, 0))
        if P.data.size:
            factor, order, rank, _ = lapack.dpstrf(P.to_scipy().toarray(), lower=True)
            self._root_P = np.tril(factor)[np.argsort(order), :rank]
        # R^-1 multiplies the rounding of E'dz, and off the large blocks little else may bound it.
        shares = np.ones(A.columns)
        own_rows = spans(weights, equalities)
        for rows in map(own_rows.__getitem__, by_form(weights)[1]):
            shares[A.indices[A.indptr[rows.start] : A.indptr[rows.stop]]] = COUPLED
        coupled = np.bincount(self._E.indices, minlength=A.columns) > 0
        self._variable_shares = np.where(coupled, shares, UNCOUPLED)
        self._equality_share = COUPLED if coupled.any() else UNCOUPLED

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        own = len(weights) - len(self._links)
        weights, link_weights = weights[:own], weights[own:]
        self._parts = list(zip(weights, spans(weights, 0), strict=True))
        scaled = self._C.to_scipy().T.toarray(order="C")
        for weight, rows in self._parts:
            weight.scale(scaled[:, rows])
        self._R = _triangle(
            [scaled, self._root_P], regularisation.variables * self._variable_shares
        )

        E = self._E.to_scipy().toarray()
        terms = [blas.dtrsm(1, self._R, E, side=1) if E.size else E]
        for G, weight in zip(self._links, link_weights, strict=True):
            terms.append(G.to_scipy().T.toarray(order="C"))
            weight.scale(terms[-1])
        self._S = _triangle(
            terms, np.full(len(E), regularisation.equalities * self._equality_share)
        )

    def solve(self, f: Vector, t: Vector) -> Vector:
        E, C = self._E, self._C
        dual, on_equalities, on_cones = np.split(f, [C.columns, C.columns + E.rows])
        dual = dual - C.transpose_times(t[E.rows :] - self._weighted(on_cones))
        y = _solve(self._S, E.times(_solve(self._R, dual)) - on_equalities)
        dx = _solve(self._R, dual - E.transpose_times(y))
        ds = on_cones - C.times(dx)
        return np.concatenate([dx, y, t[E.rows :] - self._weighted(ds), np.zeros(E.rows), ds])

    def _weighted(self, v: Vector) -> Vector:
        return np.concatenate([v[:0], *(weighted(weight, v[rows]) for weight, rows in self._parts)])


def _triangle(terms: Sequence[Vector], diagonal: Vector) -> Vector:
    """R, in an upper triangle, such that R'R is `diagonal` plus each term's MM'."""
    size = diagonal.size
    if not size:
        return np.empty((0, 0))
    stack = np.empty((size, sum(term.shape[1] for term in terms) + size))
    np.concatenate([*terms, np.diag(np.sqrt(diagonal))], axis=1, out=stack)
    factored = lapack.dgeqrt(min(PANEL, size), stack.T, overwrite_a=True)[0]
    return np.asfortranarray(factored[:size])


def _solve(R: Vector, v: Vector) -> Vector:
    """(R'R)^-1 v."""
    return blas.dtrsv(R, blas.dtrsv(R, v, trans=1)) if v.size else v
