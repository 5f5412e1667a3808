from numpy.typing import ArrayLike

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.ldl._structure import Structure

class Ldl:
    structure: Structure
    values: Vector
    spare: Vector
    spare_start: int
    repaired: int
    smallest_pivot: float
    repaired_pivot: float
    def __init__(
        self,
        structure: Structure,
        signs: ArrayLike,
        smallest_pivot: float = 0,
        repaired_pivot: float = 0,
        spare: int = 0,
    ) -> None: ...
    def clear(self) -> None: ...
    def factor(self) -> None: ...
    def solve_in_place(self, ordered: Vector) -> None: ...
    def solve(self, rhs: Vector) -> Vector: ...
