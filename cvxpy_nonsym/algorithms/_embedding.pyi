from collections.abc import Callable

from cvxpy_nonsym.algorithms._residuals import Residuals
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.records import Iteration

class Point:
    vector: Vector
    x: Vector
    z: Vector
    s: Vector
    tau: float
    kappa: float
    def __init__(self, vector: Vector, n: int, tau: float, kappa: float) -> None: ...
    def moved(self, step: float, direction: Point) -> Point: ...

class Target:
    reduction: float
    z: Vector
    kappa: float
    def __init__(self, reduction: float, z: Vector, kappa: float) -> None: ...
    def less(self, z: Vector, kappa: float) -> Target: ...

class Iterate:
    point: Point
    residuals: Residuals
    mu: float
    step: float
    details: dict[str, float]
    def with_details(self, details: dict[str, float]) -> Iterate: ...
    def row(self, number: int, seconds: float, unit: float, constant: float) -> Iteration: ...

class Geometry:
    model: Model
    cones: ConeProduct
    degree: float
    def __init__(self, model: Model) -> None: ...
    def mu(self, point: Point) -> float: ...
    def evaluate(
        self, point: Point, step: float = 0, details: dict[str, float] | None = None
    ) -> Iterate: ...
    def on_boundary(
        self,
        point: Point,
        step: float = 0,
        details: dict[str, float] | None = None,
        compensated: bool = False,
    ) -> Iterate: ...
    def max_step(self, point: Point, direction: Point, limit: float = 1) -> float: ...
    def centrality(self, point: Point) -> float: ...

class Checked:
    direction: Point
    excess: float
    dual_is_worse: bool

class Elimination:
    column: Vector
    response: Vector
    f: Vector
    pivot: float
    def __init__(
        self,
        estimate: Callable[[Vector, Vector], Vector],
        P: Matrix,
        A: Matrix,
        tau_column: Vector,
        point: Point,
        residuals: Residuals,
        dual_tolerance: float,
        primal_tolerance: float,
    ) -> None: ...
    def row(self, direction: Vector) -> float: ...
    def direction(self, target: Target) -> Point: ...
    def checked(self, direction: Point) -> Checked: ...
    def completed(self, vector: Vector, theta: float, kappa: float) -> Point: ...

def least_weight(
    A: Matrix, b: Vector, q: Vector, first: int, count: int, bounded: int
) -> float: ...
