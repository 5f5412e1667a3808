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
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.kkt.schur.matrix_inequalities import Reduced
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Weight, by_form, spans, weighted
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import available_memory

MOST_ENTRIES, MOST_FLOPS = 2**25, 1e11  # a quarter of a gigabyte, and a few seconds an iteration
SLOWDOWN, FREE_FLOPS = 30, 1e9  # flops: times those of the large blocks, and besides
COPIES = 3  # of the stacked factors, at the peak
PANEL, UPDATE_PANEL = 48, 16  # columns of a block reflector
# Shares of the regularisation. Little is needed without squares, and less where R stays out of S.
COUPLED, UNCOUPLED = 1e-6, 1e-13
# Nothing else bounds the rounding along a null vector, and one of its unknowns may as well be zero.
DEPENDENT = 1e8
NULL = 1e-12  # the most that unit columns may make of a null vector, for its length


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


class OrthogonalSystem:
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
        self._equality_shares = np.full(equalities, COUPLED if coupled.any() else UNCOUPLED)
        self._variable_shares[_dependent([A, P])] = DEPENDENT
        if equalities:
            self._equality_shares[_dependent([self._E.transposed(), *self._links])] = DEPENDENT
        self._dense_E = _transposed_stack([self._E], A.columns)
        self._weights: Sequence[Weight] = ()

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        if weights is not self._weights:  # or only the regularisation is new
            self._factor_weighted_terms(weights)
        self._R = _with_diagonal(self._R0, regularisation.variables * self._variable_shares)
        self._S = _with_diagonal(self._S0, regularisation.equalities * self._equality_shares)
        if self._dense_E.size:
            self._S = _with_rows(self._S, blas.dtrsm(1, self._R, self._dense_E, trans_a=1), 0)

    def _factor_weighted_terms(self, weights: Sequence[Weight]) -> None:
        """R without its regularisation, and S without that and E."""
        own = len(weights) - len(self._links)
        self._weights, self._parts = (
            weights,
            list(zip(weights[:own], spans(weights[:own], 0), strict=True)),
        )
        stack = _transposed_stack([self._C], self._C.columns, self._root_P.shape[1])
        stack[:, self._C.rows :] = self._root_P
        for weight, rows in self._parts:
            weight.scale(stack[:, rows])
        self._R0 = _triangle(stack)
        stack = _transposed_stack(self._links, self._E.rows)
        for weight, rows in zip(weights[own:], spans(weights[own:], 0), strict=True):
            weight.scale(stack[:, rows])
        self._S0 = _triangle(stack)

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


def _dependent(matrices: Sequence[Matrix]) -> Indices:
    """Columns of the stacked matrices that the others span.

    Pivoted Cholesky names them. It sees only half the digits, so their null vectors are checked.
    """
    M = sp.vstack([matrix.to_scipy() for matrix in matrices], format="csr")
    if not M.shape[1]:
        return np.empty(0, np.intp)
    products = (M.T @ M).toarray()
    lengths = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    R, order, rank, _ = lapack.dpstrf(products / lengths / lengths[:, None])
    spanning, spanned = order[:rank] - 1, order[rank:] - 1
    null = np.zeros((lengths.size, spanned.size))
    null[spanned] = np.eye(spanned.size)
    if rank and spanned.size:
        null[spanning] = blas.dtrsm(-1, R[:rank, :rank], R[:rank, rank:])
    misses = np.linalg.norm(M @ (null / lengths[:, None]), axis=0)
    return spanned[misses <= NULL * np.linalg.norm(null, axis=0)]


def _transposed_stack(matrices: Sequence[Matrix], size: int, spare: int = 0) -> Vector:
    """The matrices' transposes side by side, and then spare columns of zeros."""
    stack, first = np.zeros((size, sum(M.rows for M in matrices) + spare)), 0
    for M in matrices:
        stack[M.indices, first + M.row_indices()] = M.data
        first += M.rows
    return stack


def _triangle(stack: Vector) -> Vector:
    """R, in an upper triangle, such that R'R = MM' for the M in `stack`, which is overwritten."""
    R, rank = np.zeros((len(stack), len(stack)), order="F"), min(stack.shape)
    if rank:
        R[:rank] = lapack.dgeqrt(min(PANEL, rank), stack.T, overwrite_a=True)[0][:rank]
    return R


def _with_rows(R: Vector, rows: Vector, triangular: int) -> Vector:
    """The triangle for R'R + rows'rows, of which the last so many form a triangle themselves."""
    return lapack.dtpqrt(triangular, min(UPDATE_PANEL, len(R)), R, rows, overwrite_b=True)[0]


def _with_diagonal(R: Vector, diagonal: Vector) -> Vector:
    return _with_rows(R, np.diag(np.sqrt(diagonal)).T, len(R)) if len(R) else R


def _solve(R: Vector, v: Vector) -> Vector:
    """(R'R)^-1 v."""
    return blas.dtrsv(R, blas.dtrsv(R, v, trans=1)) if v.size else v
