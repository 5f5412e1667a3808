from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.integers.bounding import NodeModel
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.model import Candidate, Model

def hides_no_gain(model: Model, point: Point) -> bool: ...
def proven_bound(
    model: Model,
    box: Box,
    point: Vector,
    multipliers: Vector,
    units: Vector,
    objective_unit: float,
    tolerance: float,
) -> float: ...
def proves_infeasible(
    model: Model, box: Box, multipliers: Vector, cancellation: float = 0.0
) -> bool: ...
def as_function_of_integers(
    node: NodeModel, point: Candidate, units: Vector, bound: float
) -> tuple[Vector, float]: ...
