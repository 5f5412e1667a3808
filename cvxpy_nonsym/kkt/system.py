"""What every way of factoring the Newton equations provides."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.weights import Weight
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.records import SystemRecord

Solve: TypeAlias = Callable[[Vector, Vector], Vector]


class Regularisation(NamedTuple):
    """Added to the variables' pivots and taken from the equalities', to keep them off zero.

    A sparse system treats a tight inequality like an equality.
    """

    variables: float
    equalities: float


REGULARISATION = Regularisation(1e-10, 1e-10)  # where a solve starts; it adapts
DEGENERATE = Regularisation(1e-10, 1e-7)  # once pivots cancel, as where a solution is not unique
SLIGHT = Regularisation(ACCUMULATED, ACCUMULATED)  # for a factor in extended precision


class System(Protocol):
    """The equations of newton.py, analysed for one pattern and one list of forms of weight."""

    def describe(self) -> SystemRecord: ...

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None: ...

    @property
    def solve(self) -> Solve:
        """From f and t to [dx | dz | ds], with the regularisation's error left in."""

    def stabilised(self) -> System:
        """A slower system that keeps more digits, if one is affordable; or else this one."""

    def updated(self, P: Matrix, A: Matrix) -> System | None:
        """The system for other values in the same patterns; None if they need a new analysis."""
