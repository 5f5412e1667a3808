"""Quadratic costs on single entries of a semidefinite block, and their sum with its weight.

A Frobenius distance costs k_i k_j on entry ij, whatever the block's units. With K = diag(k) and
W X = T X T, the map X -> K X K + T X T is diagonal in the basis that diagonalises both K and T
(Toh, Tutuncu and Todd, 2007), so it is again a congruence, with gains.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.kkt.weights import Congruence, LowRank, Weight, by_form, spans
from cvxpy_nonsym.linalg.matrix import Matrix

SMALLEST_SIDE = 24  # below it, a dense factorisation over all the entries is as fast
SAME = 1e-9  # a relative difference between two costs that refinement removes at no charge
IRREGULAR_PER_SIDE = 2  # each entry that does not cost k_i k_j takes a solve of its own


class Block(NamedTuple):
    """Block `number` of the weight at `place`."""

    place: int
    number: int
    side: int
    rows: slice


class EntryCosts(NamedTuple):
    """The terms that put a cost on a variable which is an entry of a block by itself.

    Row `rows[i]` of a block is `pivots[i]` times the variable `columns[i]`, whose diagonal in P is
    `curvature[i]`. Each of `cone_rows` holds one such variable, and has a weight of low rank. Each
    of `equalities` ties one to a variable in `private`, which appears only there and on P's
    diagonal: it is a row whose slack is `slopes` times that variable, with the weight `stiffness`.
    """

    blocks: list[Block]
    rows: Indices
    columns: Indices
    pivots: Vector
    curvature: Vector
    cone_rows: Indices
    equalities: Indices
    private: Indices
    slopes: Vector
    stiffness: Vector


def large_blocks(P: Matrix, equalities: int, weights: Sequence[Weight]) -> list[Block]:
    """Those for which there are enough quadratic terms to cost most of the entries."""
    blocks, congruences = [], by_form(weights)[1]
    terms = P.data.size + sum(weight.rows for weight, _ in low_ranks(weights, equalities))
    for place, weight in congruences.items():
        (count, side, _), size = weight.factors.shape, weight.block_rows
        if side >= SMALLEST_SIDE and 2 * terms >= size and not weight.update:
            starts = spans(weights, equalities)[place].start + size * np.arange(count)
            blocks += [Block(place, k, side, slice(at, at + size)) for k, at in enumerate(starts)]
    return blocks


def find_costs(
    P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight], blocks: list[Block]
) -> EntryCosts:
    """A must hold no zeros. A variable that is an entry twice counts as the first."""
    lengths, starts = np.diff(A.indptr), A.indptr[:-1]
    rows = np.concatenate([np.arange(block.rows.start, block.rows.stop) for block in blocks])
    rows = rows[lengths[rows] == 1]
    columns, first = np.unique(A.indices[starts[rows]], return_index=True)
    rows, is_entry = rows[first], np.zeros(A.columns, bool)
    is_entry[columns] = True
    curvature = np.where(np.diff(P.indptr) == 1, P.to_scipy().diagonal(), 0)

    low_rank = np.zeros(A.rows, bool)
    for _, own in low_ranks(weights, equalities):
        low_rank[own] = True
    cone_rows = np.flatnonzero(low_rank & (lengths == 1))
    cone_rows = cone_rows[is_entry[A.indices[starts[cone_rows]]]]

    is_private = (np.bincount(A.indices, minlength=A.columns) == 1) & (curvature > 0) & ~is_entry
    pairs = np.flatnonzero(lengths[:equalities] == 2)
    entry_first = is_entry[A.indices[starts[pairs]]]
    entry, other = starts[pairs] + ~entry_first, starts[pairs] + entry_first
    tied = is_entry[A.indices[entry]] & is_private[A.indices[other]]
    private, slopes = A.indices[other[tied]], A.data[other[tied]]
    return EntryCosts(
        blocks, rows, columns, A.data[starts[rows]], curvature[columns], cone_rows,
        pairs[tied], private, slopes, curvature[private] / slopes**2,
    )  # fmt: skip


def low_ranks(weights: Sequence[Weight], equalities: int) -> list[tuple[LowRank, slice]]:
    found = []
    for weight, rows in zip(weights, spans(weights, equalities), strict=True):
        match weight:
            case LowRank():
                found.append((weight, rows))
    return found


def fit_products(costs: Vector, side: int) -> tuple[Vector, Vector]:
    """The k for which most of the packed costs are k_i k_j, and all those products."""
    later, earlier = np.tril_indices(side)
    logs = np.empty((side, side))
    logs[later, earlier] = logs[earlier, later] = np.log(np.where(costs > 0, costs, np.nan))
    reference = logs[np.argsort(np.isfinite(logs).sum(axis=1), kind="stable")[side // 2]]
    shape = _medians(logs - reference)
    level = _medians((logs - shape - shape[:, None]).reshape(1, -1))
    k = np.exp(shape + level / 2)
    return k, k[later] * k[earlier]


def _medians(values: Vector) -> Vector:
    """Of each row's numbers other than NaN, or 0 if it has none."""
    middles = np.isfinite(values).sum(axis=1) // 2
    return np.nan_to_num(np.sort(values, axis=1)[np.arange(len(values)), middles])


def with_costs(factor: Vector, k: Vector) -> Congruence:
    """The weight X -> K X K + T X T, for T = G'G. G's singular values keep T's small digits."""
    roots = np.sqrt(k)
    _, values, axes, failed = lapack.dgesdd(np.nan_to_num(factor / roots))
    if failed:
        _, values, axes, _ = lapack.dgesvd(np.nan_to_num(factor / roots))
    later, earlier = np.tril_indices(k.size)
    gains, axes = np.hypot(1, values[later] * values[earlier]), np.ascontiguousarray(axes)[None]
    return Congruence(axes * roots, axes / roots, gains=gains[None])
