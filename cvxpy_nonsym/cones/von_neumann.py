"""The cone t >= tr X log(X / u) of the von Neumann entropy.

Its barrier has the degree side + 2 (Coey, Kapelevich and Vielma, 2023).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Self

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.epigraph.cone import EpigraphCone
from cvxpy_nonsym.cones.epigraph.function import Function, Hessian, Pair, inner, joined
from cvxpy_nonsym.cones.epigraph.packing import Packing


class VonNeumannCone(EpigraphCone):
    """A vector is t, the packed X, and u."""

    def _packings(self, matrix: Packing, number: Packing) -> tuple[Packing, Packing]:
        return matrix, number

    @classmethod
    def _function(cls, cones: Sequence[Self]) -> type[Function]:
        return NegativeEntropy


class NegativeEntropy(Function):
    """A is X, and B is u."""

    @cached_property
    def value(self) -> Vector:
        return inner(self.A.values, self.A.logs - self.B.logs)

    @cached_property
    def _ratio(self) -> Vector:
        return self.A.values.sum(axis=-1, keepdims=True) / self.B.values

    @cached_property
    def gradient(self) -> Vector:
        return joined(self.A.diagonal(self.A.logs + 1 - self.B.logs), -self._ratio)

    @cached_property
    def hessian(self) -> Hessian:
        X, u = self.A, self.B.values
        return Hessian(X.slopes, -X.packing.identity[:, None] / u, self._ratio / u)

    def third(self, p: Pair, q: Pair) -> Pair:
        X, u, identity = self.A, self.B.values, self.A.packing.identity
        (P, a), (Q, b) = p, q
        by_u = inner(identity, b * P + a * Q) - 2 * self._ratio * a * b
        return X.second(P, Q) + identity * (a * b / u**2), by_u / u**2
