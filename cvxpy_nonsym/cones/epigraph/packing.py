"""Real symmetric and complex Hermitian matrices as real vectors with the same inner product."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Matrices, Vector


def adjoint(matrices: Matrices) -> Matrices:
    return matrices.conj().mT


def with_adjoint(matrices: Matrices) -> Matrices:
    return matrices + adjoint(matrices)


class Packing:
    """The real part as in `SemidefiniteCone`; if `hermitian`, then the imaginary part likewise,
    without its diagonal.

    Part p (real or imaginary) of the entry (i, j) is shares[i, j, p] times vector[places[i, j, p]].
    """

    def __init__(self, side: int, hermitian: bool = False) -> None:
        self.side, self.hermitian = side, hermitian
        j, i = np.tril_indices(side)
        strict = np.flatnonzero(hermitian & (i < j))
        self.i, self.j = np.r_[i, i[strict]], np.r_[j, j[strict]]
        part = np.repeat([0, 1], [i.size, strict.size])
        self.rows, self._factors = part.size, np.where(self.i == self.j, 1, np.sqrt(2))
        self._halves = self._factors / 2 * (np.where(part, -1j, 1) if hermitian else 1)
        self.identity = (self.i == self.j).astype(float)
        shape = side, side, 1 + hermitian
        self._entries = np.ravel_multi_index((self.i, self.j, part), shape)
        self.places, self.shares = np.zeros(shape, np.intp), np.zeros(shape)
        self.places[self.j, self.i, part] = self.places[self.i, self.j, part] = np.arange(part.size)
        self.shares[self.j, self.i, part] = (1 - 2 * part) / self._factors
        self.shares[self.i, self.j, part] = 1 / self._factors

    @staticmethod
    @lru_cache(maxsize=16)
    def of(side: int, hermitian: bool) -> Packing:
        return Packing(side, hermitian)

    def packed(self, matrices: Matrices) -> Vector:
        parts = np.ascontiguousarray(matrices, complex if self.hermitian else float).view(float)
        flat = parts.reshape(*matrices.shape[:-2], self.places.size)
        return flat.take(self._entries, axis=-1) * self._factors

    def matrices(self, packed: Vector) -> Matrices:
        parts = packed.take(self.places, axis=-1) * self.shares
        return (parts.view(complex) if self.hermitian else parts)[..., 0]

    def from_entries(self) -> sp.csr_array:
        """The map from the entries of R, or of [[R, -J], [J, R]], to the packed R + iJ.

        They come by columns, and only the Hermitian part counts.
        """
        i, j, part = np.indices(self.places.shape).reshape(3, -1)
        side = self.side * (1 + self.hermitian)
        entries = self.places.ravel(), i + part * self.side + j * side
        matrix = sp.csr_array((self.shares.ravel(), entries), (self.rows, side * side))
        matrix.eliminate_zeros()
        return matrix

    def real_form(self) -> sp.csr_array:
        """The map from the packed R + iJ to the packed [[R, -J], [J, R]], or from R to itself."""
        if not self.hermitian:
            return sp.eye_array(self.rows, format="csr")
        real = Packing(2 * self.side)
        (top, i), (left, j) = np.divmod(real.i, self.side), np.divmod(real.j, self.side)
        part = left - top
        values = (1 - 2 * part) * self.shares[i, j, part] * real._factors
        entries = np.arange(real.rows), self.places[i, j, part]
        return sp.csr_array((values, entries), (real.rows, self.rows))

    def transformed(self, Q: Matrices, packed: Vector) -> Vector:
        """Q P Q*."""
        return self.packed(Q @ self.matrices(packed) @ adjoint(Q))

    def congruence(self, Q: Matrices) -> Vector:
        """For each Q of a stack, the matrix of P -> Q P Q*. Each row packs a matrix of rank two."""
        pairs = np.stack([Q[:, self.i] * self._halves[:, None], Q[:, self.j]], axis=2)
        return self.packed(adjoint(pairs) @ pairs[:, :, ::-1])

    def columnwise(self, blocks: Matrices) -> Vector:
        """The matrix of the form sum_j p_j* blocks[j] p_j in the columns p_j, for each stack."""
        if self.hermitian:
            real, imaginary = blocks.real, blocks.imag
            blocks = np.block([[real, -imaginary], [imaginary, real]])
        (places, shares), size = self._column_pairs, self.rows**2
        places = places + size * np.arange(len(blocks))[:, None]
        sums = np.bincount(places.ravel(), (blocks * shares).ravel(), len(blocks) * size)
        return np.asarray(sums, float).reshape(-1, self.rows, self.rows)

    @cached_property
    def _column_pairs(self) -> tuple[Indices, Vector]:
        places = self.places.transpose(1, 2, 0).reshape(self.side, -1, 1)
        shares = self.shares.transpose(1, 2, 0).reshape(self.side, -1, 1)
        return (places * self.rows + places.mT).ravel(), shares * shares.mT
