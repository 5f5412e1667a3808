"""A marked model whose parts can be taken with their integers whole, or relaxed."""

from __future__ import annotations

from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask
from cvxpy_nonsym.plugin.chain import RELAXED
from cvxpy_nonsym.plugin.explain.marked import MarkedModel, Origin, Requirement
from cvxpy_nonsym.plugin.expressions import entries_at, whole_entries
from cvxpy_nonsym.problem import Problem


class IntegerModel(MarkedModel):
    """It is the relaxation until `is_whole` is set.

    There, a boolean's bounds are declarations that may conflict. Once whole, it always has them.
    """

    def __init__(self, prob: cp.Problem, gp: bool) -> None:
        declared = {
            bound.id: Requirement(Origin.ATTRIBUTE, bound, None, variable)
            for variable in prob.variables()
            if not gp and (boolean := entries_at(variable, variable.boolean_idx)).any()
            for bound in (
                variable >= np.where(boolean, 0, -np.inf),
                variable <= np.where(boolean, 1, np.inf),
            )
        }
        bounds = [requirement.constraint for requirement in declared.values()]
        token = RELAXED.set(True)  # the markers would hide the bounds that `gp` needs
        try:
            super().__init__(cp.Problem(prob.objective, prob.constraints + bounds), gp)
        finally:
            RELAXED.reset(token)
        is_bound = [r.constraint.id in declared for r in self.requirements]
        self.requirements = [declared.get(r.constraint.id, r) for r in self.requirements]
        self._boolean_bounds = np.append(np.repeat(is_bound, np.diff(self.starts)), False)
        self.is_whole = False
        self._integers: dict[cp.Variable, Indices] = {}
        first = 0
        for v in self._variables:
            whole = whole_entries(v)
            if whole.any() and not gp:
                self._integers[v] = self.values[first + np.flatnonzero(whole.ravel("F"))].indices
            first += v.size * (1 + v.is_complex())

    @property
    def own_integers(self) -> int:
        """How many are entries of the user's variables; a `FiniteSet` or `gp` brings others."""
        return sum(columns.size for columns in self._integers.values())

    def feasibility(self, entries: Mask) -> tuple[Problem, Indices]:
        if not self.is_whole:
            return super().feasibility(entries)
        problem, rows = super().feasibility(entries | self._boolean_bounds)
        used = np.unique(self._A[rows].indices)
        is_integer = np.isin(used, np.concatenate([*self._integers.values()]))
        return replace(problem, integer=np.flatnonzero(is_integer)), rows

    def integers_in(self, entries: Mask) -> list[cp.Variable]:
        used = self._A[self.rows(entries)[0]].indices
        return [v for v, columns in self._integers.items() if np.isin(columns, used).any()]
