"""Split sums of squares, so that each square that has a switch gets a cone of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxpy_nonsym.arrays import Mask, Matrices, Vector
from cvxpy_nonsym.cones.cone import Cone, placed
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.switches import MOST_JOINED, Switches, sizes
from cvxpy_nonsym.problem import Problem

LARGEST_BLOCK = 500  # of a quadratic form, for its eigenvalues
LARGEST_CONDITION = 1e8  # beyond it, the inverse has too few digits
LEAST_DIAGONAL = 0.02  # of the form's; a smaller share is not worth a cone for each variable
KEPT_CURVATURE = 0.01  # of what could be taken, so that what stays is clearly convex
DENSE = 4  # a norm is factored anew only if its triangle has at most half this times its entries
MOST_NORMS = 100  # each is examined by itself, in about two milliseconds
LARGEST_UNIT = 1e3  # a larger bound is likely a big M, far from the size of the solution


class _Norm(NamedTuple):
    """The cone u c >= |w|^2 + |squares|^2, for a constant c. Rows are coefficients of (x, 1)."""

    u: sp.csr_array
    c: float
    w: sp.csr_array
    squares: sp.csr_array


def with_cost_split(problem: Problem, switches: Switches, box: Box) -> Problem:
    """Move into cones as much of P's diagonal as convexity allows, where there are switches."""
    if problem.P is None:
        return problem
    n, q = problem.q.size, problem.q.copy()
    is_switched = np.pad(switches.is_switched, (0, n - switches.is_switched.size))
    diagonal = separable_part(problem.P, is_switched)
    is_binary = is_switched & np.isin(np.arange(n), problem.integer)  # and so its own square
    q[is_binary] += diagonal[is_binary] / 2
    P = problem.P - sp.diags_array(diagonal)
    problem = replace(problem, q=q, P=P if P.count_nonzero() else None)
    if not (columns := np.flatnonzero(diagonal * ~is_binary)).size:
        return problem
    fees = switches.binaries[columns] @ abs(q[: switches.is_switched.size]).repeat(2)
    usual = np.sqrt(fees / diagonal[columns])  # where the square costs about what its switch does
    problem, units = with_squares(problem, sp.eye_array(n + 1, format="csr")[columns], box, usual)
    return replace(problem, q=np.append(q, diagonal[columns] * units**2 / 2))


def with_norms_split(problem: Problem, switches: Switches, box: Box) -> Problem:
    """Where u c >= |w|^2 + |squares|^2, let t >= squares^2 and (u - sum(t) / c) c >= |w|^2."""
    large = (c._count for c in problem.cones if isinstance(c, SecondOrderCone) and c.dim > 3)
    if not 0 < sum(large) <= MOST_NORMS:
        return problem
    G, n = sp.hstack([-problem.A, problem.b[:, None]], format="csr"), problem.q.size
    G.eliminate_zeros()
    parts: list[tuple[Cone, sp.csr_array] | _Norm] = []
    for cone, rows in placed(problem.cones):
        if isinstance(cone, SecondOrderCone) and cone.dim > 3:
            members = (G[i : i + cone.dim] for i in range(rows.start, rows.stop, cone.dim))
            parts += [_norm(own, switches) or (SecondOrderCone(cone.dim), own) for own in members]
        else:
            parts.append((cone, G[rows]))
    if not (squares := [part.squares for part in parts if isinstance(part, _Norm)]):
        return problem
    norms = [part for part in parts if isinstance(part, _Norm)]
    usual = np.concatenate([np.full(norm.squares.shape[0], norm.c / 2) for norm in norms])
    wider, units = with_squares(problem, sp.vstack(squares, format="csr"), box, usual)
    k, done, cones, blocks = units.size, 0, list[Cone](), []
    # Each block of rows as the coefficients of (x, 1, t).
    one = sp.eye_array(1, n + 1 + k, k=n)
    for part in parts:
        if isinstance(part, _Norm):
            t = np.arange(done, done := done + part.squares.shape[0])
            u = sp.hstack([part.u, sp.csr_array((-(units[t] ** 2) / part.c, (0 * t, t)), (1, k))])
            size, c = part.w.shape[0], part.c * one
            cones.append(SecondOrderCone(size + 2) if size else NonnegativeCone(1))
            blocks += [(u + c) / 2, (u - c) / 2, widened(part.w, k)] if size else [u]
        else:
            cones.append(part[0])
            blocks.append(widened(part[1], k))
    G, m = sp.vstack(blocks, format="csc"), problem.b.size
    A = sp.vstack([-G[:, np.arange(n + 1 + k) != n], wider.A[m:]])
    b = np.append(G[:, [n]].toarray(), wider.b[m:])
    return replace(wider, A=A, b=b, cones=(*cones, wider.cones[-1]))


def _norm(rows: sp.csr_array, switches: Switches) -> _Norm | None:
    """Return the cone (t, y, ...) in that form, if t, t + y or t - y is constant and it splits."""
    t, y = rows[:1], rows[1:2]
    for u, c, first in (t, t, 1), (t + y, t - y, 2), (t - y, t + y, 2):
        if c[0, -1] > 0 and c.count_nonzero() == 1:
            w = rows[first:]
            w, squares = _squares_taken(w, switches)
            return _Norm(u, c[0, -1], w, squares) if squares.shape[0] else None
    return None


def _squares_taken(w: sp.csr_array, switches: Switches) -> tuple[sp.csr_array, sp.csr_array]:
    """Split |w|^2 into a rest, and squares that have switches."""
    is_switched = sizes(switches.of_rows(w[:, :-1])) > 0
    rest, squares = w[~is_switched], w[is_switched]
    if taken := _diagonal_taken(rest, switches):
        return taken[0], sp.vstack([squares, taken[1]], format="csr")
    if 0 < squares.shape[0] <= MOST_JOINED:  # as at the tip of a Cholesky factor
        return _diagonal_taken(w, switches) or (rest, squares)
    return rest, squares


def _diagonal_taken(
    F: sp.csr_array, switches: Switches
) -> tuple[sp.csr_array, sp.csr_array] | None:
    """Return R and a diagonal D with R'R + D'D = F'F, if switched columns have such a part."""
    used = np.unique(F.indices)
    if not 0 < used.size <= min(F.shape[0], LARGEST_BLOCK) or used.size**2 > DENSE * F.nnz:
        return None
    dense, spread = F[:, used].toarray(), sp.eye_array(F.shape[1], format="csr")[used]
    gram = dense.T @ dense
    diagonal = _separable_block(gram, np.append(switches.is_switched, False)[used])
    if not diagonal.any():
        return None
    R = sp.csr_array(np.linalg.cholesky(gram - np.diag(diagonal)).T)
    return R @ spread, (sp.diags_array(np.sqrt(diagonal)) @ spread)[diagonal > 0]


def separable_part(P: sp.csc_array, is_switched: Mask) -> Vector:
    """Return a d that is zero where there is no switch, with P - diag(d) semidefinite."""
    _, block = connected_components(P != 0, directed=False)
    sizes = np.bincount(block)[block]
    diagonal = np.maximum(P.diagonal(), 0) * (is_switched & (sizes == 1))
    for k in np.unique(block[is_switched & (sizes > 1) & (sizes <= LARGEST_BLOCK)]):
        own = np.flatnonzero(block == k)
        diagonal[own] = _separable_block(P[own][:, own].toarray(), is_switched[own])
    return diagonal


def _separable_block(P: Matrices, is_switched: Mask) -> Vector:
    """Alone, entry i could give up 1 / inverse(P)[i, i]. All give up the same share of that."""
    diagonal, scale = np.zeros(len(P)), np.sqrt(P.diagonal())
    if not (is_switched.any() and scale.min() > 0):
        return diagonal
    values, vectors = np.linalg.eigh(P / np.outer(scale, scale))
    if values[0] * LARGEST_CONDITION > values[-1]:
        root = vectors[is_switched] / np.sqrt(values)  # of the inverse's switched part
        alone = 1 / np.vecdot(root, root)
        shares = (
            (1 - KEPT_CURVATURE) * alone / np.linalg.norm(root * np.sqrt(alone)[:, None], 2) ** 2
        )
        diagonal[is_switched] = shares * (shares.mean() >= LEAST_DIAGONAL)
    return diagonal * scale**2


def with_squares(
    problem: Problem, w: sp.csr_array, box: Box, usual: Vector
) -> tuple[Problem, Vector]:
    """Add a variable t >= (w / unit)^2 for each row, and return the units, which keep t near 1.

    A unit is the most that the box allows. Where that is large, it may be a big M, and the unit is
    no more than is `usual` for the row.
    """
    largest, k = np.maximum(abs(box.lower), abs(box.upper)), w.shape[0]
    largest = np.pad(
        np.where(largest > 0, largest, 1), (0, w.shape[1] - largest.size), constant_values=1
    )
    trusted = abs(w) @ np.where(largest < LARGEST_UNIT, largest, 1)
    units = np.clip(usual, trusted, abs(w) @ largest)
    w, t = sp.diags_array(2 / units) @ w, sp.eye_array(k)
    order = np.arange(3 * k).reshape(3, k).T.ravel()  # (t + 1, t - 1, 2w) for each
    A = sp.block_array([[None, -t], [None, -t], [-w[:, :-1], None]], format="csr")[order]
    b = np.r_[np.ones(k), -np.ones(k), w[:, [-1]].toarray().ravel()][order]
    return with_variables(problem, A, b, SecondOrderCone(3, k)), units


def with_variables(problem: Problem, A: sp.sparray, b: Vector, cone: Cone) -> Problem:
    """Add these rows. Their further columns are new variables, which cost nothing."""
    k = A.shape[1] - problem.q.size
    return replace(
        problem,
        q=np.pad(problem.q, (0, k)),
        A=sp.vstack([widened(problem.A, k), A]),
        b=np.append(problem.b, b),
        cones=(*problem.cones, cone),
        P=None if problem.P is None else sp.block_diag([problem.P, sp.csc_array((k, k))]),
    )


def widened(A: sp.sparray, columns: int) -> sp.sparray:
    return sp.hstack([A, sp.csr_array((A.shape[0], columns))])
