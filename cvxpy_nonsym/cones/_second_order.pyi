from cvxpy_nonsym.arrays import Indices
from cvxpy_nonsym.cones.product import Kernel

LARGEST_DENSE: int

class Rotated(Kernel):
    def __init__(self, sizes: Indices) -> None: ...
