"""The prepared problem that the algorithms work on, and a point of it."""

from __future__ import annotations

from typing import NamedTuple

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.linalg.matrix import Matrix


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


class Candidate(NamedTuple):
    """A claimed solution if tau is 1. If tau is 0, the claim is that q and b may be left out:

    either z certifies infeasibility (and x = s = 0), or (x, s) is a ray of descent (and z = 0).
    """

    x: Vector
    s: Vector
    z: Vector
    tau: float
