"""B'WB for a sparse B and a congruence W: one dense clique for each block of W."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.kkt.schur._schur import Gram, add_outer_product, apply_congruence
from cvxpy_nonsym.kkt.weights import Congruence, RankThreeUpdate
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import require_memory

DENSE_SHARE = 0.25  # a column that fills this much of its block is multiplied as a dense matrix
BYTES_PER_ENTRY = 48  # its two ends, its value, and its share of the sparse system
PRODUCTS = 50  # of two matrices of a block's side, in an iteration


class Cliques:
    """`sign` B'WB, with B's columns numbered from `first_node`.

    A *member* of a block's clique is a column that has entries in the block.
    """

    def __init__(self, B: Matrix, weight: Congruence, *, first_node: int, sign: int) -> None:
        count, side, _ = weight.factors.shape
        block, place = np.divmod(B.row_indices().astype(np.intp), weight.block_rows)
        members, member, lengths = np.unique(
            block * B.columns + B.indices, return_inverse=True, return_counts=True
        )
        block, column = np.divmod(members, B.columns)
        sizes = np.bincount(block, minlength=count)
        dense = np.bincount(block[lengths >= DENSE_SHARE * weight.block_rows], minlength=count)
        require_memory(
            BYTES_PER_ENTRY * float((sizes * (sizes + 1) // 2).sum()),
            f"a semidefinite block's Schur complement, of order {sizes.max()},",
        )
        order, starts = np.lexsort((-lengths, block)), np.r_[0, sizes.cumsum()]
        data = sp.csr_array((B.data, (member, place)), (members.size, weight.block_rows))[order]
        self._matrices = Matrix.from_scipy(data[:, :-1] if weight.update else data)
        self._last_row = data[:, [-1]].toarray() if weight.update else np.empty(0)
        self._gram, self._sign = Gram(self._matrices, side, starts, dense), sign
        self._nodes = (first_node + column[order]).astype(np.intc)
        self._widths = np.repeat(starts[1:], sizes) - np.arange(members.size)
        self.flops = float((sizes.astype(float) ** 3).sum() + PRODUCTS * count * side**3)

    def entries(self) -> Indices:
        """The two nodes of each value, in one triangle. Cliques may share entries."""
        diagonal = self._widths.cumsum() - self._widths
        shift = np.repeat(diagonal - np.arange(self._nodes.size), self._widths)
        partners = self._nodes[np.arange(self._gram.size) - shift]
        return np.stack([np.repeat(self._nodes, self._widths), partners])

    def values(self, weight: Congruence) -> Vector:
        values = self._gram.values(weight.factors)
        if weight.update:
            self._add_update(values, weight.factors, weight.update)
        values *= self._sign
        return values

    def _add_update(self, values: Vector, factors: Vector, update: RankThreeUpdate) -> None:
        """Take out what the update's coordinates gave to the products, and put in their images'."""
        later, earlier = np.tril_indices(len(update.basis))
        basis = np.zeros((2, later.size))
        basis[:, later == earlier] = update.basis.T
        apply_congruence(factors, basis, True)
        before = np.column_stack([*map(self._matrices.times, basis), self._last_row])
        after = np.einsum("ij,vj->iv", update.core, before)
        for vector in before.T[:2]:
            add_outer_product(values, -1, vector.copy())
        for vector in after:
            add_outer_product(values, 1, vector.copy())
