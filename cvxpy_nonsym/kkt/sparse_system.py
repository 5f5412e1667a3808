"""The Newton equations as one sparse, regularised, quasi-definite matrix; and its factorisation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.kkt._scaled import ScaledKkt
from cvxpy_nonsym.kkt._terms import OtherTerms
from cvxpy_nonsym.kkt.system import Regularisation, Solve
from cvxpy_nonsym.kkt.weights import SparseWeight, Weight
from cvxpy_nonsym.linalg.ldl._extended import ExtendedLdl
from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.ldl._ordering import QuotientGraph
from cvxpy_nonsym.linalg.ldl.analysis import lay_out, ordering_of
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import require_memory
from cvxpy_nonsym.records import SystemRecord

# Times the regularisation: a pivot below the first has lost its digits, and becomes the second.
SMALLEST_PIVOT, REPAIRED_PIVOT = 1e-5, 20.0
BYTES_PER_TERM = 32  # while the pattern is analysed
MODEST_FLOPS = 4000  # for each term: a factor of no more work is not worth avoiding

NO_ENTRIES = np.empty(0, np.intc), np.empty(0, np.intc)


class Pattern(NamedTuple):
    """The two nodes of each term, and which nodes have nothing on their diagonal."""

    size: int
    rows: Indices
    columns: Indices
    waits: Mask


class Storage(NamedTuple):
    """A factor, and where among its values each term of the pattern is added."""

    ldl: Ldl
    positions: Indices


class NewtonMatrix:
    """For the pattern of P and A and the forms of `weights`; `P` and `A` may get other values.

    Its nodes are the variables, A's rows and the couplings of low rank. `extra` lists (row, column)
    entries, in one triangle, whose values come with each `assemble`. They are numbered as the
    variables and then the equalities, and must keep the matrix quasi-definite.
    """

    def __init__(
        self,
        P: Matrix,
        A: Matrix,
        equalities: int,
        weights: Sequence[SparseWeight],
        extra: tuple[Indices, Indices] = NO_ENTRIES,
    ) -> None:
        self.P, self.A, self._equalities, self._extra = P, A, equalities, extra
        self._segments = [weight.blocks.shape[:2] for weight in weights]
        self._kkt = ScaledKkt(A, equalities, self._segments)
        # By the factor in the last storage, or by a function that works in place in its order.
        self.solve = self._kkt.solve
        self._others = OtherTerms(P, A, equalities, weights, extra[0].size)
        self._terms = self._kkt.terms + self._others.count
        require_memory(BYTES_PER_TERM * self._terms, "the Newton matrix")
        self.modest_flops = MODEST_FLOPS * self._terms
        self._storage: Storage | None = None
        self._regularisation: Regularisation | None = None  # that the storage has

    @property
    def signs(self) -> Vector:
        """Of the pivots."""
        return np.sign(self._others.diagonal)

    @cached_property
    def pattern(self) -> Pattern:
        scaled = self._kkt.terms
        rows, columns = np.empty((2, self._terms), np.intc)
        self._kkt.write_pattern(self.A, rows, columns)
        waits = self._others.write_pattern(self.P, self._extra, rows[scaled:], columns[scaled:])
        return Pattern(self._others.size, rows, columns, waits)

    @cached_property
    def ordering(self) -> QuotientGraph:
        return ordering_of(*self.pattern)

    def forget_analysis(self) -> None:
        """Free the pattern and its ordering. Without extra entries they can be found again."""
        del self.pattern, self.ordering
        self._extra = NO_ENTRIES

    def continues_block(self) -> Mask:
        """Which nodes are rows of the same block of W as the node before them."""
        continues, first = np.zeros(self._others.size, bool), self.A.columns + self._equalities
        for count, size in self._segments:
            continues[first : (first := first + count * size)].reshape(count, size)[:, 1:] = True
        return continues

    def assemble(
        self,
        storage: Storage,
        weights: Sequence[Weight],
        regularisation: Regularisation,
        extra: Vector | None = None,
    ) -> None:
        (ldl, positions), kkt, others = storage, self._kkt, self._others
        if storage is not self._storage:
            self._storage = storage
            kkt.attach(ldl, positions, others.diagonal, others.coupling)
            others.attach(ldl, positions[kkt.terms :])
            self._regularisation = None
        if regularisation is not self._regularisation:
            self._regularisation = regularisation
            guard_pivots(ldl, regularisation)
            others.regularise(regularisation.variables, regularisation.equalities)
        softening = regularisation.equalities if regularisation.covers_inequalities else 0.0
        kkt.assemble(self.A, weights, softening)
        others.add(self.P, weights, extra)


def guard_pivots(ldl: Ldl, regularisation: Regularisation) -> None:
    ldl.smallest_pivot = SMALLEST_PIVOT * regularisation.least
    ldl.repaired_pivot = REPAIRED_PIVOT * max(regularisation.variables, regularisation.equalities)


class SparseSystem:
    """Analysed once, and factored many times."""

    def __init__(self, matrix: NewtonMatrix) -> None:
        structure = lay_out(matrix.ordering)
        positions = structure.positions(matrix.pattern.rows, matrix.pattern.columns)
        matrix.forget_analysis()
        self._matrix, self._ldl = matrix, Ldl(structure, matrix.signs)
        self._storage = Storage(self._ldl, positions)
        self._extended: ExtendedLdl | None = None

    def describe(self) -> SystemRecord:
        structure = self._ldl.structure
        return SystemRecord("sparse LDL'", structure.size, structure.entries, structure.flops())

    def has_lost_pivots(self, least_flops: float) -> bool:
        return self._ldl.repaired > 0 and self._ldl.structure.flops() > least_flops

    def updated(self, P: Matrix, A: Matrix) -> Self:
        self._matrix.P, self._matrix.A, self._extended = P, A, None
        return self

    def extend_precision(self, most_flops: float) -> bool:
        """Factor in twice the precision from now on, if that is so little work; say whether."""
        structure = self._ldl.structure
        if structure.flops() > most_flops:
            self._extended = None
        elif not self._extended:
            _, rows, columns, _ = self._matrix.pattern
            self._extended = ExtendedLdl(structure, rows, columns, self._matrix.signs)
        return self._extended is not None

    def stabilised(self) -> Self:
        return self

    def factor(
        self, weights: Sequence[Weight], regularisation: Regularisation, extra: Vector | None = None
    ) -> None:
        self._matrix.assemble(self._storage, weights, regularisation, extra)
        if self._extended:
            self._extended.factor(self._ldl.values, regularisation.least)
        else:
            self._ldl.factor()

    @property
    def solve(self) -> Solve:
        """The kernel itself, as on a small model each layer of Python costs as much as it does."""
        if self._extended:
            return partial(self._matrix.solve, solve_in_order=self._extended.solve_in_order)
        return self._matrix.solve
