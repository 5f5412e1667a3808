"""The Newton equations with large semidefinite blocks, each by its smaller Schur complement."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.schur.matrix_inequalities import CliqueSystem, Reduced
from cvxpy_nonsym.kkt.schur.matrix_variables import Elimination, find_owners
from cvxpy_nonsym.kkt.schur.orthogonal_system import OrthogonalSystem, is_affordable
from cvxpy_nonsym.kkt.system import Regularisation, System
from cvxpy_nonsym.kkt.weights import Congruence, Weight
from cvxpy_nonsym.linalg.matrix import Matrix


class SchurSystem:
    """Eliminates the matrix variables, and hands the reduced equations to another system."""

    def __init__(self, P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight]) -> None:
        problem = P, A, equalities, weights
        owners = find_owners(*problem)
        self._elimination = Elimination(*problem, owners) if owners.blocks else None
        self._reduced = (
            self._elimination.reduced if self._elimination else Reduced(P, A, equalities, [])
        )
        self._kept, self._inverses = self._divided(weights)
        cliques = CliqueSystem(self._reduced, self._kept, self._inverses)
        self._system: System = cliques
        self._can_turn_orthogonal = is_affordable(self._reduced, cliques.flops)

    def updated(self, P: Matrix, A: Matrix) -> None:
        """The values decide what can be eliminated."""

    def stabilised(self) -> Self:
        """QR keeps twice the digits."""
        if self._can_turn_orthogonal:
            self._system = OrthogonalSystem(self._reduced, self._kept)
            self._can_turn_orthogonal = False
        return self

    def factor(self, weights: Sequence[Weight], regularisation: Regularisation) -> None:
        self._kept, self._inverses = self._divided(weights)
        self._system.factor([*self._kept, *self._inverses], regularisation)

    def solve(self, f: Vector, t: Vector) -> Vector:
        if self._elimination:
            return self._elimination.solve(f, t, self._inverses, self._system.solve)
        return self._system.solve(f, t)

    def _divided(self, weights: Sequence[Weight]) -> tuple[Sequence[Weight], Sequence[Congruence]]:
        return self._elimination.divided(weights) if self._elimination else (weights, [])
