"""A norm that is limited or minimised is treated as its square, where perspectives apply."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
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
    A, lengths = _uses(problem)
    is_free = (np.diff(A.indptr) == 2) & (problem.q == 0) & (_curvatures(problem) == 0)
    columns = np.setdiff1d(np.flatnonzero(is_free), problem.integer)
    entries = A.indptr[columns, None] + np.arange(2)
    entries = np.take_along_axis(entries, A.data[entries].argsort(axis=1), axis=1)
    (head, limit), (in_head, in_limit) = A.indices[entries].T, A.data[entries].T
    found = np.isin(head, heads) & (in_head < 0) & (in_limit > 0)
    found &= (problem._row_kinds[limit] == RowKind.INEQUALITY) & (lengths[limit] <= 2)
    rows, first = np.unique(limit[found], return_index=True)
    return eliminated(problem, columns[found][first], rows) if rows.size else problem


def with_norms_as_squares(problem: Problem) -> tuple[Problem, Scale]:
    """Where t >= |w| has no other use than a cost of t^2, that becomes |r|^2 with r = w.

    A cost of t is first squared, if it is the whole objective.
    """
    columns, heads, slopes = _bare_heads(problem)
    if not columns.size:
        return problem, Scale()
    costly, scale, q = np.flatnonzero(problem.q), Scale(), problem.q
    curvatures, constant = _curvatures(problem), problem.constant
    if problem.P is None and costly.size == 1 and costly[0] in columns and q.max() > 0:
        scale = Scale(is_square=True, constant=constant)
        curvatures, q, constant = 2 * q**2, 0 * q, 0.0
    is_squared = (curvatures[columns] > 0) & (q[columns] == 0)
    if problem.P is not None:
        is_squared &= (problem.P != 0).sum(axis=0)[columns] == 1
    if not is_squared.any():
        return problem, Scale()
    weights = np.zeros(problem.b.size)
    weights[heads[is_squared]] = (curvatures[columns] / slopes**2)[is_squared]
    cones = _as_equalities(problem.cones, weights)
    rows = np.flatnonzero(weights)
    A = sp.hstack([problem.A, sp.eye_array(weights.size, format="csc")[:, rows]])
    old = sp.csc_array((q.size, q.size)) if problem.P is None else problem.P
    q, P = np.pad(q, (0, rows.size)), sp.block_diag([old, sp.diags_array(weights[rows])])
    return Problem(q, A, problem.b, cones, P, constant=constant, integer=problem.integer), scale


def _as_equalities(cones: tuple[Cone, ...], weights: Vector) -> list[Cone]:
    """Replace each norm whose head has a weight, and move that weight to its other rows."""
    parts: list[Cone] = []
    for cone, rows in placed(cones):
        if not (isinstance(cone, SecondOrderCone) and weights[rows].any()):
            parts.append(cone)
            continue
        own = weights[rows].reshape(-1, cone.dim)
        for is_replaced, run in groupby(own[:, 0] > 0):
            count = len(list(run))
            parts.append(ZeroCone(count * cone.dim) if is_replaced else replace(cone, count=count))
        own[:, 1:] = own[:, :1]
        own[:, 0] = 0
    return parts


def _bare_heads(problem: Problem) -> tuple[Indices, Indices, Vector]:
    """Return each continuous t whose one use is a t >= |w| with a > 0, with that row and a."""
    if not (heads := _heads(problem)).size:
        return heads, heads, np.empty(0)
    A, lengths = _uses(problem)
    columns = np.setdiff1d(np.flatnonzero(np.diff(A.indptr) == 1), problem.integer)
    rows, slopes = A.indices[A.indptr[columns]], -A.data[A.indptr[columns]]
    found = np.isin(rows, heads) & (lengths[rows] == 1) & (problem.b[rows] == 0) & (slopes > 0)
    return columns[found], rows[found], slopes[found]


def _heads(problem: Problem) -> Indices:
    rows = [
        np.arange(rows.start, rows.stop, cone.dim)
        for cone, rows in placed(problem.cones)
        if isinstance(cone, SecondOrderCone) and cone.dim > 1
    ]
    return np.concatenate([np.empty(0, int), *rows])


def _uses(problem: Problem) -> tuple[sp.csc_array, Indices]:
    """Return A without the rows that say no more than x >= 0, and the lengths of its rows."""
    A = problem.A.copy()
    A.eliminate_zeros()
    lengths = np.bincount(A.indices, minlength=problem.b.size)
    is_bound = (problem._row_kinds == RowKind.INEQUALITY) & (lengths == 1) & (problem.b >= 0)
    A.data[is_bound[A.indices] & (A.data < 0)] = 0
    A.eliminate_zeros()
    return A, lengths


def _curvatures(problem: Problem) -> Vector:
    return np.zeros(problem.q.size) if problem.P is None else problem.P.diagonal()
