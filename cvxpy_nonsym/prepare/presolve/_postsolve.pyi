from typing import TypeAlias

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.linalg.matrix import Matrix

_SingleRows: TypeAlias = tuple[Indices, Indices, Vector]

def restore_duals(
    history: bytes, removed: Matrix, z: Vector, residual: Vector, proof: float, original: bool
) -> None: ...
def only_pivots(history: bytes) -> bool: ...
def solve_pivots(history: bytes, removed: Matrix, b: Vector, x: Vector) -> None: ...
def within_bounds(
    point: Vector, slack: Vector, rhs: Vector, bounds: _SingleRows, signs: _SingleRows
) -> Vector: ...
