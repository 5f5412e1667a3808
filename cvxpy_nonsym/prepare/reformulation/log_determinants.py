"""Recognise the usual conic form of a log-determinant, and solve a far smaller one.

CVXPY writes log det X >= sum(u) with an upper triangular T whose diagonal is D, as

    [D T; T' X] semidefinite,   exp(u_i) <= D_ii.

Both Schur complements of that block have order about n^2, however few variables X depends on. The
same set is exp(sum(u) / n) <= t <= det(X)^(1/n). T follows from X's Cholesky factor afterwards, and
the block's dual matrix from that of X's dual.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, qr

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import Cone, placed
from cvxpy_nonsym.cones.determinant import DeterminantCone
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch, SemidefiniteCone
from cvxpy_nonsym.linalg.rounding import NEAR_UNDERFLOW, NOISE
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import UNCHANGED, Change, Step
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

SMALLEST_SIDE = 25  # below it the usual form is as fast


class _Lift(NamedTuple):
    """Where one log-determinant is."""

    block: Indices  # the rows of [D T; T' X]
    corner: Indices  # those of X
    logarithms: Indices  # those of the exponential cones, with shape (n, 3)
    T: Indices  # the columns of T's upper triangle, by rows
    u: Indices
    repeats: list[Indices]  # the rows of other cones that only say that X is semidefinite


def _fold(problem: Problem, lifts: list[_Lift]) -> tuple[Problem, Indices, Mask]:
    """Each keeps its first exponential cone, u_0 for sum(u), and D_00 and its row for t."""
    m, n = problem.A.shape
    stays, columns, factors = np.ones(m, bool), np.ones(n, bool), np.ones(m)
    for lift in lifts:
        stays[np.concatenate([lift.block, *lift.logarithms[1:], *lift.repeats])] = False
        columns[lift.T[1:]] = columns[lift.u[1:]] = False
        factors[lift.logarithms[0, 0]] = 1 / lift.u.size
    moved = [np.append(lift.corner, lift.block[0]) for lift in lifts]
    rows = np.concatenate([np.flatnonzero(stays), *moved])
    folded = Problem(
        problem.q[columns],
        (sp.diags_array(factors) @ problem.A).tocsr()[rows][:, columns],
        problem.b[rows],
        [*_remaining(problem.cones, stays), *(DeterminantCone(lift.u.size) for lift in lifts)],
        None if problem.P is None else problem.P[columns][:, columns],
        constant=problem.constant,
        maximize=problem.maximize,
    )
    return folded, rows, columns


def fold_log_determinants(
    problem: Problem, settings: Settings, needed: Mask | None = None
) -> tuple[Problem, Step]:
    """Fold each large one, unless some of its T or u are `needed` as variables of their own."""
    is_worth_it = _worth_a_search(problem, settings)
    lifts = list(_Finder(problem, SMALLEST_SIDE).lifts()) if is_worth_it else []
    if needed is not None:
        lifts = [lift for lift in lifts if not (needed[lift.T].any() or needed[lift.u].any())]
    if not lifts:
        return problem, UNCHANGED
    m, n = problem.A.shape
    folded, rows, columns = _fold(problem, lifts)

    def undo(candidate: Candidate) -> Candidate:
        x, (s, z) = np.zeros(n), np.zeros((2, m))
        x[columns], s[rows], z[rows] = candidate.x, candidate.s, candidate.z
        for lift in lifts:
            if s[lift.corner].any():
                _unfold_primal(lift, x, s)
            if z[lift.corner].any():
                _unfold_dual(lift, z)
        return Candidate(x, s, z, candidate.tau)

    def forward(solution: Candidate) -> Candidate:
        x, s, z = solution.x.copy(), solution.s.copy(), solution.z.copy()
        for lift in lifts:
            _fold_primal(lift, x, s)
            _fold_dual(lift, z)
        return Candidate(x[columns], s[rows], z[rows], solution.tau)

    def back(folded_dx: Vector, folded_dz: Vector) -> tuple[Vector, Vector]:
        dx, dz = np.zeros(n), np.zeros(m)
        dx[columns], dz[rows] = folded_dx, folded_dz
        for lift in lifts:
            dx[lift.u] = dx[lift.u[0]] / lift.u.size
        return dx, dz

    def changed(dual: Vector, primal: Vector) -> Change:
        """Outside its own rows, which hold no parameter, a lift counts only by the sum of its u."""
        dual = dual.copy()
        for lift in lifts:
            dual[lift.u[0]] = dual[lift.u].mean()
        return Change(dual[columns], primal[rows], back)

    return folded, Step(undo, forward, changed=changed)


def has_singular_determinant(problem: Problem) -> bool:
    """Whether some X is constant and singular to rounding. No certificate shows that infeasible."""
    for lift in _Finder(problem, least_side=1).lifts():
        if not problem.A.tocsr()[lift.corner].count_nonzero():
            X = SemidefiniteBatch(lift.u.size, 1).matrices(problem.b[lift.corner])[0]
            sizes = np.sqrt(np.maximum(X.diagonal(), NEAR_UNDERFLOW))
            if np.linalg.matrix_rank(X / sizes / sizes[:, None], hermitian=True) < lift.u.size:
                return True
    return False


def _worth_a_search(problem: Problem, settings: Settings) -> bool:
    """The other algorithms and scalings would form the new cone's Hessian as a dense matrix."""
    return (
        any(isinstance(c, SemidefiniteCone) and c.side >= 2 * SMALLEST_SIDE for c in problem.cones)
        and any(isinstance(c, ExponentialCone) for c in problem.cones)
        and settings.presolve_enable
        and settings.has_default_algorithm
        and settings.scaling in (None, "dahl_andersen")
    )


def _remaining(cones: tuple[Cone, ...], stays: Mask) -> Iterator[Cone]:
    for cone, rows in placed(cones):
        if isinstance(cone, SemidefiniteCone | ExponentialCone) and cone.count:
            yield replace(cone, count=int(stays[rows].sum()) * cone.count // cone.rows)
        else:
            yield cone


class _Finder:
    def __init__(self, problem: Problem, least_side: int) -> None:
        self._least_side = least_side
        self._q, self._b, self._by_rows = problem.q, problem.b, problem.A.tocsr(copy=True)
        self._by_rows.eliminate_zeros()
        self._by_columns, self._lengths = self._by_rows.tocsc(), np.diff(self._by_rows.indptr)
        self._curved = np.zeros(problem.q.size) if problem.P is None else np.diff(problem.P.indptr)
        self._ends_exponential = np.zeros(problem.b.size, bool)
        self._blocks: dict[int, list[Indices]] = {}
        for cone, own in placed(problem.cones):
            rows = np.arange(own.start, own.stop)
            if isinstance(cone, ExponentialCone):
                self._ends_exponential[rows[2::3]] = True
            elif isinstance(cone, SemidefiniteCone) and cone.side >= least_side and cone.count:
                self._blocks.setdefault(cone.side, []).extend(rows.reshape(cone.count, -1))

    def lifts(self) -> Iterator[_Lift]:
        for side, blocks in self._blocks.items():
            for block in blocks if side % 2 == 0 and side >= 2 * self._least_side else []:
                if lift := self._lift(block, side // 2):
                    yield lift

    def _lift(self, block: Indices, n: int) -> _Lift | None:
        if np.count_nonzero(self._lengths[block]) < n * n / 2:  # too sparse to hold T
            return None
        at = np.zeros((2 * n, 2 * n), np.intp)
        at.T[np.tril_indices(2 * n)] = block
        D_rows, T_rows = at.diagonal()[:n], at[:n, n:][np.triu_indices(n)]
        corner = at[n:, n:].T[np.tril_indices(n)]
        top = np.setdiff1d(block, corner)
        D, T = self._sole_columns(D_rows, 1), self._sole_columns(T_rows, np.sqrt(2))
        if D is None or T is None or self._b[top].any() or self._lengths[top].sum() != n + T.size:
            return None
        on_diagonal = np.equal(*np.triu_indices(n))
        uses = np.diff(self._by_columns.indptr)[T]
        if np.any(T[on_diagonal] != D) or np.any(uses != 1 + 2 * on_diagonal) or self._q[T].any():
            return None
        entries = self._by_columns[:, D].indices.reshape(n, 3)
        if np.any(self._ends_exponential[entries].sum(axis=1) != 1):
            return None
        logarithms = entries[self._ends_exponential[entries]][:, None] + [-2, -1, 0]
        u = self._sole_columns(logarithms[:, 0], 1)
        if (
            u is None
            or self._sole_columns(logarithms[:, 2], 1) is None
            or self._lengths[logarithms[:, 1]].any()
            or np.any(self._b[logarithms] != [0, 1, 0])
            or self._curved[np.r_[T, u]].any()
            or not self._only_summed(u, logarithms[:, 0])
        ):
            return None
        repeats = [rows for rows in self._blocks.get(n, []) if self._same(rows, corner)]
        return _Lift(block, corner, logarithms, T, u, repeats)

    def _sole_columns(self, rows: Indices, weight: float) -> Indices | None:
        """The variables, if each row's slack is `weight` times a variable of its own."""
        if np.any(self._lengths[rows] != 1):
            return None
        own = self._by_rows[rows]
        distinct = np.unique(own.indices).size == rows.size
        return own.indices if distinct and np.allclose(own.data, -weight, NOISE, 0) else None

    def _only_summed(self, u: Indices, own_rows: Indices) -> bool:
        elsewhere = self._by_columns[:, u][np.setdiff1d(np.arange(self._b.size), own_rows)]
        return not (np.ptp(self._q[u]) or (elsewhere[:, 1:] != elsewhere[:, :-1]).nnz)

    def _same(self, rows: Indices, others: Indices) -> bool:
        A, B = (sp.hstack([self._by_rows[own], self._b[own, None]]) for own in (rows, others))
        return not (abs(A - B) > NOISE * abs(A)).nnz


def _triangular_root(matrix: Vector) -> tuple[Vector, Vector, float]:
    """An upper triangular R with R'R = matrix, even a singular one; log(diag(R)^2); its mean."""
    sizes = np.sqrt(np.maximum(matrix.diagonal(), NEAR_UNDERFLOW))
    spectrum, axes = eigh(np.nan_to_num(matrix / sizes / sizes[:, None]))
    R = qr((axes * np.sqrt(np.maximum(spectrum, 0))).T, mode="r")[0] * sizes
    logs = np.log(np.maximum(R.diagonal() ** 2, NEAR_UNDERFLOW))
    return R, logs, logs.mean()


def _fold_primal(lift: _Lift, x: Vector, s: Vector) -> None:
    """u_0 becomes the sum of u, and t is the geometric mean of D."""
    t = np.exp(np.log(s[lift.logarithms[:, 2]]).mean())
    x[lift.u[0]] = x[lift.u].sum()
    s[lift.logarithms[0, :2]] = s[lift.logarithms[:, :2]].mean(axis=0)
    x[lift.T[0]] = s[lift.logarithms[0, 2]] = s[lift.block[0]] = t


def _fold_dual(lift: _Lift, z: Vector) -> None:
    """The first exponential cone takes the multipliers of all, and X those of its repeats."""
    of_t = lift.u.size * np.exp(np.log(z[lift.logarithms[:, 2]]).mean())
    z[lift.logarithms[0, :2]] = z[lift.logarithms[:, :2]].sum(axis=0)
    z[lift.logarithms[0, 2]], z[lift.block[0]] = of_t, -of_t
    z[lift.corner] += sum(z[rows] for rows in lift.repeats)


def _unfold_primal(lift: _Lift, x: Vector, s: Vector) -> None:
    """T = share diag(R) R has T'D^-1 T = share X. The share makes D's geometric mean t."""
    n = lift.u.size
    X = SemidefiniteBatch(n, 1).matrices(s[lift.corner])[0]
    R, logs, mean = _triangular_root(X)
    first, one, t = s[lift.logarithms[0]]
    T = min(t / np.exp(mean), 1) * R.diagonal()[:, None] * R
    x[lift.T], x[lift.u] = T[np.triu_indices(n)], x[lift.u[0]] / n + one * (logs - mean)
    block = np.block([[np.diag(T.diagonal()), T], [T.T, X]])
    s[lift.block] = SemidefiniteBatch(2 * n, 1).packed(block[None])
    s[lift.logarithms] = np.c_[
        first + one * (logs - mean), np.full(n, one), t * np.exp(logs - mean)
    ]
    for rows in lift.repeats:
        s[rows] = s[lift.corner]


def _unfold_dual(lift: _Lift, z: Vector) -> None:
    """With X's dual Y = L'L, L lower triangular, the block's is K'K for K = [-diag(L), L]."""
    n = lift.u.size
    Y = SemidefiniteBatch(n, 1).matrices(z[lift.corner])[0]
    R, logs, mean = _triangular_root(Y[::-1, ::-1])
    L, logs = R[::-1, ::-1], logs[::-1]
    beside = -L.diagonal()[:, None] * L
    block = np.block([[np.diag(L.diagonal() ** 2), beside], [beside.T, Y]])
    z[lift.block] = SemidefiniteBatch(2 * n, 1).packed(block[None])
    a, b, c = z[lift.logarithms[0]] / n
    level = max(mean, np.log(c))  # the mean is at least log(c) but for t's dual residual
    z[lift.logarithms] = np.c_[np.full(n, a), b + a * (logs - mean), np.exp(logs - mean + level)]
