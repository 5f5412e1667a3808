"""The Newton equations with large semidefinite blocks, each by its smaller Schur complement."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.schur.matrix_inequalities import CliqueSystem, Reduced, ReducedSystem
from cvxpy_nonsym.kkt.schur.matrix_variables import Elimination, find_owners
from cvxpy_nonsym.kkt.schur.orthogonal_system import OrthogonalSystem, is_affordable
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Congruence, Weight
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.records import SystemRecord

MOST_FAILURES = 5  # of refinement; a weaker regularisation mends the first few


class SchurSystem:
    """Eliminates the matrix variables, and hands the reduced equations to another system."""

    def __init__(
        self,
        P: Matrix,
        A: Matrix,
        equalities: int,
        weights: Sequence[Weight],
        earlier: SchurSystem | None = None,
    ) -> None:
        """`earlier` lends its analysis, if the patterns that are left turn out the same."""
        self._problem = problem = P, A, equalities, weights
        owners = find_owners(*problem)
        self._elimination = Elimination(*problem, owners) if owners.blocks else None
        self._reduced = (
            self._elimination.reduced if self._elimination else Reduced(P, A, equalities, [])
        )
        self._kept, self._inverses = self._divided(weights)
        self._cliques: CliqueSystem = CliqueSystem(
            self._reduced, self._kept, self._inverses, earlier._cliques if earlier else None
        )
        self._system: ReducedSystem = self._cliques
        self._weights: Sequence[Weight] = ()
        self._failures = 0

    def describe(self) -> SystemRecord:
        return self._cliques.describe()

    def updated(self, P: Matrix, A: Matrix) -> SchurSystem:
        """The values decide what can be eliminated, so only the same ones keep everything."""
        old_P, old_A, equalities, weights = self._problem
        if not (P.is_same(old_P) and A.is_same(old_A)):
            return SchurSystem(P, A, equalities, weights, self)
        self._system, self._failures = self._cliques, 0
        return self

    def stabilised(self) -> Self:
        """QR keeps twice the digits. Once those run out too, it only makes a stall slower."""
        self._failures += 1
        if self._failures == 1 and is_affordable(self._reduced, self._cliques.flops):
            self._system = OrthogonalSystem(self._reduced, self._kept)
        elif self._failures > MOST_FAILURES:
            self._system = self._cliques
        return self

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        if weights is not self._weights:  # or only the regularisation is new
            self._kept, self._inverses = self._divided(weights)
            self._weights, self._reduced_weights = weights, [*self._kept, *self._inverses]
        self._system.factor(self._reduced_weights, regularisation)

    def solve(self, f: Vector, t: Vector) -> Vector:
        if self._elimination:
            return self._elimination.solve(f, t, self._inverses, self._system.solve)
        return self._system.solve(f, t)

    def _divided(self, weights: Sequence[Weight]) -> tuple[Sequence[Weight], Sequence[Congruence]]:
        return self._elimination.divided(weights) if self._elimination else (weights, [])
