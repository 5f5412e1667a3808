from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.prepare.presolve._state import Reductions

def apply_rules(state: Reductions, q: Vector) -> bool: ...
