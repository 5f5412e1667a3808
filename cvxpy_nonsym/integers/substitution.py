"""Simplifications by equalities, and the removal of rows that say nothing.

Each takes and returns a minimisation, whose integer variables keep their order. None needs undoing:
the search asks only for their values, and finds the rest on the caller's own problem.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask
from cvxpy_nonsym.cones.cone import Cone, RowKind, placed
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.fixing import remainder
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.prepare.redundancy import disagreement_in
from cvxpy_nonsym.prepare.rows import without_rows
from cvxpy_nonsym.problem import Problem

LEAST_PIVOT = 1e-3  # of the largest entry in its row
LARGEST_SHIFT = 1e3  # a square that is expanded about it loses six digits
MOST_ROUNDS = 4  # each shortens a chain of copies by about half


def without_implied_equalities(problem: Problem) -> Problem:
    """Leave out those that repeat others but for their last digits, which would bind a node.

    No bound is the less true for that, and each point is still checked on all the rows.
    """
    is_equality = problem._row_kinds == RowKind.EQUALITY
    data = np.append(problem.A.data[is_equality[problem.A.indices]], problem.b[is_equality])
    found = None if (data == data.round()).all() else disagreement_in(problem, is_equality)
    return without_rows(problem, found.implied())[0] if found and found.is_rounded else problem


def without_copies(problem: Problem) -> Problem:
    """Substitute each continuous variable that an equality ties to at most one other."""
    for _ in range(MOST_ROUNDS):
        A = problem.A.tocsr()
        A.eliminate_zeros()
        lengths = np.diff(A.indptr)
        short = (problem._row_kinds == RowKind.EQUALITY) & (lengths > 0) & (lengths <= 2)
        if problem.P is not None:
            short &= ~(_are_offsets(problem) & (abs(A) @ _are_squared(problem) > 0))
        starts, columns, sizes = A.indptr.tolist(), A.indices.tolist(), abs(A.data).tolist()
        row_of, staying = dict[int, int](), set(problem.integer.tolist())
        for i in np.flatnonzero(short).tolist():
            first, last = starts[i], starts[i + 1] - 1
            for p, other in (last, first), (first, last):
                j, k = columns[p], columns[other]
                is_free = not (j in staying or j in row_of or k in row_of)
                if is_free and sizes[p] >= LEAST_PIVOT * sizes[other]:
                    row_of[j] = i
                    staying.add(k)
                    break
        if not row_of:
            break
        problem = eliminated(problem, np.array([*row_of]), np.array([*row_of.values()]))
    return problem


def without_definitions(problem: Problem) -> Problem:
    """Substitute r = Fx - g where r has one other use: in a cone, or in P if F'PF is smaller."""
    A, kinds = problem.A.tocoo(), problem._row_kinds
    A.eliminate_zeros()
    (m, n), kind = A.shape, kinds[A.row]
    equal, inequal, curved = (
        np.bincount(A.col[kind == own], minlength=n)
        for own in (RowKind.EQUALITY, RowKind.INEQUALITY, RowKind.CURVED)
    )
    in_cost = _are_squared(problem)
    is_defined = (equal == 1) & (inequal == 0) & (curved + in_cost == 1)
    is_defined[problem.integer] = False
    largest = np.zeros(m)
    np.maximum.at(largest, A.row, abs(A.data))
    pivots = (kind == RowKind.EQUALITY) & is_defined[A.col]
    pivots &= abs(A.data) >= LEAST_PIVOT * largest[A.row]
    if problem.P is not None:
        pivots &= ~(in_cost[A.col] & _are_offsets(problem)[A.row])
    rows, first = np.unique(A.row[pivots], return_index=True)
    columns = A.col[pivots][first]
    in_gram = A.col[np.isin(A.row, rows[in_cost[columns]]) & ~pivots]
    taken = ~in_cost[columns] | (np.unique(in_gram).size ** 2 <= in_gram.size)
    return eliminated(problem, columns[taken], rows[taken]) if taken.any() else problem


def _are_squared(problem: Problem) -> Mask:
    return np.zeros(problem.q.size, bool) if problem.P is None else problem.P.diagonal() != 0


def _are_offsets(problem: Problem) -> Mask:
    """Mark the rows whose b is so far beyond their terms that its square would drown them.

    A variable counts as one, or as much as an integer's step lets it move.
    """
    A, is_integer = abs(problem.A).tocoo(), np.isin(np.arange(problem.q.size), problem.integer)
    steps, sizes = np.bincount(A.row, A.data * is_integer[A.col]), np.ones(is_integer.size)
    moved = (A.data > 0) & ~is_integer[A.col] & (problem._row_kinds[A.row] == RowKind.INEQUALITY)
    np.maximum.at(sizes, A.col[moved], steps[A.row[moved]] / A.data[moved])
    return abs(problem.b) > LARGEST_SHIFT * (abs(problem.A) @ sizes)


def eliminated(problem: Problem, columns: Indices, rows: Indices) -> Problem:
    """Solve each of these equalities for its column, which none of the others has."""
    identity, own = sp.eye_array(problem.q.size, format="csc"), problem.A.tocsr()[rows]
    kept = np.setdiff1d(np.arange(problem.q.size), columns)
    solved = identity[:, columns] @ sp.diags_array(1 / own[:, columns].diagonal())
    T, shift = identity[:, kept] - solved @ own[:, kept], solved @ problem.b[rows]
    q, P, constant = problem.q, problem.P, problem.constant + problem.q @ shift
    if P is not None:
        slope = P @ shift
        q, P, constant = q + slope, _product(T.T, P @ T), constant + shift @ slope / 2
        P = (P + P.T) / 2
    A, b = _product(problem.A, T), remainder(problem.b, problem.A, shift)
    integer = np.searchsorted(kept, problem.integer)
    return Problem(
        -remainder(0 * kept, T.T, q), A, b, problem.cones, P, constant=constant, integer=integer
    )


def _product(A: sp.sparray, B: sp.sparray) -> sp.sparray:
    """Return AB, with zero for what is only rounding."""
    product = A @ B
    return product.multiply(abs(product) > NOISE * (abs(A) @ abs(B)))


def without_idle_rows(problem: Problem, box: Box) -> Problem:
    """Drop the zeros in a norm, and the linear rows that the integers' bounds alone make true."""
    A, b, kinds = problem.A.tocoo(), problem.b, problem._row_kinds
    A.eliminate_zeros()
    worst = np.where(A.data > 0, box.upper[A.col], box.lower[A.col])
    terms = np.where(np.isin(A.col, problem.integer), A.data * worst, np.inf)
    stays: Mask = (np.bincount(A.row, minlength=b.size) > 0) | (b != 0)
    stays &= (kinds != RowKind.INEQUALITY) | (np.bincount(A.row, terms, b.size) > b)
    cones: list[Cone] = []
    for cone, rows in placed(problem.cones):
        if isinstance(cone, ZeroCone | NonnegativeCone):
            cones.append(replace(cone, dim=int(stays[rows].sum())))
        elif isinstance(cone, SecondOrderCone) and cone.dim > 3:
            own = stays[rows].reshape(-1, cone.dim)
            own[:, :2] = True
            runs = groupby(own.sum(axis=1).tolist())
            cones += [SecondOrderCone(dim, len([*run])) for dim, run in runs]
        else:
            stays[rows] = True
            cones.append(cone)
    return replace(problem, A=A.tocsr()[stays], b=b[stays], cones=tuple(cones))
