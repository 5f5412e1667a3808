from cvxpy_nonsym.arrays import Indices, Vector

def complete(
    starts: Indices,
    members: Indices,
    separators: Indices,
    order: Indices,
    blocks: Vector,
    out: Vector,
) -> None: ...
