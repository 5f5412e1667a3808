from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.system import Solve

class TimedSolve:
    solve: Solve
    seconds: float
    def __call__(self, f: Vector, t: Vector) -> Vector: ...
