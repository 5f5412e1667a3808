from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.prepare.presolve._state import Reductions

class Layout:
    rows: Indices
    columns: Indices
    implied: Indices
    negated: Indices
    pivots: Indices
    coefficients: Vector
    x: Vector
    slack: Vector
    in_cone: Mask
    equalities: int
    inequalities: int
    def __init__(self, state: Reductions) -> None: ...

def kept_part(state: Reductions, layout: Layout) -> tuple[Matrix, Vector, Vector]: ...
def removed_part(state: Reductions, layout: Layout) -> Matrix: ...
def kept_objective(
    state: Reductions, layout: Layout, P: Matrix, q: Vector
) -> tuple[Matrix, Vector, float]: ...
