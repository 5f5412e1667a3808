from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.linalg.matrix import Matrix

class Accuracy:
    against_terms: float
    against_sums: float
    row_by_row: float
    against_offset: float
    xPx: float
    qx: float
    bz: float
    sz: float
    xd: float
    zr: float
    xPx_terms: float
    qx_terms: float
    bz_terms: float
    zAx_terms: float
    dearest_inequality: float
    def __init__(
        self,
        At: Matrix,
        P: Matrix,
        cost: Vector,
        rhs: Vector,
        kinds: Indices,
        primal: Vector,
        slack: Vector,
        dual: Vector,
        offset_floor: float,
    ) -> None: ...
