"""What a cone that a `Problem` lists tells the solver about itself."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import Any, Self

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.stored import ByFields


class RowKind(IntEnum):
    CURVED = 0
    EQUALITY = 1
    INEQUALITY = 2


class Cone(ByFields):
    """The base of the cones that a `Problem` lists. Each takes `rows` consecutive rows of A.

    Its private members tell the solver what it is, and what can be done with it.
    """

    _row_kind = RowKind.CURVED
    _is_self_dual = False
    _holds_matrices = False
    _has_projection = False  # that is cheap enough for Newton's method
    _mixes_blas = False  # whether its batch works through both NumPy and SciPy

    @property
    def rows(self) -> int:
        raise NotImplementedError

    @property
    def _count(self) -> int:
        """How many cones of equal length it stands for."""
        return getattr(self, "count", 1) if self._row_kind is RowKind.CURVED else self.rows

    def _holds(self, vector: Vector, tolerance: float, *, dual: bool) -> bool:
        """Whether the vector is in the cones or their duals, once moved in by its `_margins`.

        A cone known only by its barrier has no test of its dual that is cheaper than the solve.
        """
        if dual:
            return True
        points, margins = self._margins(vector, tolerance)
        batch, moved = self._batch([self]), margins > 0
        centre = batch.central_point()[0].reshape(points.shape)
        inside = points + margins[:, None] / abs(centre).max() * centre
        return not moved.any() or bool(np.isfinite(batch.barrier(inside.ravel())[moved]).all())

    def _margins(self, vector: Vector, tolerance: float) -> tuple[Vector, Vector]:
        """Return a row of the vector for each cone, and this share of each row's length."""
        points = vector.reshape(self._count, -1)
        return points, tolerance * np.sqrt(np.vecdot(points, points))

    def _share_sizes(self, sizes: Vector) -> None:
        """Raise, in place, the size of each entry to that at which its cone would notice it.

        There is a row of sizes for each cone.
        """

    def _sides(self) -> list[dict[int, float]]:
        """Return linear forms that each of the cones keeps nonnegative, as {place: weight}."""
        return []

    def _repeated(self, times: int) -> list[Cone]:
        """Return its product with itself, in as few objects as can be."""
        return [self] * times

    def _with_fixed_reference(self) -> Any:
        """For a relative entropy, the cone that serves once its second matrix is constant."""
        return None

    def _kind(self) -> object:
        """Cones of one class with equal kinds share a batch."""
        return None

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        raise NotImplementedError


def placed(cones: Iterable[Cone]) -> Iterator[tuple[Cone, slice]]:
    """Yield each cone with its rows."""
    row = 0
    for cone in cones:
        yield cone, slice(row, row := row + cone.rows)


def checked_count(owner: object, name: str, least: int = 0) -> None:
    value = getattr(owner, name)
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(
            f"{type(owner).__name__}'s {name} must be an integer of at least {least}, not {value!r}"
        )
