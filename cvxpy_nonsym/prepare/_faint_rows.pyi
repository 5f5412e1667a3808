import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector

def shares_below(A: sp.csc_array, rhs: Vector, kinds: Indices, limit: float) -> Vector | None: ...
