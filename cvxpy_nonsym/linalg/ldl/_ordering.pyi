import numpy as np
from numpy.typing import NDArray

from cvxpy_nonsym.arrays import Indices

def minimum_degree(
    size: int, rows: Indices, columns: Indices, waits: NDArray[np.uint8]
) -> tuple[Indices, Indices, Indices, Indices]: ...
