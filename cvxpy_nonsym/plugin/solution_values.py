"""The values of a solved problem's atoms at the x that NONSYM returned, and only there.

The atoms are the user's and may be shared, so nothing is stored on them. Their classes look each
one up here instead.
"""

from __future__ import annotations

import weakref
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.plugin.atom_values import FORMULAS
from cvxpy_nonsym.plugin.boundaries import WITH_DOMAINS, on_boundary
from cvxpy_nonsym.plugin.expressions import dense, value_of
from cvxpy_nonsym.plugin.internals import Reduction, Solution, intercept_values, keys

Point = list[tuple[cp.Variable, Any]]

_KINDS = *WITH_DOMAINS, *FORMULAS
# For each atom, by its id, the values that NONSYM last gave its variables. An atom's == makes a
# constraint, so it cannot be the key of a WeakKeyDictionary.
_POINTS: dict[int, Point] = {}


class ValuesAtSolution(Reduction):
    """A step before all of CVXPY's, so that it sees a solution in the user's variables."""

    def __init__(self, problem: cp.Problem, nodes: list[Any]) -> None:
        super().__init__()
        self._atoms = [
            (node, node.variables() or problem.variables())
            for node in nodes
            if issubclass(type(node), _KINDS)
        ]
        self._variables = {v.id for _, variables in self._atoms for v in variables}
        self._points: list[Point] = []

    def accepts(self, problem: cp.Problem) -> bool:
        return True

    def apply(self, problem: cp.Problem) -> tuple[cp.Problem, None]:
        return problem, None

    def invert(self, solution: Solution, inverse_data: None) -> Solution:
        is_from_solver = keys.EXTRA_STATS in solution.attr  # a batch inverts trial duals too
        if self._atoms and is_from_solver and solution.status in keys.SOLUTION_PRESENT:
            found = solution.primal_vars
            values = {k: np.array(dense(found[k])) for k in self._variables & found.keys()}
            self._points = [[(v, values.get(v.id)) for v in own] for _, own in self._atoms]
            self._enter()
        return solution

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The copy of a solved problem has new atoms, at the same point."""
        vars(self).update(state)
        self._enter()

    def _enter(self) -> None:
        for (atom, _), point in zip(self._atoms, self._points, strict=False):
            if id(atom) not in _POINTS:
                weakref.finalize(atom, _POINTS.pop, id(atom), None)
            _POINTS[id(atom)] = point


def _value(atom: Any, values: list[Any], standard: Any) -> Any:
    point = _POINTS.get(id(atom))
    if not (point and all(np.array_equal(value_of(v), solved) for v, solved in point)):
        return standard(atom, values)
    formula = FORMULAS.get(type(atom))
    return formula(values) if formula else on_boundary(atom, values)


for _kind in _KINDS:
    intercept_values(_kind, _value)
