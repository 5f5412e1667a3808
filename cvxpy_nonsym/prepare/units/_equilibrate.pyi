from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.linalg.matrix import Matrix

def balance(
    A: Matrix, P: Matrix, rhs: Vector, cost: Vector, starts: Indices, sweeps: int
) -> tuple[Vector, Vector, float, float]: ...
def bordered_logs(A: Matrix, b: Vector, q: Vector, P: Matrix) -> tuple[Matrix, Vector]: ...
def discount_small(
    logs: Matrix, freedom: Matrix, unknown: Vector, prior: Vector, threshold: float, weights: Vector
) -> int: ...
def sweep(logs: Matrix, freedom: Matrix, unknown: Vector, sweeps: int) -> None: ...
def fit(
    logs: Matrix,
    weights: Matrix,
    freedom: Matrix,
    unknown: Vector,
    tolerance: float,
    max_steps: int,
) -> None: ...
