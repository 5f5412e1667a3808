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

    If it `covers_inequalities`, a sparse system treats each tight one like an equality. Otherwise
    the rounding of its weight, 1 / mu, swamps the curvature of a degenerate face, which is mu.
    """

    variables: float
    equalities: float
    covers_inequalities: bool = False

    @property
    def least(self) -> float:
        return min(self.variables, self.equalities)


REGULARISATION = Regularisation(1e-10, 1e-10)  # where a solve starts; it adapts
DEGENERATE = Regularisation(1e-10, 1e-7, covers_inequalities=True)  # once pivots cancel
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
