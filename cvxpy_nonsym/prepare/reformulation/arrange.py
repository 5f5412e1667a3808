"""Gather like cones into batches, in the coordinates that the batches use."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import Cone, RowKind
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import scaled, with_pairs_mixed
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.step import UNCHANGED, Step, same_point
from cvxpy_nonsym.problem import Problem


def arrange(problem: Problem) -> tuple[Model, Step]:
    """A minimisation, with the equalities first and each batch's rows together."""
    groups: dict[tuple[type[Cone], object], list[tuple[int, Cone]]] = {(ZeroCone, None): []}
    row = 0
    for cone in problem.cones:
        if cone.rows:
            cone = _simplest(cone)
            groups.setdefault((type(cone), cone._kind()), []).append((row, cone))
            row += cone.rows
    placed = [member for members in groups.values() for member in members]
    equalities = sum(cone.rows for _, cone in groups.pop((ZeroCone, None)))
    batches = [kind._batch([cone for _, cone in members]) for (kind, _), members in groups.items()]

    n, sign = problem.q.size, -1.0 if problem.maximize else 1.0
    P = Matrix.zeros(n, n) if problem.P is None else Matrix.transpose_of(problem.P)  # symmetric
    model = Model(
        P.with_data(-P.data) if problem.maximize else P,
        -problem.q if problem.maximize else problem.q,
        Matrix.by_rows(problem.A),
        problem.b,
        ConeProduct(equalities, batches),
        sign,
        problem.constant,
    )
    starts = [start for start, _ in placed]
    if starts == sorted(starts):
        if not problem.maximize:
            return model, UNCHANGED
        return model, Step(same_point, same_point, lambda q, b: (-q, b))
    sizes = np.array([cone.rows for _, cone in placed])
    order = np.arange(row) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    step = reordering(order)._replace(carry=lambda q, b: (scaled(sign, q), b[order]))
    return model._replace(A=model.A.take_rows(order), b=model.b[order]), step


def reordering(order: Indices) -> Step:
    """Return the step that takes the rows in this order."""

    def undo(candidate: Candidate) -> Candidate:
        s, z = np.empty(order.size), np.empty(order.size)
        s[order], z[order] = candidate.s, candidate.z
        return Candidate(candidate.x, s, z, candidate.tau)

    def forward(solution: Candidate) -> Candidate:
        return Candidate(solution.x, solution.s[order], solution.z[order], solution.tau)

    return Step(undo, forward, lambda q, b: (q, b[order]))


def _simplest(cone: Cone) -> Cone:
    is_scalar = cone._row_kind is RowKind.CURVED and cone._is_self_dual and cone.rows == cone._count
    return NonnegativeCone(cone.rows) if is_scalar else cone


def rotate_second_order(model: Model) -> tuple[Model, Step]:
    """(t, y1, ...) becomes (u, v, ...) = (t + y1, (t - y1) / 2, ...), which cancels exactly."""
    firsts = [
        rows.start + batch.starts[:-1] for batch, rows in model.cones.parts if batch.is_rotated
    ]
    if not firsts:
        return model, UNCHANGED
    u = np.concatenate(firsts)

    def undo(candidate: Candidate) -> Candidate:
        s = with_pairs_mixed(candidate.s, u, 0.5, 1, 0.5, -1)
        z = with_pairs_mixed(candidate.z, u, 1, 0.5, 1, -0.5)
        return Candidate(candidate.x, s, z, candidate.tau)

    def forward(solution: Candidate) -> Candidate:
        s = with_pairs_mixed(solution.s, u, 1, 1, 0.5, -0.5)
        z = with_pairs_mixed(solution.z, u, 0.5, 0.5, 1, -1)
        return Candidate(solution.x, s, z, solution.tau)

    def carry(q: Vector, b: Vector) -> tuple[Vector, Vector]:
        return q, with_pairs_mixed(b, u, 1, 1, 0.5, -0.5)

    rotated = model._replace(A=model.A.with_pairs_rotated(u), b=carry(model.q, model.b)[1])
    return rotated, Step(undo, forward, carry)
