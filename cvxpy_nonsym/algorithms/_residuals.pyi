from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.matrix import Matrix

class Residuals:
    negated: Vector
    qx: float
    bz: float
    xPx: float
    sz: float
    primal_max: float
    dual_max: float
    x_max: float
    z_max: float
    s_max: float
    Px_max: float
    Atz_max: float
    Ax_plus_s_max: float
    upper: float
    lower: float
    primal_error: float
    dual_error: float
    gap_error: float
    error: float
    dual_size: float
    primal_size: float
    backward_error: float
    def __init__(
        self,
        P: Matrix,
        A: Matrix,
        q: Vector,
        b: Vector,
        point: Vector,
        tau: float,
        compensated: bool = False,
    ) -> None: ...
    def allowances(self, share: float, mu: float, rounding: float) -> tuple[float, float]: ...
    def objective_error(self) -> float: ...
