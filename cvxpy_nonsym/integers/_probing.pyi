from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.integers._propagation import Inequalities
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.linalg.matrix import Matrix

class Prober(Inequalities):
    box: Box
    switch: Indices
    value: Vector
    def __init__(self, A: Matrix, b: Vector, is_integer: Mask, box: Box) -> None: ...
    def try_each(self, binaries: Indices) -> bool: ...
    def try_together(self, sets: Matrix, first: int) -> None: ...
