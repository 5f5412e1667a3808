"""What the algorithms ask of a batch of like cones.

F is a cone's logarithmically homogeneous barrier, of degree nu, and F* its conjugate. The shadows
of a pair (s, z) are -F'(s) and -F*'(z); the pair is central when it is mu times its shadows.
A vector holds the batch's cones one after another.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.product import Kernel
from cvxpy_nonsym.cones.projection.protocol import Projector
from cvxpy_nonsym.kkt.weights import Weight
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import sum_of


class Scaling(ABC):
    """A positive definite W at a pair (s, z), for the Newton equation dz + W ds = target."""

    weight: Weight
    shadow: Vector  # -F'(s)

    @property
    def weights(self) -> Sequence[Weight]:
        """W's diagonal blocks, in the order of the rows."""
        return (self.weight,)

    @abstractmethod
    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        """Write the second-order term that a full step along (ds, dz) leaves in the target."""

    @abstractmethod
    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        """Improve, in place, the correction that led to (ds, dz), for a step of this length.

        At the least, push each cone's mu after that step into [low, high], lowering none by more
        than `high` (Gondzio, 1996). The target is less the correction, so a push is subtracted.
        """


class Face(NamedTuple):
    """Where one of a cone's `sides` is zero, the cone and its dual are linear.

    Each entry then keeps a sign, or is zero (0), or is free (NaN).
    """

    sides: tuple[int, ...]
    primal: tuple[float, ...]
    dual: tuple[float, ...]


class Batch(ABC):
    """Cone k has the rows starts[k]..starts[k + 1], and a barrier of degree degrees[k].

    The attributes and methods that are not abstract offer what only some cones can do.
    """

    kernel: Kernel | None = None
    is_linear = False
    has_projection = False  # that is cheap; it then needs `projector`
    is_rotated = False  # its first two rows stand for the sum and half difference of the caller's
    has_sides = False  # the rows with a factor of their own in `freedom` bound the others
    bounded_row: int | None = None  # of three rows, the one that is at most a concave function
    face: Face | None = None  # one that iterates near too slowly ever to reach
    presolved_as = "OPAQUE"  # the name of its `Shape` in presolve, which then needs `only`
    shadow_error = 0.0  # in the local norm, where `scaling` has to search for the shadow of z

    def __init__(self, starts: Indices, degrees: Vector) -> None:
        self.starts, self.degrees = starts, degrees
        self.count, self.rows = degrees.size, int(starts[-1])
        self.degree = sum_of(degrees)

    @abstractmethod
    def central_point(self) -> tuple[Vector, Vector]:
        """A well-scaled s, and z = -F'(s)."""

    @abstractmethod
    def barrier(self, s: Vector) -> Vector:
        """F(s) for each cone; infinite outside its interior."""

    @abstractmethod
    def gradient(self, s: Vector) -> Vector:
        """F'(s)."""

    @abstractmethod
    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        """F''(s) v."""

    @abstractmethod
    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        """F'''(s)[u, v]."""

    @abstractmethod
    def conjugate_gradient(self, z: Vector) -> Vector:
        """F*'(z)."""

    @abstractmethod
    def scaling(self, s: Vector, z: Vector) -> Scaling:
        """A W that maps s to z, and the shadow of z to the shadow of s."""

    @abstractmethod
    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        """The longest step, up to `limit`, that keeps s in the cones and z in their duals."""

    @abstractmethod
    def centrality(self, s: Vector, z: Vector) -> float:
        """The least nu / <shadows> of any cone, which is at most its mu; 0 outside the cones."""

    def estimated_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        """`max_step`, or a guess where that is costly; `centrality` must confirm the new point."""
        return self.max_step(s, z, ds, dz, limit)

    def projector(self, rho: float) -> Projector:
        raise NotImplementedError

    def only(self, cones: Mask) -> Self:
        """Return the batch of these cones."""
        raise NotImplementedError

    def onto_face(self, v: Vector, floor: float, *, dual: bool) -> None:
        """Change v in place, so that it stays in the cones when entries below `floor` vanish."""
        return

    def freedom(self) -> Matrix:
        """Its columns span the logarithms of the row factors that `rescaled` accepts."""
        cone_of_row = np.arange(self.count).repeat(self.starts[1:] - self.starts[:-1])
        return Matrix(np.arange(self.rows + 1), cone_of_row, np.ones(self.rows), self.count)

    def rescaled(self, log_factors: Vector) -> Self:
        """The image of the cones when each row is multiplied by its factor."""
        return self


ScalingRule = Callable[[Batch, Vector, Vector], Scaling]
