from collections.abc import Sequence

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.linalg.matrix import Matrix

class Survey:
    i: Indices
    j: Indices
    is_empty_diagonal: Mask
    is_candidate: Mask
    is_home: Mask
    may_expose: bool
    def __init__(
        self, columns: Matrix, rhs: Vector, kinds: Indices, blocks: Sequence[tuple[int, int]]
    ) -> None: ...
