"""The prepared problem that the algorithms work on, and a point of it."""

from __future__ import annotations

from typing import NamedTuple

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import identical


class Model(NamedTuple):
    """Minimise x'Px/2 + q'x subject to Ax + s = b and s in the cones. P holds both triangles.

    The caller's objective is `unit` times this one, plus `constant`.
    """

    P: Matrix
    q: Vector
    A: Matrix
    b: Vector
    cones: ConeProduct
    unit: float = 1.0
    constant: float = 0.0

    def has_form_of(self, other: Model) -> bool:
        """Whether the patterns and the cones' sizes agree, so that one analysis serves both."""
        parts, others = self.cones.parts, other.cones.parts
        return self.shares_matrices_with(other) or (
            self.A.has_pattern_of(other.A)
            and self.P.has_pattern_of(other.P)
            and self.cones.equalities == other.cones.equalities
            and len(parts) == len(others)
            and all(
                type(one) is type(another) and identical(one.starts, another.starts)
                for (one, _), (another, _) in zip(parts, others, strict=True)
            )
        )

    def shares_matrices_with(self, other: Model) -> bool:
        """Whether it is that model with, at most, another q, b and constant."""
        return self.A is other.A and self.P is other.P and self.cones is other.cones

    def has_values_of(self, other: Model) -> bool:
        vectors = identical(self.q, other.q) and identical(self.b, other.b)
        return vectors and self.A.is_same(other.A) and self.P.is_same(other.P)


class Candidate(NamedTuple):
    """A claimed solution if tau is 1. If tau is 0, the claim is that q and b may be left out:

    either z certifies infeasibility (and x = s = 0), or (x, s) is a ray of descent (and z = 0).
    """

    x: Vector
    s: Vector
    z: Vector
    tau: float
