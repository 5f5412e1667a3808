"""B'WB for a sparse B and a congruence W: one dense clique for each block of W."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.kkt.schur._schur import Gram, add_outer_products, apply_congruence
from cvxpy_nonsym.kkt.weights import Congruence, RankThreeUpdate
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import require_memory
from cvxpy_nonsym.linalg.rounding import NOISE

DENSE_SHARE = 0.25  # a column that fills this much of its block is multiplied as a dense matrix
BYTES_PER_ENTRY = 48  # its two ends, its value, and its share of the sparse system
PRODUCTS = 50  # of two matrices of a block's side, in an iteration
# Added to the diagonal, as a share: no fixed regularisation outweighs the rounding of 1 / mu.
DIAGONAL_SHIFT = 2 * NOISE
UPDATE_SIGNS = np.array([-1.0, -1.0, 1.0, 1.0, 1.0])


class Cliques:
    """`sign` B'WB, with B's columns numbered from `first_node`. It has `size` values.

    A *member* of a block's clique is a column that has entries in the block. The pattern of
    `members` lists their nodes, with a row for each block.
    """

    def __init__(self, B: Matrix, weight: Congruence, *, first_node: int, sign: int) -> None:
        (count, side, _), rows = weight.factors.shape, weight.block_rows
        by_columns = B.transposed()
        column, (block, place) = by_columns.row_indices(), np.divmod(by_columns.indices, rows)
        begins = np.ones(block.size + 1, bool)
        begins[1:-1] = (column[1:] != column[:-1]) | (block[1:] != block[:-1])
        bounds = begins.nonzero()[0]
        column, block, lengths = column[bounds[:-1]], block[bounds[:-1]], bounds[1:] - bounds[:-1]
        sizes = dense = np.bincount(block, minlength=count)
        if weight.gains is None:
            dense = np.bincount(block[lengths >= DENSE_SHARE * rows], minlength=count)
        self.size = int(sizes @ (sizes + 1)) // 2
        require_memory(
            BYTES_PER_ENTRY * self.size + 8 * rows * int(dense.max()),
            f"a semidefinite block's Schur complement, of order {sizes.max()},",
        )
        order, starts = np.lexsort((-lengths, block)), np.zeros(count + 1, np.intp)
        sizes.cumsum(out=starts[1:])
        self._matrices = Matrix(bounds, place, by_columns.data, rows).take_rows(order)
        self._gram, self._sign = Gram(self._matrices, side, starts, dense), sign
        widths = starts[1:].repeat(sizes) - np.arange(order.size)
        self._diagonal = widths.cumsum() - widths
        self._nodes = first_node + column[order]
        self.members = Matrix(starts, self._nodes, np.empty(order.size), first_node + B.columns)
        self.flops = float(sizes**2.0 @ sizes) + PRODUCTS * count * side**3

    def write_pattern(self, rows: Indices, columns: Indices) -> None:
        """The two nodes of each value, in one triangle. Cliques may share entries."""
        self._gram.write_pattern(self._nodes, rows, columns)

    def write_values(self, weight: Congruence, values: Vector) -> None:
        self._gram.write_values(weight.squares, weight.gains, values)
        if weight.update:
            self._add_update(values, weight.factors, weight.update)
        values[self._diagonal] *= 1 + DIAGONAL_SHIFT
        if self._sign < 0:
            np.negative(values, out=values)

    def _add_update(self, values: Vector, factors: Vector, update: RankThreeUpdate) -> None:
        """Take out what the update's coordinates gave to the products, and put in their images'."""
        coordinates = np.zeros((3, self._matrices.columns))
        coordinates[:2, update.diagonal], coordinates[2, -1] = update.basis.T, 1
        apply_congruence(factors, coordinates[:2, :-1], True)
        before = np.array([self._matrices.times(vector) for vector in coordinates])
        after = np.einsum("ij,jv->iv", update.core, before)
        add_outer_products(values, UPDATE_SIGNS, np.concatenate([before[:2], after]))
