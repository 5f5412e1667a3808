from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cvxpy_nonsym.arrays import Indices

class Structure:
    size: int
    entries: int
    tallest: int
    place_of: Indices
    def __init__(
        self,
        size: int,
        rows: Indices,
        columns: Indices,
        waits: NDArray[np.uint8],
        check_size: Callable[[int], None],
    ) -> None: ...
    def flops(self) -> float: ...
    def positions(self, rows: Indices, columns: Indices) -> Indices: ...
