"""The Schur complement on the core, as a product, and its preconditioner."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.kkt.iterative._complement import complement_times, congruence_diagonal
from cvxpy_nonsym.kkt.sparse_system import guard_pivots
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.ldl.analysis import lay_out, ordering_of
from cvxpy_nonsym.linalg.matrix import Matrix


class Complement(NamedTuple):
    """S = diag(`diagonal`) + T + T' - B'GB, which is never formed.

    The strict triangle T joins the core to itself, and B the interface nodes to the core. G is the
    inverse of the local part on the interface.
    """

    diagonal: Vector
    T: Matrix
    G: Matrix
    B: Matrix

    @property
    def entries(self) -> int:
        return self.diagonal.size + self.T.entries + self.G.entries + self.B.entries

    def times(self, x: Vector) -> Vector:
        return complement_times(*self, x)

    def rows(self, chosen: Indices) -> sp.coo_array:
        """These rows of S, less `diagonal`."""
        T, G, B = (matrix.to_scipy() for matrix in self[1:])
        return sp.coo_array(T[chosen] + T[:, chosen].T - sp.csr_array(B[:, chosen].T) @ G @ B)


class Preconditioner:
    """The diagonal of S, and the whole rows of the `kept` nodes, which have the other sign.

    Those are the dense rows and the equalities, each of which would swamp the diagonal. `pattern`
    must have values that cannot cancel.
    """

    def __init__(self, pattern: Complement, sign: float, kept: Mask) -> None:
        self._signs, self._is_kept, self._kept = (
            np.where(kept, -sign, sign),
            kept,
            kept.nonzero()[0],
        )
        self._ldl: Ldl | None = None
        if self._kept.size:
            rows, columns, _ = self._kept_entries(pattern)
            self._ordering = ordering_of(kept.size, rows, columns, kept)

    def costs_at_most(self, flops: float) -> bool:
        return not self._kept.size or self._ordering.costs_at_most(flops)

    @property
    def entries(self) -> int:
        return self._factor().structure.entries if self._kept.size else self._signs.size

    def factor(self, S: Complement, regularisation: Regularisation) -> None:
        self._diagonal = S.diagonal + self._signs * congruence_diagonal(S.G, S.B, 0)
        if self._kept.size:
            ldl, nodes = self._factor(), np.arange(self._signs.size, dtype=np.intc)
            rows, columns, values = self._kept_entries(S)
            ldl.clear()
            ldl.values[ldl.structure.positions(rows, columns)] = values
            ldl.values[ldl.structure.positions(nodes, nodes)] += np.where(
                self._is_kept, S.diagonal, self._diagonal
            )
            guard_pivots(ldl, regularisation)
            ldl.factor()

    def solve(self, residual: Vector) -> Vector:
        return self._ldl.solve(residual) if self._ldl else residual / self._diagonal

    def _factor(self) -> Ldl:
        self._ldl = self._ldl or Ldl(lay_out(self._ordering), self._signs)
        return self._ldl

    def _kept_entries(self, S: Complement) -> tuple[Indices, Indices, Vector]:
        entries = S.rows(self._kept)
        return self._kept[entries.row].astype(np.intc), entries.col.astype(np.intc), entries.data
