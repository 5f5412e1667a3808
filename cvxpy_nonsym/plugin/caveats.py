"""What only the user's own model can say of an answer: whose rows a warning is about, and whether
the objective keeps its value when CVXPY evaluates it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.plugin.interface import CONIC_CONSTRAINTS, LARGEST_COST
from cvxpy_nonsym.plugin.internals import Reduction, Solution, keys, objective_at
from cvxpy_nonsym.prepare.faint_rows import READ_AS_NOISE
from cvxpy_nonsym.records import DataWarning, listed

VALUE_TOLERANCE = 1e-6  # of the objective, or of one


class Caveats(Reduction):
    """The first step of a chain, so the last that sees a solution."""

    def __init__(self, problem: cp.Problem) -> None:
        super().__init__()
        self._objective, self._constraints = problem.objective, problem.constraints

    def accepts(self, problem: cp.Problem) -> bool:
        return True

    def apply(self, problem: cp.Problem) -> tuple[cp.Problem, None]:
        return problem, None

    def invert(self, solution: Solution, inverse_data: None) -> Solution:
        if result := solution.attr.get(keys.EXTRA_STATS):  # a batch inverts trial duals too
            conic, cost = solution.attr.pop(CONIC_CONSTRAINTS), solution.attr.pop(LARGEST_COST)
            for warning in result.warnings:
                if own := named(conic, self._constraints, warning):
                    warnings.warn(own, stacklevel=6)
            if solution.status == cp.OPTIMAL and self._loses_value(solution, cost, result.x):
                solution.status = cp.OPTIMAL_INACCURATE
        return solution

    def _loses_value(self, solution: Solution, largest_cost: float, x: Any) -> bool:
        """A price on abs(e) or norm(e) multiplies the rounding of e, which the conic form hides."""
        allowed = VALUE_TOLERANCE * max(abs(solution.opt_val), 1)
        if ACCUMULATED * largest_cost * (1 + max_abs(x)) <= allowed:
            return False
        with np.errstate(all="ignore"):
            value = objective_at(self._objective, solution)
        return allowed < abs(value - solution.opt_val) < math.inf


def warn_of_members(
    found: Sequence[tuple[int, DataWarning]],
    name: Callable[[DataWarning], DataWarning | None] = lambda warning: warning,
) -> None:
    """Warn once for all the members of a batch that have the same rows in doubt."""
    members: dict[tuple[str, tuple[int, ...]], list[int]] = {}
    for member, own in found:
        members.setdefault((own.cause, own.rows), []).append(member)
    for (cause, rows), numbers in members.items():
        if warning := name(DataWarning(cause, rows)):
            noun = "member" if len(numbers) == 1 else "members"
            where = f"{warning.where}, for {noun} {listed(numbers)}"
            warnings.warn(DataWarning(cause, rows, where), stacklevel=3)


def named(
    conic: Sequence[Any], own: Sequence[cp.Constraint], warning: DataWarning
) -> DataWarning | None:
    """Return it in terms of the user's `own` constraints, whose ids the `conic` ones keep.

    Noise in the rows that CVXPY adds, as for the symmetry of a matrix, is nothing to warn of.
    """
    places = {constraint.id: place for place, constraint in enumerate(own)}
    starts = np.cumsum([0, *(constraint.size for constraint in conic)])
    entries: dict[int, list[int]] = {}
    for row, k in zip(warning.rows, starts.searchsorted(warning.rows, "right") - 1, strict=True):
        if k < len(conic) and conic[k].id in places:
            entries.setdefault(places[conic[k].id], []).append(row - starts[k])
    if not entries and warning.cause == READ_AS_NOISE:
        return None
    names = [_name(place, own[place], entries[place]) for place in sorted(entries)]
    where = listed(names) if names else "the rows that CVXPY made of atoms and attributes"
    return DataWarning(warning.cause, warning.rows, where)


def _name(place: int, constraint: cp.Constraint, entries: list[int]) -> str:
    name = f"constraints[{place}]" + (f" ({constraint.label})" if constraint.label else "")
    if len(entries) >= constraint.size or max(entries) >= constraint.size:
        return name
    indices = np.transpose(np.unravel_index(entries, constraint.shape, order="F")).tolist()
    return f"{name} at {listed(indices)}"
