"""Semidefinite blocks as matrix inequalities: each adds A'WA on the variables that it touches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.schur.cliques import Cliques
from cvxpy_nonsym.kkt.sparse_system import SparseSystem
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Congruence, Weight, by_form, spans, weighted
from cvxpy_nonsym.linalg.matrix import Matrix


class Reduced(NamedTuple):
    """The data of Newton equations from which any matrix variables have been eliminated.

    Each G in `links` has a weight U of its own, and adds -G'UG dz to the equalities' left side.
    """

    P: Matrix
    A: Matrix
    equalities: int
    links: Sequence[Matrix]


class ReducedSystem:
    """A system of `Reduced` equations. It is factored with the cones' weights, then the links'."""

    def stabilised(self) -> Self:
        return self

    def updated(self, P: Matrix, A: Matrix) -> None:
        """The reduction depends on the values."""


class CliqueSystem(ReducedSystem):
    """The reduced equations as a `SparseSystem`, with a dense clique for each congruence."""

    def __init__(
        self, reduced: Reduced, weights: Sequence[Weight], link_weights: Sequence[Congruence]
    ) -> None:
        P, A, equalities, links = reduced
        n, m = self._n, self._m = A.columns, A.rows
        self._parts: list[tuple[slice, Matrix]] = []
        self._cliques: list[Cliques] = []
        kept = np.ones(m, bool)
        (sparse, congruences), own_rows = by_form(weights), spans(weights, equalities)
        for place, weight in congruences.items():
            rows = own_rows[place]
            kept[rows], own = False, A.take_rows(np.arange(rows.start, rows.stop))
            self._parts.append((rows, own))
            self._cliques.append(Cliques(own, weight, first_node=0, sign=1))
        for G, weight in zip(links, link_weights, strict=True):
            self._cliques.append(Cliques(G, weight, first_node=n, sign=-1))
        self.flops = sum(cliques.flops for cliques in self._cliques)
        self._kept = np.flatnonzero(kept)
        self._equations = np.r_[:n, n + self._kept]
        self._unknowns = np.r_[self._equations, n + m + self._kept]
        first, second = np.hstack([cliques.entries() for cliques in self._cliques])
        self._sparse = SparseSystem(P, A.take_rows(self._kept), equalities, sparse, (first, second))

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        sparse, congruences = by_form(weights)
        self._weights = list(congruences.values())[: len(self._parts)]
        pairs = zip(self._cliques, congruences.values(), strict=True)
        values = np.concatenate([cliques.values(weight) for cliques, weight in pairs])
        self._sparse.factor(sparse, regularisation, values)

    def solve(self, f: Vector, t: Vector) -> Vector:
        n, m = self._n, self._m
        parts = list(zip(self._parts, self._weights, strict=True))
        reduced = f[self._equations]
        for (rows, A), weight in parts:
            reduced[:n] -= A.transpose_times(t[rows] - weighted(weight, f[n:][rows]))
        direction = np.empty(n + 2 * m)
        direction[self._unknowns] = self._sparse.solve(reduced, t[self._kept])
        dx, dz, ds = direction[:n], direction[n : n + m], direction[n + m :]
        for (rows, A), weight in parts:
            ds[rows] = f[n:][rows] - A.times(dx)
            dz[rows] = t[rows] - weighted(weight, ds[rows])
        return direction
