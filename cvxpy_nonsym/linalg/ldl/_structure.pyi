from collections.abc import Callable

from cvxpy_nonsym.arrays import Indices
from cvxpy_nonsym.linalg.ldl._ordering import QuotientGraph

class Structure:
    size: int
    entries: int
    tallest: int
    place_of: Indices
    def __init__(self, ordering: QuotientGraph, check_size: Callable[[int], None]) -> None: ...
    def flops(self) -> float: ...
    def positions(self, rows: Indices, columns: Indices) -> Indices: ...
