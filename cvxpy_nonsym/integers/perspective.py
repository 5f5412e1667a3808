"""Perspective forms (Frangioni and Gentile, 2006; Günlük and Linderoth, 2010).

Let a binary y hold a cone's argument at w0 whenever it is 0, and let s0 be the point of the cone's
boundary above w0. Then s - (1 - y) s0 lies in the cone for y = 0, and for y = 1. In between it asks
more than s does: t >= f(w) becomes t >= y f(w / y) + (1 - y) f(0). Sums of squares are first split,
so that each square that has a switch gets a cone of its own.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.power import PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.fixing import remainder
from cvxpy_nonsym.integers.tightening import Switches, substituted
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.problem import Cone, Problem, RowKind, placed

CONSTANT, MIXED = (
    -1,
    -2,
)  # in place of a switch: a row with no variables, and one with no one switch
LARGEST_BLOCK = 500  # of P, for its least eigenvalue
LEAST_DIAGONAL = 0.02  # of P's; a smaller share is not worth a cone for each variable
KEPT_CURVATURE = 0.01  # of that eigenvalue, so that what stays in P is clearly convex


class _Rows(NamedTuple):
    """Each row of b - Ax has this `value` when its `switch`, 2 binary + off, is off."""

    switch: Indices
    value: Vector


class _Norm(NamedTuple):
    """The cone u c >= |w|^2: u is a combination of rows, c a constant, and w lists rows."""

    u: dict[int, int]
    c: float
    w: Indices


def in_perspective(problem: Problem, switches: Switches, box: Box) -> Problem:
    """Return a problem with the same integer points and values. New variables come last."""
    if (switches.binary < 0).all():
        return problem
    problem = _with_norms_split(problem, switches, box)
    return _homogenised(_with_cost_split(problem, switches, box), switches)


def with_gram_matrix(problem: Problem) -> Problem:
    """Replace r'Pr, where r = Fx - g and is used nowhere else, by x'F'PFx if that is smaller."""
    if problem.P is None:
        return problem
    A, n = problem.A, problem.q.size
    alone = np.flatnonzero((np.diff(A.indptr) == 1) & (problem.P.diagonal() > 0))
    alone = np.setdiff1d(alone, problem.integer)
    rows, pivots = A.indices[A.indptr[alone]], A.data[A.indptr[alone]]
    defined = (problem._row_kinds()[rows] == RowKind.EQUALITY) & (pivots != 0)
    defined &= np.bincount(rows, minlength=problem.b.size)[rows] == 1
    alone, rows, pivots = alone[defined], rows[defined], pivots[defined]
    kept = np.setdiff1d(np.arange(n), alone)
    F = A.tocsr()[rows][:, kept]
    if not 0 < np.unique(F.indices).size ** 2 <= F.nnz:
        return problem
    identity = sp.eye_array(n, format="csc")
    solved = identity[:, alone] @ sp.diags_array(1 / pivots)
    T, shift = identity[:, kept] - solved @ F, solved @ problem.b[rows]
    return substituted(problem, T, shift, np.searchsorted(kept, problem.integer))


def _rows(A: sp.csr_array, b: Vector, switches: Switches) -> _Rows:
    new = A.shape[1] - switches.binary.size
    own = np.where(switches.binary < 0, MIXED, 2 * switches.binary + switches.off.astype(int))
    own, entries = np.append(own, np.full(new, MIXED)), A.tocoo()
    entries.eliminate_zeros()
    switch = np.full(b.size, CONSTANT)
    switch[entries.row] = own[entries.col]
    switch[entries.row[own[entries.col] != switch[entries.row]]] = MIXED
    return _Rows(switch, remainder(b, A, np.append(switches.value, np.zeros(new))))


def _rotation(problem: Problem) -> sp.csr_array:
    """The map from each second-order cone's (t, y) to (t + y, t - y), whose product is >= |w|^2."""
    t = np.array([first for first, _ in _members(problem, SecondOrderCone)], int)
    diagonal = np.ones(problem.b.size)
    diagonal[t + 1] = -1
    pairs = sp.csr_array(
        (np.ones(2 * t.size), (np.r_[t, t + 1], np.r_[t + 1, t])), (diagonal.size,) * 2
    )
    return sp.csr_array(sp.diags_array(diagonal) + pairs)


def _rotated_rows(problem: Problem, switches: Switches) -> _Rows:
    R = _rotation(problem)
    return _rows(R @ problem.A.tocsr(), R @ problem.b, switches)


def _with_squares(problem: Problem, A: sp.csr_array, b: Vector) -> Problem:
    """Add a variable t >= w^2 for each entry of w = b - Ax."""
    k = b.size
    t = sp.eye_array(k)
    cones = sp.block_array([[None, -t], [None, -t], [2 * A, None]], format="csr")
    order = np.arange(3 * k).reshape(3, k).T.ravel()  # (t + 1, t - 1, 2w) for each
    return replace(
        problem,
        q=np.append(problem.q, np.zeros(k)),
        A=sp.vstack([sp.hstack([problem.A, sp.csc_array((problem.b.size, k))]), cones[order]]),
        b=np.append(problem.b, np.r_[np.ones(k), -np.ones(k), 2 * b][order]),
        cones=(*problem.cones, SecondOrderCone(3, k)),
        P=None if problem.P is None else sp.block_diag([problem.P, sp.csc_array((k, k))]),
    )


def _sizes(A: sp.csr_array, b: Vector, box: Box) -> Vector:
    """For each entry of b - Ax, a unit in which it is at most about 1."""
    largest = np.maximum(abs(box.lower), abs(box.upper))
    return abs(b) + abs(A) @ np.where(np.isfinite(largest), largest, 1)


def _with_cost_split(problem: Problem, switches: Switches, box: Box) -> Problem:
    """Move into cones as much of P's diagonal as convexity allows, where there are switches."""
    if problem.P is None:
        return problem
    n, known = problem.q.size, switches.binary.size
    is_switched = np.pad(switches.binary >= 0, (0, n - known))
    diagonal = _separable_part(problem.P, is_switched)
    # A binary is its own square.
    own = np.flatnonzero(switches.binary == np.arange(known))
    q, columns = problem.q.copy(), np.setdiff1d(np.flatnonzero(diagonal), own)
    q[own] += diagonal[own] / 2
    P = problem.P - sp.diags_array(diagonal)
    problem = replace(problem, q=q, P=P if P.count_nonzero() else None)
    if not columns.size:
        return problem
    x, zeros = sp.eye_array(n, format="csr")[columns], np.zeros(columns.size)
    units = _sizes(x[:, :known], zeros, box)
    problem = _with_squares(problem, sp.diags_array(-1 / units) @ x, zeros)
    return replace(problem, q=np.append(q, diagonal[columns] * units**2 / 2))


def _separable_part(P: sp.csc_array, is_switched: Mask) -> Vector:
    """Return a d that is zero where there is no switch, with P - diag(d) semidefinite."""
    diagonal = P.diagonal()
    _, block = connected_components(P != 0, directed=False)
    sizes = np.bincount(block)
    share = (sizes == 1).astype(float)
    for k in np.unique(block[is_switched & (sizes[block] > 1) & (sizes[block] <= LARGEST_BLOCK)]):
        own = np.flatnonzero(block == k)
        if (diagonal[own] > 0).all():
            correlations = P[own][:, own].toarray() / np.sqrt(
                np.outer(diagonal[own], diagonal[own])
            )
            least = np.linalg.eigvalsh(correlations)[0]
            share[k] = (1 - KEPT_CURVATURE) * least * (least >= LEAST_DIAGONAL)
    return np.maximum(diagonal, 0) * share[block] * is_switched


def _with_norms_split(problem: Problem, switches: Switches, box: Box) -> Problem:
    """Where u c >= |w|^2 for a constant c, let t_i >= w_i^2 stand in for each w_i with a switch.

    What remains is (u - sum t_i / c) c >= the other squares. If the cone's head r is constant, as
    in a limit on a norm, that is the case u = c = r.
    """
    A, b = problem.A.tocsr(), problem.b
    plain, rotated = _rows(A, b, switches), _rotated_rows(problem, switches)
    norms: dict[int, _Norm] = {}
    for first, size in _members(problem, SecondOrderCone):
        sides = [i for i in (first, first + 1) if rotated.switch[i] == CONSTANT]
        if size > 3 and plain.switch[first] == CONSTANT:
            norm = _Norm({first: 1}, b[first], np.arange(first + 1, first + size))
        elif size > 3 and sides:
            u = {first: 1, first + 1: 1 if sides[0] > first else -1}
            norm = _Norm(u, rotated.value[sides[0]], np.arange(first + 2, first + size))
        else:
            continue
        if norm.c > 0 and (plain.switch[norm.w] >= 0).any():
            norms[first] = norm
    if not norms:
        return problem
    split = np.concatenate([norm.w[plain.switch[norm.w] >= 0] for norm in norms.values()])
    units, n = _sizes(A[split], b[split], box), problem.q.size
    problem = _with_squares(problem, sp.diags_array(1 / units) @ A[split], b[split] / units)
    # Each row as the coefficients of (x, 1).
    G = sp.hstack([-problem.A, problem.b[:, None]], format="csr")
    one, rows, cones = sp.eye_array(1, G.shape[1], k=G.shape[1] - 1), [], list[Cone]()
    for cone, own in placed(problem.cones):
        if not (isinstance(cone, SecondOrderCone) and cone.dim > 3):
            rows.append(G[own])
            cones.append(cone)
            continue
        for first in range(own.start, own.stop, cone.dim):
            if first not in norms:
                rows.append(G[first : first + cone.dim])
                cones.append(SecondOrderCone(cone.dim))
                continue
            combination, c, w = norms[first]
            t, rest = np.flatnonzero(np.isin(split, w)), w[plain.switch[w] < 0]
            u = sum(weight * G[[i]] for i, weight in combination.items())
            u -= sp.csr_array((units[t] ** 2 / c, (0 * t, n + t)), u.shape)
            rows += [(u + c * one) / 2, (u - c * one) / 2, G[rest]] if rest.size else [u]
            cones.append(SecondOrderCone(rest.size + 2) if rest.size else NonnegativeCone(1))
    G = sp.vstack(rows, format="csc")
    return replace(problem, A=-G[:, :-1], b=G[:, [-1]], cones=cones)


def _members(problem: Problem, kind: type[Cone]) -> list[tuple[int, int]]:
    """Return the first row and the size of each cone of this kind that has three rows or more."""
    return [
        (first, size)
        for cone, rows in placed(problem.cones)
        if type(cone) is kind and cone.rows and (size := cone.rows // cone._count) >= 3
        for first in range(rows.start, rows.stop, size)
    ]


def _homogenised(problem: Problem, switches: Switches) -> Problem:
    """Subtract (1 - y) s0 in each cone of three rows that has a switch y."""
    rows = _rotated_rows(problem, switches)
    exponential, power, second_order = (
        np.array([first for first, size in _members(problem, kind) if size == 3], int)[:, None]
        + np.arange(3)
        for kind in (ExponentialCone, PowerCone, SecondOrderCone)
    )
    alpha = [cone.alpha for cone in problem.cones if type(cone) is PowerCone]
    alpha.append(np.full(len(second_order), 0.5))  # as rotated
    triples = np.vstack([exponential, power, second_order])
    value, count = rows.value[triples], len(exponential)
    boundary = np.vstack(
        [
            _exponential_boundary(value[:count]),
            _power_boundary(value[count:], np.concatenate(alpha)),
        ]
    )
    switch, s0 = np.full(len(triples), CONSTANT), np.zeros(triples.shape)
    for free in range(3):  # the row that bounds a function of the other two
        others = np.delete(rows.switch[triples], free, axis=1)
        low, high = others.min(axis=1), others.max(axis=1)
        found = (high >= 0) & ((low == high) | (low == CONSTANT)) & np.isfinite(boundary[:, free])
        found &= switch == CONSTANT
        switch[found], s0[found] = high[found], value[found]
        s0[found, free] = boundary[found, free]
    u, v = s0[len(triples) - len(second_order) :, :2].T
    u[:], v[:] = (u + v) / 2, (u - v) / 2
    found = switch >= 0
    at, s0, (binary, off) = (
        triples[found].ravel(),
        s0[found].ravel(),
        divmod(switch[found].repeat(3), 2),
    )
    # The share of s0 to subtract is 1 - x where the switch is off at 0, and x where it is off at 1.
    b = problem.b.copy()
    b[at] = np.where(abs(left := b[at] - (1 - off) * s0) > NOISE * abs(s0), left, 0)
    return replace(
        problem,
        A=problem.A + sp.csc_array(((2 * off - 1) * s0, (at, binary)), problem.A.shape),
        b=b,
    )


def _exponential_boundary(points: Vector) -> Vector:
    """For each entry, the value that makes y exp(x / y) = z with the other two, or NaN."""
    x, y, z = points.T
    y = np.where(y > 0, y, np.nan)
    return np.column_stack([y * np.log(z / y), np.full(y.size, np.nan), y * np.exp(x / y)])


def _power_boundary(points: Vector, alpha: Vector) -> Vector:
    """Likewise for x^alpha y^(1 - alpha) >= |z|. That bounds z both ways, so only 0 serves."""
    x, y, z = points.T
    x, y = np.where(x >= 0, x, np.nan), np.where(y >= 0, y, np.nan)
    sides = (abs(z) / y ** (1 - alpha)) ** (1 / alpha), (abs(z) / x**alpha) ** (1 / (1 - alpha))
    return np.column_stack([*sides, np.where(x * y == 0, 0, np.nan)])
