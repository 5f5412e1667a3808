"""The Newton equations as one sparse, regularised, quasi-definite matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.kkt._scaled import ScaledKkt
from cvxpy_nonsym.kkt._terms import OtherTerms
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import SparseWeight, Weight
from cvxpy_nonsym.linalg.ldl._extended import ExtendedLdl
from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.ldl.analysis import analyse
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import require_memory
from cvxpy_nonsym.result import SystemRecord

# Times the regularisation: a pivot below the first has lost its digits, and becomes the second.
SMALLEST_PIVOT, REPAIRED_PIVOT = 1e-5, 20.0
BYTES_PER_TERM = 32  # while the pattern is analysed

NO_ENTRIES = np.empty(0, np.intc), np.empty(0, np.intc)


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
        self._kkt = ScaledKkt(A, equalities, [weight.blocks.shape[:2] for weight in weights])
        self._others = others = OtherTerms(P, A.rows, equalities, weights, extra[0].size)
        scaled = self._kkt.terms
        require_memory(BYTES_PER_TERM * (scaled + others.count), "the Newton matrix")
        self.updated(P, A)
        rows, columns, waits = self._pattern(extra)
        structure = analyse(others.size, rows, columns, waits)
        positions = structure.positions(rows, columns)
        del rows, columns
        self._regularisation = Regularisation(1, 1)
        self._ldl = Ldl(structure, others.diagonal, SMALLEST_PIVOT, REPAIRED_PIVOT)
        self._kkt.attach(self._ldl, positions, others.diagonal, others.coupling)
        others.attach(self._ldl, positions[scaled:])

    def _pattern(self, extra: tuple[Indices, Indices]) -> tuple[Indices, Indices, Mask]:
        """The two nodes of each term, and which nodes have nothing on their diagonal."""
        scaled = self._kkt.terms
        rows, columns = np.empty((2, scaled + self._others.count), np.intc)
        self._kkt.write_pattern(self._A, rows, columns)
        waits = self._others.write_pattern(self._P, extra, rows[scaled:], columns[scaled:])
        return rows, columns, waits

    def describe(self) -> SystemRecord:
        structure = self._ldl.structure
        return SystemRecord("sparse LDL'", structure.size, structure.entries, structure.flops())

    def updated(self, P: Matrix, A: Matrix) -> Self:
        self._P, self._A = P, A
        self._kkt.extended = None
        return self

    def extend_precision(self, most_flops: float) -> bool:
        """Factor in twice the precision from now on, if that is so little work; say whether."""
        structure = self._ldl.structure
        if structure.flops() > most_flops:
            self._kkt.extended = None
        elif not self._kkt.extended:
            pattern = self._pattern(NO_ENTRIES)[:2]
            self._kkt.extended = ExtendedLdl(structure, *pattern, self._others.diagonal)
        return self._kkt.extended is not None

    def stabilised(self) -> Self:
        return self

    def factor(
        self, weights: Sequence[Weight], regularisation: Regularisation, extra: Vector | None = None
    ) -> None:
        if regularisation != self._regularisation:
            self._regularisation = regularisation
            self._others.regularise(*regularisation)
            self._ldl.smallest_pivot = SMALLEST_PIVOT * min(regularisation)
            self._ldl.repaired_pivot = REPAIRED_PIVOT * max(regularisation)
        self._kkt.assemble(self._A, weights)
        self._others.add(self._P, weights, extra)
        if self._kkt.extended:
            self._kkt.extended.factor(self._ldl.values, min(regularisation))
        else:
            self._ldl.factor()

    def solve(self, f: Vector, t: Vector) -> Vector:
        return self._kkt.solve(f, t)
