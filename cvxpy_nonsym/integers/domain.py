"""Bounds on the variables, and what the linear rows make of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.integers._propagation import Inequalities
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.problem import Problem


class Box(NamedTuple):
    lower: Vector
    upper: Vector

    def copy(self) -> Box:
        return Box(self.lower.copy(), self.upper.copy())

    def of(self, columns: Indices | Mask) -> Box:
        return Box(self.lower[columns], self.upper[columns])

    def image(self, A: sp.sparray) -> Box:
        """Return the least and the most of each entry of Ax."""
        A = A.tocoo()
        terms = np.where(A.data == 0, 0, A.data * np.array(self.of(A.col)))
        least, most = np.sort(terms, axis=0)
        return Box(*np.array([np.bincount(A.row, own, A.shape[0]) for own in (least, most)], float))


class Domain:
    """`box` holds for every point of the problem. It is None if the linear rows allow no point."""

    def __init__(self, problem: Problem, known: Box | None = None) -> None:
        """`known` may have bounds for the first variables."""
        n, kinds, A = problem.q.size, problem._row_kinds, problem.A.tocsr()
        linear, equal = kinds != RowKind.CURVED, kinds == RowKind.EQUALITY
        rows = sp.vstack([A[linear], -A[equal]], format="csr")
        rows.eliminate_zeros()
        self.integer, self.is_integer = problem.integer, np.isin(np.arange(n), problem.integer)
        b = np.append(problem.b[linear], -problem.b[equal])
        self.inequalities = Matrix.from_scipy(rows), b, self.is_integer
        self._rows = Inequalities(*self.inequalities)
        box = Box(np.full(n, -np.inf), np.full(n, np.inf))
        if known:
            box.lower[: known.lower.size], box.upper[: known.upper.size] = known
        self.box = box if self._rows.tighten(*box, np.arange(n)) else None

    def within(self, box: Box, columns: Indices, bounds: Box) -> Box | None:
        """Return what is left of the box once these columns have these bounds, if anything."""
        lower, upper = box.copy()
        low, high = (
            np.maximum(lower[columns], bounds.lower),
            np.minimum(upper[columns], bounds.upper),
        )
        if (low > high).any():
            return None
        changed = columns[(low > lower[columns]) | (high < upper[columns])]
        lower[columns], upper[columns] = low, high
        return Box(lower, upper) if self._rows.tighten(lower, upper, changed) else None

    def fixed(self, box: Box, columns: Indices, values: Vector) -> Box | None:
        """Fix these columns in turn, each as near its value as the earlier ones still allow."""
        box = box.copy()
        return box if self._rows.round(*box, columns, values) else None
