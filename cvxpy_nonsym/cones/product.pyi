from collections.abc import Iterable

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.batch import Batch, ScalingRule
from cvxpy_nonsym.kkt.weights import Weight

class Kernel:
    count: int
    starts: Indices
    degrees: Vector

class ConeProduct:
    equalities: int
    rows: int
    degree: float
    curved: bool
    inequalities: slice
    parts: list[tuple[Batch, slice]]
    def __init__(self, equalities: int, batches: Iterable[Batch]) -> None: ...
    def central_point(self) -> tuple[Vector, Vector]: ...
    def scaling(self, s: Vector, z: Vector, rule: ScalingRule | None = None) -> ProductScaling: ...
    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float: ...
    def centrality(self, s: Vector, z: Vector) -> float: ...

class ProductScaling:
    weights: list[Weight]
    shadow: Vector
    def correction(self, ds: Vector, dz: Vector) -> Vector: ...
    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None: ...
