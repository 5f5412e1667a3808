"""The Newton matrix reduced to its core: the local part is factored, and the core iterated on.

With the local nodes first the matrix is [K, B; B', C]. Its Schur complement C - B'K^-1 B is again
quasi-definite, so it is definite on the core's nodes of one sign. Those are either the variables or
the constraints, as in the two forms of the normal equations.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.kkt.iterative._complement import congruence_diagonal
from cvxpy_nonsym.kkt.iterative._core import Graph
from cvxpy_nonsym.kkt.iterative.complement import Complement, Preconditioner
from cvxpy_nonsym.kkt.iterative.conjugate_gradients import conjugate_gradients
from cvxpy_nonsym.kkt.sparse_system import NewtonMatrix, Storage
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Weight
from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.ldl.analysis import analyse
from cvxpy_nonsym.linalg.matrix import Matrix


class Split(NamedTuple):
    """The core of one sign; and the interface nodes, by components that have `widths` of them.

    The components of the first `coupling` interface nodes join nodes of the core to each other. The
    others only add to its diagonal.
    """

    sign: float
    core: Indices
    interface: Indices
    widths: Indices
    coupling: int


def splits_of(matrix: NewtonMatrix) -> list[Split]:
    """One for each sign, with the smaller core first."""
    size, rows, columns, waits = matrix.pattern
    graph, signs, continues = Graph(size, rows, columns), matrix.signs, matrix.continues_block()
    splits = []
    for sign in 1.0, -1.0:
        component, is_interface = graph.split(signs == sign, continues, waits)
        interface = is_interface.nonzero()[0]
        interface = interface[component[interface].argsort(kind="stable")]
        widths = np.bincount(component[interface])
        core, coupling = (component < 0).nonzero()[0], int(widths[:size].sum())
        splits.append(Split(sign, core, interface, widths[widths > 0], coupling))
    return sorted(splits, key=lambda split: split.core.size)


class Reduction:
    """The factor has every node, with those of the core cut off; B and T are its spare values."""

    def __init__(self, matrix: NewtonMatrix, split: Split) -> None:
        size, rows, columns, waits = matrix.pattern
        core, interface, signs = split.core, split.interface, matrix.signs
        number = np.empty(size, np.intp)  # the interface nodes count up to -1, and the core from 0
        in_core = np.zeros(size, bool)
        in_core[core], number[core] = True, np.arange(core.size)
        number[interface] = np.arange(-interface.size, 0)
        is_spare = (in_core[rows] | in_core[columns]) & (rows != columns)
        local = rows[~is_spare], columns[~is_spare]
        structure = analyse(size, *local, waits)
        ends = number[rows[is_spare]], number[columns[is_spare]]
        B, T, spare_positions = _stacked(np.minimum(*ends), np.maximum(*ends), split)

        self._matrix, self._ldl = matrix, Ldl(structure, signs, spare=B.entries + T.entries)
        positions = np.empty(rows.size, np.intc)
        positions[~is_spare] = structure.positions(*local)
        positions[is_spare] = self._ldl.spare_start + spare_positions
        self._storage = Storage(self._ldl, positions)
        self._diagonal = structure.positions(*2 * [core.astype(np.intc)])
        self._core, self._interface = structure.place_of[core], structure.place_of[interface]
        self._work = np.zeros(2 * size)

        self._split, self._B, self._G = split, B, _block_diagonal(split.widths)
        self.complement = self._complement(np.ones(core.size), T)
        self.preconditioner = Preconditioner(self.complement, split.sign, signs[core] != split.sign)

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        ldl, B, T = self._ldl, self._B, self.complement.T
        self._matrix.assemble(self._storage, weights, regularisation)
        diagonal = ldl.values[self._diagonal]
        ldl.factor()
        self._B, self._G = B.with_data(ldl.spare[: B.entries]), self._interface_inverse(self._G)
        self.complement = self._complement(diagonal, T.with_data(ldl.spare[B.entries :]))
        self.preconditioner.factor(self.complement, regularisation)

    def _complement(self, diagonal: Vector, T: Matrix) -> Complement:
        G, B, rows = self._G, self._B, self._split.coupling
        diagonal = diagonal + self._split.sign * congruence_diagonal(G, B, rows)
        return Complement(diagonal, T, _top(G, rows, rows), _top(B, rows, B.columns))

    def _interface_inverse(self, G: Matrix) -> Matrix:
        """Components do not touch, so one solve gives a column of every block."""
        values, starts, widths = np.empty(G.entries), G.indptr[:-1], np.diff(G.indptr)
        rank = np.arange(G.rows) - G.indices[starts]
        for k in range(widths.max(initial=0)):
            self._work[: self._work.size // 2] = 0
            self._work[self._interface[rank == k]] = 1
            self._ldl.solve_in_place(self._work)
            values[starts[widths > k] + k] = self._work[self._interface[widths > k]]
        return G.with_data(values)

    def solve(
        self, f: Vector, t: Vector, allowed: tuple[float, float], before_step: Callable[[], None]
    ) -> Vector:
        """As `System.solve`, with errors `allowed` in the dual and in the primal equations.

        The core's residual is the error of the one or the other. `before_step` may raise to stop.
        """
        own = allowed[self._split.sign < 0]
        return self._matrix.solve(f, t, partial(self._solve_in_order, own, before_step))

    def _solve_in_order(self, allowed: float, before_step: Callable[[], None], x: Vector) -> None:
        S, work = self.complement, self._work

        def times(v: Vector) -> Vector:
            before_step()
            return S.times(v)

        work[: x.size] = x
        self._ldl.solve_in_place(work)
        rhs = x[self._core] - self._B.transpose_times(work[self._interface])
        on_core = conjugate_gradients(times, self.preconditioner.solve, rhs, allowed)
        work[: x.size] = x
        work[self._interface] -= self._B.times(on_core)
        self._ldl.solve_in_place(work)
        work[self._core] = on_core
        x[:] = work[: x.size]


def _stacked(rows: Indices, columns: Indices, split: Split) -> tuple[Matrix, Matrix, Indices]:
    """B from the negative rows and T from the others, with ones; and each term's place in both."""
    width, height = split.core.size, split.interface.size
    keys, places = np.unique((rows + height) * width + columns, return_inverse=True)
    starts = keys.searchsorted(np.arange(height + width + 1) * width)
    both = Matrix(starts, keys % max(width, 1), np.ones(keys.size), width)
    return both.take_rows(np.arange(height)), both.take_rows(height + np.arange(width)), places


def _top(matrix: Matrix, rows: int, columns: int) -> Matrix:
    end = matrix.indptr[rows]
    return Matrix(matrix.indptr[: rows + 1], matrix.indices[:end], matrix.data[:end], columns)


def _block_diagonal(widths: Indices) -> Matrix:
    """With full blocks of -1."""
    lengths, firsts = widths.repeat(widths), (widths.cumsum() - widths).repeat(widths)
    starts = np.r_[0, lengths.cumsum()]
    columns = np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(lengths)
    return Matrix(starts, columns, np.full(columns.size, -1.0), lengths.size)
