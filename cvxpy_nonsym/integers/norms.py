"""A norm that is limited or minimised is treated as its square, where perspectives apply."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices
from cvxpy_nonsym.cones.cone import Cone, RowKind, placed
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.integers.substitution import eliminated
from cvxpy_nonsym.problem import Problem


class Scale(NamedTuple):
    """The caller's objective is the searched one, or if `is_square`, its root plus `constant`."""

    is_square: bool = False
    constant: float = 0.0

    def searched(self, objective: float) -> float:
        """A norm cannot be negative, so there the square is continued as an odd function."""
        root = objective - self.constant
        return root * abs(root) if self.is_square else objective

    def slope(self, objective: float) -> float:
        return 2 * abs(objective - self.constant) if self.is_square else 1.0

    def callers(self, value: float) -> float:
        return self.constant + math.sqrt(max(value, 0)) if self.is_square else value


def with_heads_at_limits(problem: Problem) -> Problem:
    """Where t >= |w| has no other use than t <= c or t <= u, put that limit in its place."""
    if not (heads := _heads(problem)).size:
        return problem
    A, by_rows = _without_zeros(problem.A), _without_zeros(problem.A.tocsr())
    is_free = (np.diff(A.indptr) == 2) & (problem.q == 0)
    is_free[problem.integer] = False
    if problem.P is not None:
        is_free &= problem.P.diagonal() == 0
    columns = np.flatnonzero(is_free)
    entries = A.indptr[columns, None] + np.arange(2)
    entries = np.take_along_axis(entries, A.data[entries].argsort(axis=1), axis=1)
    (head, limit), (in_head, in_limit) = A.indices[entries].T, A.data[entries].T
    found = np.isin(head, heads) & (in_head < 0) & (in_limit > 0)
    found &= (problem._row_kinds[limit] == RowKind.INEQUALITY) & (
        np.diff(by_rows.indptr)[limit] <= 2
    )
    rows, first = np.unique(limit[found], return_index=True)
    return eliminated(problem, columns[found][first], rows) if rows.size else problem


def with_objective_squared(problem: Problem) -> tuple[Problem, Scale]:
    """Turn the least c t with t >= |w| into the least |r|^2 with r = c w, if t has no other use."""
    if problem.P is not None or np.count_nonzero(problem.q) != 1:
        return problem, Scale()
    (m, n), (t,) = problem.A.shape, np.flatnonzero(problem.q)
    column = problem.A[:, [t]].toarray().ravel()
    head, *others = np.flatnonzero(column).tolist() or [-1]
    is_alone = not others and t not in problem.integer and head in _heads(problem)
    if not (is_alone and problem.A[[head]].count_nonzero() == 1 and problem.b[head] == 0):
        return problem, Scale()
    if not (price := -problem.q[t] / column[head]) > 0:
        return problem, Scale()
    cones: list[Cone] = []
    for cone, rows in placed(problem.cones):
        if isinstance(cone, SecondOrderCone) and rows.start <= head < rows.stop:
            k, before = cone.dim - 1, (head - rows.start) // cone.dim
            after = cone.count - before - 1
            cones += [replace(cone, count=before), ZeroCone(k + 1), replace(cone, count=after)]
        else:
            cones.append(cone)
    A = sp.hstack([problem.A, sp.eye_array(m, k, k=-head - 1)])
    P = sp.diags_array(np.repeat([0, 2 * price**2], [n, k]))
    squared = Problem(np.zeros(n + k), A, problem.b, cones, P, integer=problem.integer)
    return squared, Scale(is_square=True, constant=problem.constant)


def _heads(problem: Problem) -> Indices:
    rows = [
        np.arange(rows.start, rows.stop, cone.dim)
        for cone, rows in placed(problem.cones)
        if isinstance(cone, SecondOrderCone) and cone.dim > 1
    ]
    return np.concatenate([np.empty(0, int), *rows])


def _without_zeros(A: sp.sparray) -> sp.sparray:
    A = A.copy()
    A.eliminate_zeros()
    return A
