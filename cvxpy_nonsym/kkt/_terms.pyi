from collections.abc import Sequence

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.kkt.weights import Weight
from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.matrix import Matrix

class OtherTerms:
    size: int
    count: int
    diagonal: Vector
    coupling: Matrix
    def __init__(
        self, P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight], extras: int
    ) -> None: ...
    def write_pattern(
        self, P: Matrix, extra: tuple[Indices, Indices], rows: Indices, columns: Indices
    ) -> Mask: ...
    def attach(self, ldl: Ldl, positions: Indices) -> None: ...
    def regularise(self, variables: float, equalities: float) -> None: ...
    def add(self, P: Matrix, weights: Sequence[Weight], extra: Vector | None) -> None: ...
