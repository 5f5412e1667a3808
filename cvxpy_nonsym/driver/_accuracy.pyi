from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem

class Accuracy:
    r: Vector
    d: Vector
    row_terms: Vector
    column_terms: Vector
    objective: float
    xPx: float
    qx: float
    bz: float
    sz: float
    xd: float
    zr: float
    xPx_terms: float
    qx_terms: float
    bz_terms: float
    zr_terms: float
    rows: float
    columns: float
    without_floor: float
    against_offset: float
    unexplained: float
    largest_cost: float
    largest_product: float
    def __init__(
        self,
        problem: Problem,
        candidate: Candidate,
        kinds: Indices,
        offset_floor: float,
        by_cones: Vector | None = None,
    ) -> None: ...

def squares_hold(
    problem: Problem, found: Accuracy, cones: list[tuple[int, int, int]], tolerance: float
) -> bool: ...
