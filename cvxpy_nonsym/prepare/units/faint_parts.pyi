from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.matrix import Matrix

def has_faint_part(A: Matrix, rhs: Vector, given_rhs: Vector, point: Vector) -> bool: ...
