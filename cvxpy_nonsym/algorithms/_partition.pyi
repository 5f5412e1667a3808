from cvxpy_nonsym.arrays import Vector

def drop_falling(
    slack: Vector,
    multiplier: Vector,
    earlier_slack: Vector,
    earlier_multiplier: Vector,
    earlier_tau: float,
) -> None: ...
def count_falling(
    slack: Vector,
    multiplier: Vector,
    earlier_slack: Vector,
    earlier_multiplier: Vector,
    share: float,
) -> int: ...
def count_changed(slack: Vector, other_slack: Vector) -> int: ...
