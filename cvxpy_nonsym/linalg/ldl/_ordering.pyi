import numpy as np
from numpy.typing import NDArray

from cvxpy_nonsym.arrays import Indices

class QuotientGraph:
    def __init__(
        self, size: int, rows: Indices, columns: Indices, waits: NDArray[np.uint8]
    ) -> None: ...
    def costs_at_most(self, flops: float) -> bool: ...

def minimum_degree(
    size: int, rows: Indices, columns: Indices, waits: NDArray[np.uint8]
) -> tuple[Indices, Indices, Indices, Indices]: ...
