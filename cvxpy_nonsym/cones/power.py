"""Power cones. The formulas of the three-dimensional one are in _power.pxd."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.batch import Batch, Face
from cvxpy_nonsym.cones.cone import Cone, checked_count
from cvxpy_nonsym.cones.triples import TripleBatch
from cvxpy_nonsym.linalg.matrix import Matrix

WEIGHT_SUM_TOLERANCE = 1e-6  # as CVXPY's own


def _exponents(alpha: ArrayLike) -> Vector:
    exponents = np.array(alpha, dtype=np.float64).ravel()
    exponents.setflags(write=False)
    return exponents


@dataclass(frozen=True, init=False, eq=False)
class PowerCone(Cone):
    """One triple (x, y, z) for each exponent in `alpha`: x^alpha y^(1 - alpha) >= |z|."""

    alpha: Vector
    _has_projection = True

    def __init__(self, alpha: ArrayLike) -> None:
        alpha = _exponents(alpha)
        bad = ~((alpha > 0) & (alpha < 1))
        if bad.any():
            raise ValueError(
                f"PowerCone's alpha[{bad.argmax()}] is {alpha[bad.argmax()]}; "
                "it must be above 0 and below 1"
            )
        vars(self).update(alpha=alpha)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PowerCone) and np.array_equal(self.alpha, other.alpha)

    def __hash__(self) -> int:
        return hash(self.alpha.tobytes())

    @property
    def rows(self) -> int:
        return 3 * self.alpha.size

    @property
    def _count(self) -> int:
        return self.alpha.size

    def _sides(self) -> list[dict[int, float]]:
        return [{0: 1}, {1: 1}]

    def _repeated(self, times: int) -> list[Cone]:
        return [PowerCone(np.tile(self.alpha, times))]

    def _holds(self, vector: Vector, tolerance: float, *, dual: bool) -> bool:
        points, margins = self._margins(vector, tolerance)
        alpha = np.column_stack([self.alpha, 1 - self.alpha])
        return _mean_covers(points[:, :2], alpha, abs(points[:, 2]), margins, dual)

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        return PowerBatch(np.concatenate([cone.alpha for cone in cones]))


@dataclass(frozen=True, init=False)
class GeneralizedPowerCone(Cone):
    """One cone (x, z), with `dim` entries in z: the product of x_i^alpha_i is at least |z|.

    It is solved as a balanced tree of three-dimensional cones.
    """

    alpha: tuple[float, ...]
    dim: int
    _has_projection = True  # that of its tree

    def __init__(self, alpha: ArrayLike, dim: int = 1) -> None:
        alpha = _exponents(alpha)
        if not (np.all(alpha > 0) and abs(alpha.sum() - 1) <= WEIGHT_SUM_TOLERANCE):
            raise ValueError(
                "GeneralizedPowerCone's alpha must be positive and sum to 1, but its least entry "
                f"is {alpha.min(initial=np.inf):g} and its sum {alpha.sum():g}"
            )
        vars(self).update(alpha=tuple(alpha.tolist()), dim=dim)
        checked_count(self, "dim", least=1)

    @property
    def rows(self) -> int:
        return len(self.alpha) + self.dim

    def _sides(self) -> list[dict[int, float]]:
        return [{place: 1} for place in range(len(self.alpha))]

    def _holds(self, vector: Vector, tolerance: float, *, dual: bool) -> bool:
        points, margins = self._margins(vector, tolerance)
        bases, tails = np.split(points, [len(self.alpha)], axis=1)
        alpha = np.divide(self.alpha, sum(self.alpha))
        return _mean_covers(bases, alpha, np.linalg.norm(tails, axis=1), margins, dual)


def _mean_covers(bases: Vector, alpha: Vector, tails: Vector, margins: Vector, dual: bool) -> bool:
    logs = np.log((bases + margins[:, None]) / (alpha if dual else 1))
    return bool((np.exp((alpha * logs).sum(axis=1)) + margins >= tails).all())


class PowerBatch(TripleBatch):
    presolved_as = "POWER"
    bounded_row = 2
    face = Face(sides=(0, 1), primal=(1, 1, 0), dual=(1, 1, np.nan))

    def __init__(self, alpha: Vector) -> None:
        super().__init__(True, alpha)
        self.alpha = alpha

    def central_point(self) -> tuple[Vector, Vector]:
        centre = np.zeros(self.rows)
        centre[0::3], centre[1::3] = np.sqrt(1 + self.alpha), np.sqrt(2 - self.alpha)
        return centre, centre

    def only(self, cones: Mask) -> Self:
        return type(self)(self.alpha[cones])

    def freedom(self) -> Matrix:
        """x and y have a factor each, and z takes their weighted geometric mean."""
        rows, values = np.arange(self.rows + 1), np.ones((self.count, 4))
        values[:, 2], values[:, 3] = self.alpha, 1 - self.alpha
        columns = 2 * np.arange(self.count)[:, None] + [0, 1, 0, 1]
        return Matrix(rows + rows // 3, columns.ravel(), values.ravel(), 2 * self.count)
