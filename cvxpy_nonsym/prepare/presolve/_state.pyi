from enum import IntEnum

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.linalg.matrix import Matrix

class Shape(IntEnum):
    LINEAR = 0
    EXPONENTIAL = 1
    POWER = 2
    SECOND_ORDER = 3
    OPAQUE = 4

class Reductions:
    refuted: bool
    undecided: bool
    changes: int
    dropped_equalities: int
    def __init__(
        self,
        A: Matrix,
        P: Matrix,
        b: Vector,
        b_size: Vector,
        parts: list[tuple[Shape, int, Indices, Vector | None]],
    ) -> None: ...
    def single_rows(self, sides: bool) -> tuple[Indices, Indices, Vector]: ...
    def history(self) -> bytes: ...
