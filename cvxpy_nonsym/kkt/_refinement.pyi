from collections.abc import Callable, Sequence

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.newton import Border
from cvxpy_nonsym.linalg.matrix import Matrix

class Refinement:
    def __init__(
        self,
        P: Matrix,
        A: Matrix,
        estimate: Callable[[Vector, Vector], Vector],
        border: Border | None,
        tolerances: Sequence[float],
    ) -> None: ...
    def refine(self, f: Vector, solution: Vector, theta: float) -> tuple[Vector, float]: ...
