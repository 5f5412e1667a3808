"""The cone of positive semidefinite matrices, with F(S) = -log det S."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones import _semidefinite as kernel
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.cones.cone import Cone, checked_count
from cvxpy_nonsym.cones.projection._spectra import SemidefiniteProjector
from cvxpy_nonsym.cones.projection.protocol import Projector
from cvxpy_nonsym.kkt.weights import Blocks, Congruence, Weight
from cvxpy_nonsym.linalg.matrix import Matrix

# A block of W is formed for a small side, or for so few cones that a Schur complement's set-up and
# calls would cost more than the cube of the rows of each.
LARGEST_DENSE, LITTLE_WORK = 5, 100_000
LARGEST_PROJECTED = 60  # beyond it, the eigenvectors for a finish cost several iterations
LARGEST_CHECKED = 400  # to factor a larger side would cost more than to solve it by its cliques


def packed_entries(side: int) -> tuple[Indices, Indices]:
    """Return the column and the row of each packed entry."""
    j = np.arange(side).repeat(np.arange(1, side + 1))
    return j, np.arange(j.size) - j * (j + 1) // 2


@dataclass(frozen=True)
class SemidefiniteCone(Cone):
    """`count` positive semidefinite matrices with this `side`.

    Each is its upper triangle by columns, with the entries off the diagonal times sqrt(2).
    """

    side: int
    count: int = 1
    _is_self_dual = _holds_matrices = True

    def __post_init__(self) -> None:
        checked_count(self, "side", least=1)
        checked_count(self, "count")

    @property
    def rows(self) -> int:
        return self.count * self.side * (self.side + 1) // 2

    @property
    def _has_projection(self) -> bool:  # type: ignore[override]
        return self.side <= LARGEST_PROJECTED

    def _repeated(self, times: int) -> list[Cone]:
        return [SemidefiniteCone(self.side, self.count * times)]

    def _holds(self, vector: Vector, tolerance: float, *, dual: bool) -> bool:
        """A vast block is checked on the principal blocks along its diagonal."""
        points, margins = self._margins(vector, tolerance)
        if self.side <= LARGEST_CHECKED:
            return kernel.are_definite(self.side, points.ravel(), margins)
        for first in range(0, self.side, LARGEST_CHECKED):
            j, i = packed_entries(side := min(self.side - first, LARGEST_CHECKED))
            places = (first + j) * (first + j + 1) // 2 + first + i
            if not kernel.are_definite(side, points[:, places].ravel(), margins):
                return False
        return True

    def _share_sizes(self, sizes: Vector) -> None:
        """An entry counts beside the geometric mean of its two diagonal entries."""
        j, i = packed_entries(self.side)
        roots = np.sqrt(sizes[:, i == j])
        np.maximum(sizes, roots[:, i] * roots[:, j], out=sizes)

    def _kind(self) -> object:
        return self.side

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        return SemidefiniteBatch(cones[0].side, sum(cone.count for cone in cones))


class SemidefiniteBatch(Batch):
    """`count` cones of one side, packed as in `SemidefiniteCone`."""

    has_sides = True

    def __init__(self, side: int, count: int) -> None:
        self.side, self.has_projection = side, side <= LARGEST_PROJECTED
        self._size = size = side * (side + 1) // 2  # the rows of one cone
        super().__init__(np.arange(0, size * count + 1, size), np.full(count, float(side)))

    @cached_property
    def _entries(self) -> tuple[Indices, Indices, Vector]:
        """The row, the column and the factor of each packed entry."""
        j, i = packed_entries(self.side)
        return i, j, np.where(i == j, 1, np.sqrt(2))

    def matrices(self, packed: Vector) -> Vector:
        """The stack of symmetric matrices that a vector holds."""
        i, j, factors = self._entries
        stack = np.empty((self.count, self.side, self.side))
        stack[:, i, j] = stack[:, j, i] = packed.reshape(self.count, -1) / factors
        return stack

    def packed(self, stack: Vector) -> Vector:
        """The vector that holds the symmetric parts of a stack of matrices."""
        i, j, factors = self._entries
        return ((stack[:, i, j] + stack[:, j, i]) * (factors / 2)).ravel()

    def _inverses(self, s: Vector) -> Vector:
        return np.asarray(np.linalg.inv(self.matrices(s)), np.float64)

    def central_point(self) -> tuple[Vector, Vector]:
        identity = kernel.identities(self.side, self.count)
        return identity, identity

    def barrier(self, s: Vector) -> Vector:
        spectra = np.linalg.eigvalsh(self.matrices(s))
        return -np.log(spectra, out=np.full_like(spectra, -np.inf), where=spectra > 0).sum(axis=1)

    def gradient(self, s: Vector) -> Vector:
        return -self.packed(self._inverses(s))

    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        inverse = self._inverses(s)
        return self.packed(inverse @ self.matrices(v) @ inverse)

    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        inverse = self._inverses(s)
        return -2 * self.packed(inverse @ self.matrices(u) @ inverse @ self.matrices(v) @ inverse)

    def conjugate_gradient(self, z: Vector) -> Vector:
        return self.gradient(z)

    def scaling(self, s: Vector, z: Vector) -> Scaling:
        return SemidefiniteScaling(self, s, z)

    def projector(self, rho: float) -> Projector:
        return SemidefiniteProjector(self.side, self.count, rho, self.congruence)

    def congruence(self, factors: Vector, inverses: Vector) -> Weight:
        """Return the weight of a `Congruence`, as dense blocks if they are small."""
        if self.side <= LARGEST_DENSE or self.rows * self._size**2 <= LITTLE_WORK:
            return Blocks(kernel.packed_congruences(factors))
        return Congruence(factors, inverses)

    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        return kernel.max_step(self.side, s, z, ds, dz, limit)

    estimated_step = max_step

    def centrality(self, s: Vector, z: Vector) -> float:
        return kernel.centrality(self.side, s, z)

    def freedom(self) -> Matrix:
        """S may become DSD for any positive diagonal D: entry ij takes a mean of two factors."""
        i, j, _ = self._entries
        ends = np.array([i, j]).T.ravel()
        distinct = np.ones(ends.size, bool)
        distinct[1::2] = i != j
        lengths = (1 + distinct[None, 1::2]).repeat(self.count, axis=0).ravel()
        columns = self.side * np.arange(self.count)[:, None] + ends[distinct]
        starts, shares = np.concatenate([[0], lengths.cumsum()]), (1 / lengths).repeat(lengths)
        return Matrix(starts, columns.ravel(), shares, self.side * self.count)


class SemidefiniteScaling(Scaling):
    """Nesterov-Todd scaling, with Mehrotra's correction in the scaled Jordan algebra."""

    def __init__(self, batch: SemidefiniteBatch, s: Vector, z: Vector) -> None:
        self._kernel = scaled = kernel.NesterovTodd(batch.side, s, z)
        self.shadow = scaled.shadow
        self.weight = batch.congruence(scaled.factors, scaled.inverses)

    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        self._kernel.correction(ds, dz, out)

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        self._kernel.recentring(ds, dz, step, low, high, push := np.empty(ds.size))
        correction -= push
