"""The forms in which a batch of cones hands over its block of the scaling matrix W."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.kkt.schur._schur import Squares, apply_congruence


class Blocks(NamedTuple):
    """W = V'V on each block; `factors` holds every V, with shape (count, size, size)."""

    factors: Vector

    @property
    def blocks(self) -> Vector:
        return self.factors

    @property
    def rows(self) -> int:
        return self.factors.shape[0] * self.factors.shape[1]

    def scale(self, vectors: Vector, *, adjoint: bool = False) -> None:
        """Multiply each row of `vectors` by V or V', in place."""
        blocks = vectors.reshape(len(vectors), *self.factors.shape[:2])
        formula = "kji,vkj->vki" if adjoint else "kij,vkj->vki"
        vectors[:] = np.einsum(formula, self.factors, blocks).reshape(vectors.shape)


class LowRank(NamedTuple):
    """W^-1 = D^-1 (I + aa' - bb') D^-1 on each block, with |b| < 1.

    Block k has the rows starts[k]..starts[k + 1] of D = `diagonal`, a = `grow` and b = `shrink`.
    """

    starts: Indices
    diagonal: Vector
    grow: Vector
    shrink: Vector

    @property
    def blocks(self) -> Vector:
        return self.diagonal.reshape(-1, 1, 1)

    @property
    def rows(self) -> int:
        return self.diagonal.size

    def scale(self, vectors: Vector, *, adjoint: bool = False) -> None:
        """Multiply each row of `vectors` by V or V', in place.

        V = (I - cc')^(-1/2) (I + aa')^(-1/2) D, with c = (I + aa')^(-1/2) b, has V'V = W.
        """
        c = self.shrink.copy()
        self._divide_by_root(c, 1, self.grow)
        if adjoint:
            self._divide_by_root(vectors, -1, c)
            self._divide_by_root(vectors, 1, self.grow)
            vectors *= self.diagonal
        else:
            vectors *= self.diagonal
            self._divide_by_root(vectors, 1, self.grow)
            self._divide_by_root(vectors, -1, c)

    def _divide_by_root(self, vectors: Vector, sign: int, u: Vector) -> None:
        """Apply (I + sign uu')^(-1/2) on each block."""
        root = np.sqrt(1 + sign * np.add.reduceat(u * u, self.starts[:-1]))
        shares = np.add.reduceat(vectors * u, self.starts[:-1], axis=-1) / (root * (1 + root))
        vectors -= sign * u * np.repeat(shares, np.diff(self.starts), axis=-1)


class RankThreeUpdate(NamedTuple):
    """A map of a matrix and one more number that changes only three of their coordinates.

    Those are the components of the matrix's diagonal along the two orthonormal columns of `basis`,
    and the number. They are multiplied by `core`; `inverse_core` is its inverse transposed.
    """

    basis: Vector
    core: Vector
    inverse_core: Vector

    @property
    def diagonal(self) -> Indices:
        """Where the packed matrix has its diagonal."""
        return np.arange(1, len(self.basis) + 1).cumsum() - 1

    def apply(self, vectors: Vector, *, adjoint: bool) -> None:
        diagonal = self.diagonal
        before = np.column_stack([vectors[:, diagonal] @ self.basis, vectors[:, -1]])
        after = before @ (self.core if adjoint else self.core.T)
        vectors[:, diagonal] += (after - before)[:, :2] @ self.basis.T
        vectors[:, -1] = after[:, 2]


@dataclass
class Congruence:
    """W = V'V on each block, where V maps a packed symmetric matrix X to G X G'.

    `factors` holds every G and `inverses` every G^-T, with shape (count, side, side). With an
    `update` there is one block, which has one more row, and V ends with the update. Or else V
    may end by multiplying the packed entries by `gains`, which has a row for each block.
    """

    factors: Vector
    inverses: Vector
    update: RankThreeUpdate | None = None
    gains: Vector | None = None

    @cached_property
    def squares(self) -> Squares:
        return Squares(self.factors, self.inverses)

    @property
    def matrix_rows(self) -> int:
        side = self.factors.shape[1]
        return side * (side + 1) // 2

    @property
    def block_rows(self) -> int:
        return self.matrix_rows + (self.update is not None)

    @cached_property
    def rows(self) -> int:
        return len(self.factors) * self.block_rows

    def scale(self, vectors: Vector, *, adjoint: bool = False) -> None:
        """Multiply each row of `vectors` by V or V', in place."""
        if adjoint:
            self._finish(vectors, adjoint=True)
        apply_congruence(self.factors, vectors[:, :-1] if self.update else vectors, adjoint)
        if not adjoint:
            self._finish(vectors, adjoint=False)

    def _finish(self, vectors: Vector, *, adjoint: bool) -> None:
        if self.update:
            self.update.apply(vectors, adjoint=adjoint)
        elif self.gains is not None:
            vectors *= self.gains.ravel()

    def times(self, v: Vector) -> Vector:
        """Wv."""
        plain = self.update is None and self.gains is None
        return self.squares.times(v) if plain else weighted(self, v)

    def inverse(self) -> Congruence:
        """The weight W^-1."""
        update = self.update and RankThreeUpdate(
            self.update.basis, self.update.inverse_core, self.update.core
        )
        gains = None if self.gains is None else 1 / self.gains
        return Congruence(self.inverses, self.factors, update, gains)

    def only(self, blocks: Mask) -> Congruence:
        if blocks.all():
            return self
        gains = None if self.gains is None else self.gains[blocks]
        return Congruence(self.factors[blocks], self.inverses[blocks], None, gains)


# A sparse matrix can hold the first two, as square `blocks` and couplings of low rank.
SparseWeight: TypeAlias = Blocks | LowRank
Weight: TypeAlias = SparseWeight | Congruence


def by_form(weights: Sequence[Weight]) -> tuple[list[SparseWeight], dict[int, Congruence]]:
    """The weights that a sparse matrix can hold, and the others by their places in the list."""
    sparse: list[SparseWeight] = []
    congruences = {}
    for place, weight in enumerate(weights):
        match weight:
            case Congruence():
                congruences[place] = weight
            case _:
                sparse.append(weight)
    return sparse, congruences


def weighted(weight: Weight, v: Vector) -> Vector:
    """Wv, as V'(Vv): the product of the two factors would lose W's small eigenvalues."""
    image = v.copy()
    weight.scale(image[None])
    weight.scale(image[None], adjoint=True)
    return image


def side_by_side(congruences: Sequence[Congruence], v: Vector) -> Vector:
    """Wv, for the W with these diagonal blocks."""
    product, start = np.empty(v.size), 0
    for weight in congruences:
        rows = slice(start, start := start + weight.rows)
        product[rows] = weight.times(v[rows])
    return product


def spans(weights: Sequence[Weight], first: int) -> list[slice]:
    """Each weight's rows, if they follow one another from the row `first`."""
    ends = accumulate((weight.rows for weight in weights), initial=first)
    return [slice(*pair) for pair in pairwise(ends)]
