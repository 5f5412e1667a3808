from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.matrix import Matrix

def restore_duals(
    history: bytes, removed: Matrix, z: Vector, residual: Vector, proof: float, original: bool
) -> None: ...
