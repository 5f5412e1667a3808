"""Semidefinite blocks as matrix inequalities: each adds A'WA on the variables that it touches."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.kkt.schur.cliques import BYTES_PER_ENTRY, Cliques
from cvxpy_nonsym.kkt.sparse_system import NewtonMatrix, SparseSystem
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Congruence, Weight, by_form, side_by_side, spans
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import require_memory
from cvxpy_nonsym.linalg.rounding import ROUNDING
from cvxpy_nonsym.linalg.vectors import combine, max_abs
from cvxpy_nonsym.records import SystemRecord

FEWEST_TO_REUSE = 200  # rows; with fewer, a product costs less than the comparison


class Reduced(NamedTuple):
    """The data of Newton equations from which any matrix variables have been eliminated.

    Each G in `links` has a weight U of its own, and adds -G'UG dz to the equalities' left side.
    """

    P: Matrix
    A: Matrix
    equalities: int
    links: Sequence[Matrix]


class ReducedSystem(Protocol):
    """A system of `Reduced` equations. It is factored with the cones' weights, then the links'."""

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None: ...

    def solve(self, f: Vector, t: Vector) -> Vector: ...


class CliqueSystem:
    """The reduced equations as a `SparseSystem`, with a dense clique for each congruence."""

    def __init__(
        self,
        reduced: Reduced,
        weights: Sequence[Weight],
        link_weights: Sequence[Congruence],
        earlier: CliqueSystem | None = None,
    ) -> None:
        P, A, equalities, links = reduced
        n, m = self._n, self._m = A.columns, A.rows
        (sparse, congruences), own_rows = by_form(weights), spans(weights, equalities)
        self._cliques: list[Cliques] = []
        kept = np.ones(m, bool)
        for place, weight in congruences.items():
            rows = own_rows[place]
            kept[rows], own = False, A.take_rows(np.arange(rows.start, rows.stop))
            self._cliques.append(Cliques(own, weight, first_node=0, sign=1))
        self._inequalities = len(congruences)
        for G, weight in zip(links, link_weights, strict=True):
            self._cliques.append(Cliques(G, weight, first_node=n, sign=-1))
        self.flops = sum(cliques.flops for cliques in self._cliques)

        self._kept, condensed = kept.nonzero()[0], (~kept).nonzero()[0]
        self._A = A.take_rows(condensed)
        self._equations = np.concatenate([np.arange(n), n + self._kept])
        self._unknowns = np.concatenate([self._equations, n + m + self._kept])
        self._condensed, self._dz, self._ds = (_run(first + condensed) for first in (0, n, n + m))

        ends = list(accumulate((cliques.size for cliques in self._cliques), initial=0))
        require_memory(BYTES_PER_ENTRY * ends[-1], "the semidefinite blocks' Schur complement")
        self._places = [slice(*pair) for pair in pairwise(ends)]
        rest = A.take_rows(self._kept)
        self._patterns = P, rest, *(cliques.members for cliques in self._cliques)
        self._equalities = equalities
        if earlier and earlier._has_patterns_of(self):
            self._sparse: SparseSystem = earlier._sparse.updated(P, rest)
        else:
            first, second = np.empty((2, ends[-1]), np.intc)
            for cliques, places in zip(self._cliques, self._places, strict=True):
                cliques.write_pattern(first[places], second[places])
            self._sparse = SparseSystem(NewtonMatrix(P, rest, equalities, sparse, (first, second)))
        self._values = np.empty(ends[-1])
        self._weights: Sequence[Weight] = ()

    def describe(self) -> SystemRecord:
        return self._sparse.describe()._replace(name="Schur complement")

    def _has_patterns_of(self, other: CliqueSystem) -> bool:
        alike = self._equalities == other._equalities and len(self._cliques) == len(other._cliques)
        return alike and all(map(Matrix.has_pattern_of, self._patterns, other._patterns))

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        sparse, congruences = by_form(weights)
        if weights is not self._weights:
            every = list(congruences.values())
            for cliques, weight, places in zip(self._cliques, every, self._places, strict=True):
                cliques.write_values(weight, self._values[places])
            self._weights, self._W = weights, every[: self._inequalities]
            self._last: tuple[Vector, Vector, int] | None = None
        self._sparse.factor(sparse, regularisation, self._values)

    def solve(self, f: Vector, t: Vector) -> Vector:
        n, primal, target = self._n, f[self._dz], t[self._condensed]
        reduced = f[self._equations]
        reduced[:n] -= self._A.transpose_times(target - self._weighted_primal(primal))
        direction = np.empty(n + 2 * self._m)
        direction[self._unknowns] = self._sparse.solve(reduced, t[self._kept])
        direction[self._ds] = ds = primal - self._A.times(direction[:n])
        direction[self._dz] = target - side_by_side(self._W, ds)
        return direction

    def _weighted_primal(self, f: Vector) -> Vector:
        """Wf. A predictor and its correctors differ in f only by a factor, so they share it."""
        if f.size < FEWEST_TO_REUSE:
            return side_by_side(self._W, f)
        if self._last:
            last, product, largest = self._last
            factor = f[largest] / last[largest]
            if max_abs(combine(f, -factor, last)) <= ROUNDING * abs(f[largest]):
                return factor * product
        product, largest = side_by_side(self._W, f), int(np.abs(f).argmax())
        if f[largest]:
            self._last = f.copy(), product, largest
        return product


def _run(places: Indices) -> Indices | slice:
    """Ascending places, as a slice if they have no gap."""
    whole = places.size and places[-1] - places[0] + 1 == places.size
    return slice(places[0], places[-1] + 1) if whole else places
