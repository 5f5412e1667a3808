from cvxpy_nonsym.arrays import Vector

def drop_falling(
    slack: Vector,
    multiplier: Vector,
    earlier_slack: Vector,
    earlier_multiplier: Vector,
    earlier_tau: float,
) -> None: ...
def zero_below(vector: Vector, floor: float) -> None: ...
