"""Shrink the semidefinite blocks that the constraints confine to a face.

If <G, S> is held at zero for a semidefinite G, then SG = 0. The block has no interior, and a
residual r leaves the objective wrong by sqrt(r). So only a principal submatrix of S stays in a
cone, and equalities give the rest (Permenter and Parrilo, 2018). Each round may reveal more.

The dual optimum need not exist. On the way back, Z gets a large multiple of each G.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import Cone, RowKind, placed
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch, SemidefiniteCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED, ROUNDING
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.presolve._exposure import Survey
from cvxpy_nonsym.prepare.presolve.exposure import Exposure
from cvxpy_nonsym.prepare.step import UNCHANGED, Step
from cvxpy_nonsym.problem import Problem

LARGEST_SIDE = 500  # the work on a block is dense
MOST_ROUNDS = 10
MOST_EQUALITIES = 2000  # of those that do not simply fix an entry; each joins a Schur complement
CLEAR = 1e-7  # a smaller eigenvalue of G has no accurate eigenvector
# Of G's multiple to the rest of Z, which is then in the cone to the inverse square of this. The
# equations that the multiple enters keep ten digits.
LARGEST_RATIO = 1e6


class _Face(NamedTuple):
    """The matrices S = U S[kept, kept] U' of the block that starts at the row `first`."""

    first: int
    U: Vector
    kept: Indices

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self.U) * (len(self.U) + 1) // 2)

    def restricted(self, z: Vector) -> Vector:
        return self.U.T @ SemidefiniteBatch(len(self.U), 1).matrices(z[self.rows])[0] @ self.U

    def within_null_space(self, y: Vector) -> _Face:
        values, vectors = np.linalg.eigh(self.restricted(y))
        if not (rank := np.count_nonzero(values > CLEAR)):
            return self
        R, order = qr(vectors[:, -rank:].T, mode="r", pivoting=True)
        basis = np.eye(order.size)
        basis[order[:rank, None], order[rank:]] = -solve_triangular(R[:, :rank], R[:, rank:])
        U = self.U @ basis[:, (free := np.sort(order[rank:]))]
        return _Face(self.first, np.where(abs(U) > ACCUMULATED, U, 0), self.kept[free])

    def least_multiple(self, z: Vector, y: Vector) -> float:
        """Of y, that makes z semidefinite on this face, given that it is so where y vanishes."""
        values, vectors = np.linalg.eigh(self.restricted(y))
        Z, exposed = self.restricted(z), values > CLEAR
        if not 0 < (size := max_abs(Z.ravel())) < np.inf:
            return 0.0
        R, Q = vectors[:, exposed] / np.sqrt(values[exposed]), vectors[:, ~exposed]
        spectrum, axes = np.linalg.eigh(Q.T @ Z @ Q)
        coupling = R.T @ Z @ Q @ axes / np.sqrt(np.maximum(spectrum, ROUNDING * size))
        needed = np.linalg.eigvalsh(coupling @ coupling.T - R.T @ Z @ R)[-1]
        return float(np.clip(needed, 0, LARGEST_RATIO * size))

    def rewriting(self) -> tuple[list[Cone], sp.csr_array]:
        """The smaller block, the equalities S[d, :] = U[d] S[kept, :], and the map to them."""
        side, kept = len(self.U), self.kept
        j, i = np.tril_indices(side)
        unpacking, at = np.where(i == j, 1, 0.5**0.5), np.empty((side, side), np.intp)
        at[i, j] = at[j, i] = np.arange(i.size)
        stays = np.isin(i, kept) & np.isin(j, kept)
        d, other = np.where(np.isin(i, kept), [j, i], [i, j])[:, ~stays]
        row, term = self.U[d].nonzero()
        values, sources = self.U[d[row], term], at[kept[term], other[row]]
        given = sp.csr_array((values * unpacking[sources], (row, sources)), (d.size, i.size))
        identity = sp.eye_array(i.size, format="csr")
        equalities = identity[~stays] - sp.diags_array(1 / unpacking[~stays]) @ given
        cones = [SemidefiniteCone(kept.size)] if kept.size else []
        return [*cones, ZeroCone(d.size)], sp.vstack([identity[stays], equalities], "csr")

    def restore(self, s: Vector) -> None:
        """Replace the block's rows, which begin with the smaller block's, by the whole of S."""
        S = np.zeros((0, 0))
        if self.kept.size:
            inner = SemidefiniteBatch(self.kept.size, 1)
            S = inner.matrices(s[self.rows][: inner.rows])[0]
        s[self.rows] = SemidefiniteBatch(len(self.U), 1).packed((self.U @ S @ self.U.T)[None])


def shrink_blocks(problem: Problem) -> tuple[Problem, Step]:
    blocks = [
        (first, cone.side)
        for cone, rows in placed(problem.cones)
        if isinstance(cone, SemidefiniteCone) and 1 < cone.side <= LARGEST_SIDE and cone.count
        for first in range(rows.start, rows.stop, cone.rows // cone.count)
    ]
    if not blocks:
        return problem, UNCHANGED
    survey = Survey(Matrix.transpose_of(problem.A), problem.b, problem._row_kinds, blocks)
    if not survey.may_expose:
        return problem, UNCHANGED
    exposure = Exposure(problem, blocks, survey)
    faces, rounds = _find_faces(exposure, blocks)
    dense = sum(len(U) * (np.count_nonzero(U.any(axis=1)) - kept.size) for _, U, kept in faces)
    if not faces or dense > MOST_EQUALITIES:
        return problem, UNCHANGED
    cones, forth = _rewriting(problem, faces)
    confined = np.zeros(problem.b.size, bool)
    for face in faces:
        confined[face.rows] = True
    homes = np.flatnonzero(confined & (np.diff(exposure.homes.indptr) > 0))
    of_homes = exposure.homes[homes]
    tight = (problem._row_kinds != RowKind.CURVED) & np.any([y for y, _ in rounds], axis=0)

    def undo(candidate: Candidate) -> Candidate:
        x, s, z = candidate.x.copy(), np.where(tight, 0, candidate.s), candidate.z @ forth
        for face in faces:
            face.restore(s)
        # The large multipliers must meet no residual, so the matrix variables follow S exactly.
        x[of_homes.indices] = (exposure.reading @ s)[of_homes.indices]
        s[homes] = -(of_homes @ x)
        for y, wider in reversed(rounds):
            z += max(face.least_multiple(z, y) for face in wider) * y
        return Candidate(x, s, z, candidate.tau)

    return replace(problem, A=forth @ problem.A, b=forth @ problem.b, cones=cones), Step(undo)


def _find_faces(
    exposure: Exposure, blocks: list[tuple[int, int]]
) -> tuple[list[_Face], list[tuple[Vector, list[_Face]]]]:
    """The blocks' faces; and for each round, its multipliers and the faces that it narrowed."""
    faces: dict[int, _Face] = {}
    rounds, alive = [], np.ones(exposure.axes[-1], bool)
    for _ in range(MOST_ROUNDS):
        y, narrowed = exposure.multipliers(alive), []
        for k, (first, side) in enumerate(blocks if y.any() else ()):
            face = faces.get(k) or _Face(first, np.eye(side), np.arange(side))
            if y[face.rows].any() and (narrower := face.within_null_space(y)) is not face:
                faces[k], alive[exposure.axes[k] :][:side] = narrower, narrower.U.any(axis=1)
                narrowed.append(face)
        if not narrowed:
            break
        rounds.append((y, narrowed))
    return list(faces.values()), rounds


def _rewriting(problem: Problem, faces: list[_Face]) -> tuple[tuple[Cone, ...], sp.csr_array]:
    """The new cones, and the map to them. Each block keeps its place and its length."""
    at = {face.first: face for face in faces}
    cones: list[Cone] = []
    maps, done = [], 0
    for cone, rows in placed(problem.cones):
        if not (isinstance(cone, SemidefiniteCone) and cone.count):
            cones.append(cone)
            continue
        for first in range(rows.start, rows.stop, cone.rows // cone.count):
            if face := at.get(first):
                own, forth = face.rewriting()
                maps += [sp.eye_array(first - done), forth]
                done = face.rows.stop
            cones += own if face else [SemidefiniteCone(cone.side)]
    return tuple(cones), sp.csr_array(sp.block_diag([*maps, sp.eye_array(problem.b.size - done)]))
