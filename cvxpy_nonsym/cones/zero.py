"""Equalities. They have no barrier, so `ConeProduct` only counts them."""

from __future__ import annotations

from dataclasses import dataclass

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import Cone, RowKind, checked_count
from cvxpy_nonsym.linalg.vectors import max_abs


@dataclass(frozen=True)
class ZeroCone(Cone):
    """`dim` equalities: s = 0."""

    dim: int
    _row_kind = RowKind.EQUALITY
    _has_projection = True

    def __post_init__(self) -> None:
        checked_count(self, "dim")

    @property
    def rows(self) -> int:
        return self.dim

    def _repeated(self, times: int) -> list[Cone]:
        return [ZeroCone(self.dim * times)]

    def _holds(self, vector: Vector, tolerance: float, *, dual: bool) -> bool:
        return dual or max_abs(vector) == 0
