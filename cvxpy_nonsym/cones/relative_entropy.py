"""The cone t >= tr X (log X - log Y) of the quantum relative entropy.

Its barrier has the degree 2 side + 1 (Fawzi and Saunderson, 2023).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Self

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.epigraph.cone import EpigraphCone
from cvxpy_nonsym.cones.epigraph.function import Function, Hessian, Pair, inner, joined
from cvxpy_nonsym.cones.epigraph.packing import Matrices, Packing, adjoint
from cvxpy_nonsym.cones.von_neumann import VonNeumannCone


class RelativeEntropyCone(EpigraphCone):
    """A vector is t, then the packed X and Y."""

    def _packings(self, matrix: Packing, number: Packing) -> tuple[Packing, Packing]:
        return matrix, matrix

    @classmethod
    def _function(cls, cones: Sequence[Self]) -> type[Function]:
        return RelativeEntropy

    def _with_fixed_reference(self) -> VonNeumannCone:
        return VonNeumannCone(self.side, self.hermitian)


class RelativeEntropy(Function):
    """A is X, and B is Y."""

    @cached_property
    def _overlap(self) -> Matrices:
        return adjoint(self.A.basis) @ self.B.basis

    def _to_x(self, packed: Vector) -> Vector:
        """From the eigenbasis of Y to that of X."""
        return self.A.packing.transformed(self._overlap, packed)

    def _to_y(self, packed: Vector) -> Vector:
        return self.A.packing.transformed(adjoint(self._overlap), packed)

    @cached_property
    def _x(self) -> Vector:
        """X in the eigenbasis of Y."""
        return self._to_y(self.A.diagonal(self.A.values))

    @cached_property
    def value(self) -> Vector:
        X, Y = self.A, self.B
        return inner(X.values, X.logs) - inner(self._x, Y.diagonal(Y.logs))

    @cached_property
    def gradient(self) -> Vector:
        X, Y = self.A, self.B
        return joined(X.diagonal(X.logs + 1) - self._to_x(Y.diagonal(Y.logs)), -Y.slopes * self._x)

    @cached_property
    def hessian(self) -> Hessian:
        X, Y = self.A, self.B
        coupling = X.packing.congruence(self._overlap[:, 0])
        coupling *= -Y.slopes
        return Hessian(X.slopes, coupling, Y.second_matrix(-self._x))

    def third(self, p: Pair, q: Pair) -> Pair:
        X, Y, (px, py), (qx, qy) = self.A, self.B, p, q
        mixed = Y.second(self._to_y(px), qy) + Y.second(self._to_y(qx), py)
        return X.second(px, qx) - self._to_x(Y.second(py, qy)), -mixed - Y.third(py, qy, self._x)
