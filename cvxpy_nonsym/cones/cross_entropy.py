"""The cone t >= -u tr M log(Y / u), for a fixed semidefinite M of trace one.

It is the relative entropy's cone at X = uM, with half the rows, and it has an interior even if M is
singular. The barrier has the degree side + 2.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.epigraph.cone import EpigraphCone
from cvxpy_nonsym.cones.epigraph.function import Function, Hessian, Pair, inner, joined
from cvxpy_nonsym.cones.epigraph.packing import Packing
from cvxpy_nonsym.cones.epigraph.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class CrossEntropyCone(EpigraphCone):
    """A vector is t, u, and the packed Y. `state` is the packed M."""

    state: Vector

    def _packings(self, matrix: Packing, number: Packing) -> tuple[Packing, Packing]:
        return number, matrix

    @classmethod
    def _function(cls, cones: Sequence[Self]) -> partial[CrossEntropy]:
        return partial(CrossEntropy, np.array([[cone.state] for cone in cones]))


class CrossEntropy(Function):
    """A is u, and B is Y."""

    def __init__(self, states: Vector, A: Spectrum, B: Spectrum) -> None:
        super().__init__(A, B)
        self._state = B.turned(states)
        self._per_unit = A.logs - inner(self._state, B.diagonal(B.logs))

    @cached_property
    def value(self) -> Vector:
        return self.A.values * self._per_unit

    @cached_property
    def gradient(self) -> Vector:
        return joined(self._per_unit + 1, -self.A.values * self.B.slopes * self._state)

    @cached_property
    def hessian(self) -> Hessian:
        u, Y, M = self.A.values, self.B, self._state
        return Hessian(1 / u, -Y.slopes * M, Y.second_matrix(-u * M))

    def third(self, p: Pair, q: Pair) -> Pair:
        u, Y, M, (a, P), (b, Q) = self.A.values, self.B, self._state, p, q
        by_u = -a * b / u**2 - inner(M, Y.second(P, Q))
        return by_u, -Y.second(M, a * Q + b * P) - u * Y.third(P, Q, M)
