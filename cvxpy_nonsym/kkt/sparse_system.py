"""The Newton equations as one sparse, regularised, quasi-definite matrix."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Self, cast

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.kkt._scaled import ScaledKkt, add_at
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import SparseWeight, Weight
from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.ldl.analysis import analyse
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import require_memory

# Times the regularisation: a pivot below the first has lost its digits, and becomes the second.
SMALLEST_PIVOT, REPAIRED_PIVOT = 1e-5, 20.0
BYTES_PER_TERM = 32  # while the pattern is analysed

NO_ENTRIES = np.empty(0, np.intc), np.empty(0, np.intc)
NO_COUPLING = Matrix.zeros(0, 0), np.empty(0)


class SparseSystem:
    """Analysed once for the pattern of P and A and the forms of `weights`; factored many times.

    `extra` lists (row, column) entries, in one triangle, whose values come with each `factor`.
    They are numbered as the variables and then the equalities, and must keep the matrix
    quasi-definite.
    """

    def __init__(
        self,
        P: Matrix,
        A: Matrix,
        equalities: int,
        weights: Sequence[SparseWeight],
        extra: tuple[Indices, Indices] = NO_ENTRIES,
    ) -> None:
        n, m, self._equalities = A.columns, A.rows, equalities
        self._kkt = ScaledKkt(A, equalities, [weight.blocks.shape[:2] for weight in weights])
        self._coupling, coupling_signs = _coupling_pattern(weights, equalities, m)
        size = n + m + coupling_signs.size
        P_rows = P.row_indices()
        self._upper = (P.indices >= P_rows).nonzero()[0]
        nodes = np.arange(size, dtype=np.intc)
        groups = [
            (nodes, nodes),
            (P_rows[self._upper], P.indices[self._upper]),
            (n + m + self._coupling.row_indices(), n + self._coupling.indices),
            extra,
        ]
        ends = list(accumulate((rows.size for rows, _ in groups), initial=self._kkt.terms))
        require_memory(BYTES_PER_TERM * ends[-1], "the Newton matrix")
        rows, columns = np.empty((2, ends[-1]), np.intc)
        self._kkt.write_pattern(A, rows, columns)
        for (own_rows, own_columns), (start, end) in zip(groups, pairwise(ends), strict=True):
            rows[start:end], columns[start:end] = own_rows, own_columns

        waits = nodes < n + equalities
        for own_rows, own_columns in groups[1], extra:
            waits[own_rows[own_rows == own_columns]] = False
        structure = analyse(size, rows, columns, waits)
        positions = structure.positions(rows, columns)
        scaled_at, diagonal_at, self._P_at, self._coupling_at, self._extra_at = (
            positions[start:end] for start, end in pairwise([0, *ends])
        )
        del rows, columns
        self._diagonal = np.concatenate([np.ones(n), np.full(m, -1.0), coupling_signs])
        self._regularisation = Regularisation(1, 1)
        self.ldl = Ldl(structure, self._diagonal, SMALLEST_PIVOT, REPAIRED_PIVOT)
        self._kkt.attach(self.ldl, scaled_at, diagonal_at, self._diagonal)
        self.updated(P, A)

    def updated(self, P: Matrix, A: Matrix) -> Self:
        self._A, self._P_upper = A, P.data[self._upper]
        return self

    def stabilised(self) -> Self:
        return self

    def _regularise(self, regularisation: Regularisation) -> None:
        if regularisation != self._regularisation:
            variables, equalities = self._regularisation = regularisation
            n = self._A.columns
            self._diagonal[:n], self._diagonal[n : n + self._equalities] = variables, -equalities
            self.ldl.smallest_pivot = SMALLEST_PIVOT * min(regularisation)
            self.ldl.repaired_pivot = REPAIRED_PIVOT * max(regularisation)

    def factor(
        self, weights: Sequence[Weight], regularisation: Regularisation, extra: Vector | None = None
    ) -> None:
        self._regularise(regularisation)
        forms = cast("Sequence[SparseWeight]", weights)
        self._kkt.assemble(self._A, [np.ascontiguousarray(weight.blocks) for weight in forms])
        values = self.ldl.values
        if self._P_upper.size:
            add_at(values, self._P_at, self._P_upper)
        if self._coupling.rows:
            parts = [vectors for weight in forms for _, vectors, _ in weight.couplings]
            self._coupling = self._coupling.with_data(-np.concatenate(parts))
            add_at(values, self._coupling_at, self._coupling.data)
        if extra is not None:
            add_at(values, self._extra_at, extra)
        self.ldl.factor()

    def solve(self, f: Vector, t: Vector) -> Vector:
        return self._kkt.solve(self._coupling, f, t)


def _coupling_pattern(weights: Sequence[SparseWeight], row: int, m: int) -> tuple[Matrix, Vector]:
    """One row for each low-rank vector, over its block's rows of A; and its pivot's sign."""
    if not any(weight.couplings for weight in weights):
        return NO_COUPLING
    lengths, indices, signs = [np.zeros(1, np.intp)], [np.empty(0, np.intc)], [np.empty(0)]
    for weight in weights:
        for starts, _, sign in weight.couplings:
            lengths.append(np.diff(starts))
            indices.append(np.arange(row, row + weight.rows, dtype=np.intc))
            signs.append(np.full(starts.size - 1, sign))
        row += weight.rows
    columns = np.concatenate(indices)
    pattern = Matrix(np.concatenate(lengths).cumsum(), columns, np.zeros(columns.size), m)
    return pattern, np.concatenate(signs)
