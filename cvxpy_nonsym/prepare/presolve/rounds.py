"""Remove the rows and variables whose part in the answer is plain before any iteration.

_rules.pyx has the rules, _state.pyx the record of what they decide, _rebuild.pyx the smaller
model, and _postsolve.pyx the way back for the multipliers. Presolve never gives a status: a model
that it refutes becomes the single row 0 <= -1, whose certificate is undone and verified as usual.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.nonnegative import NonnegativeBatch
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import combine, scaled
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.presolve._postsolve import (
    only_pivots,
    restore_duals,
    solve_pivots,
    within_bounds,
)
from cvxpy_nonsym.prepare.presolve._rebuild import Layout, kept_objective, kept_part, removed_part
from cvxpy_nonsym.prepare.presolve._rules import apply_rules
from cvxpy_nonsym.prepare.presolve._state import Reductions, Shape
from cvxpy_nonsym.prepare.presolve.twins import share_among_twins
from cvxpy_nonsym.prepare.step import UNCHANGED, Change, Step, tidying

MOST_ROUNDS = 2  # each writes A anew, and a third finds little


def presolve(model: Model, *, reduces: bool = True) -> tuple[Model, list[Step]]:
    """The model must not be equilibrated yet: its exponential cones have no offsets."""
    steps: list[Step] = []
    b_size = model.b
    for number in range(MOST_ROUNDS):
        state = Reductions(model.A, model.P, model.b, b_size, shapes_of(model.cones))
        if number == 0:
            steps.append(_onto_bounds(model.b, state))
        promising = reduces and apply_rules(state, model.q)
        if not _has_reduced(state):
            break
        layout = Layout(state)
        if state.dropped_equalities and model.cones.equalities > 1:
            steps.append(share_among_twins(model))
        steps.append(_removal(model, state, layout, original=number == 0))
        model, b_size = _reduced_model(model, state, layout)
        del state, layout
        if not promising:
            break
    return model, steps


def presolve_once(model: Model) -> tuple[Model, Step]:
    """Apply one round of the rules alone, for a model that is solved only for a bound."""
    state = Reductions(model.A, model.P, model.b, model.b, shapes_of(model.cones))
    apply_rules(state, model.q)
    if not _has_reduced(state):
        return model, UNCHANGED
    layout = Layout(state)
    step = _removal(model, state, layout, original=True)
    return _reduced_model(model, state, layout)[0], step


def _has_reduced(state: Reductions) -> bool:
    """A contradiction that may be mere rounding is left for the iteration to weigh."""
    return bool(state.changes) and not state.undecided


def shapes_of(cones: ConeProduct) -> list[tuple[Shape, int, Indices, Vector | None]]:
    return [
        (
            Shape[batch.presolved_as],
            rows.start,
            np.asarray(batch.starts, np.intp),
            getattr(batch, "alpha", None),
        )
        for batch, rows in cones.parts
    ]


def _onto_bounds(b: Vector, state: Reductions) -> Step:
    """Return the step that puts each variable of a solution exactly within its own bounds."""
    signs, bounds = state.single_rows(sides=True), state.single_rows(sides=False)

    def undo(candidate: Candidate) -> Candidate:
        x, s, z, tau = candidate
        return Candidate(within_bounds(x, s, b, bounds, signs), s, z, tau) if tau else candidate

    return tidying(undo) if signs[0].size or bounds[0].size else UNCHANGED


def _reduced_model(model: Model, state: Reductions, layout: Layout) -> tuple[Model, Vector]:
    """The smaller model, and the size of the terms that its b was summed from."""
    P, q, constant = kept_objective(state, layout, model.P, model.q)
    if state.refuted:
        A, b = Matrix((0, 0), (), (), 0), np.array([-1.0])
        b_size, cones = b, ConeProduct(0, [NonnegativeBatch(1)])
    else:
        A, b, b_size = kept_part(state, layout)
        linear = NonnegativeBatch(layout.inequalities) if layout.inequalities else None
        others = [_surviving(batch, layout.in_cone[rows]) for batch, rows in model.cones.parts]
        cones = ConeProduct(layout.equalities, filter(None, [linear, *others]))
    return Model(P, q, A, b, cones, model.unit, model.constant + model.unit * constant), b_size


def _surviving(batch: Batch, in_cone: Mask) -> Batch | None:
    if batch.presolved_as == "OPAQUE":
        return batch
    rows = np.count_nonzero(in_cone)
    if rows in (0, batch.rows):
        return batch if rows else None
    return batch.only(in_cone[batch.starts[:-1]])


def _removal(model: Model, state: Reductions, layout: Layout, *, original: bool) -> Step:
    """It keeps only the entries of A that the smaller model lacks."""
    removed, history, refuted = removed_part(state, layout), state.history(), state.refuted
    P, q, b = model.P, model.q, model.b.copy()
    rows, implied, negated = layout.rows, layout.implied, layout.negated
    substituted, pivot_rows = layout.pivots
    if negated.size:
        b[negated] *= -1

    def undo(candidate: Candidate) -> Candidate:
        tau = candidate.tau
        x, s, z = scaled(tau, layout.x), scaled(tau, layout.slack), np.zeros(b.size)
        if not refuted:
            x[layout.columns], s[rows], z[rows] = candidate.x, candidate.s, candidate.z
        if substituted.size:
            x[substituted] = scaled(tau, b, -1, removed.times(x))[pivot_rows] / layout.coefficients
        if implied.size:
            s[implied] = np.maximum(scaled(tau, b, -1, removed.times(x))[implied], 0)
        if tau or candidate.z.any():  # a ray has no multipliers
            residual = combine(removed.transpose_times(z), tau, combine(q, 1, P.times(x)))
            restore_duals(history, removed, z, residual, refuted and candidate.z[0], original)
        if negated.size:
            s[negated], z[negated] = -s[negated], -z[negated]
        return Candidate(x, s, z, tau)

    def forward(solution: Candidate) -> Candidate:
        x, s, z, tau = solution
        if negated.size:
            s, z = s.copy(), z.copy()
            s[negated], z[negated] = -s[negated], -z[negated]
        return Candidate(x[layout.columns], s[rows], z[rows], tau)

    def changed(dual: Vector, primal: Vector) -> Change:
        """The pivots' rows determine their columns, and the other dropped rows stay slack."""

        def complete(dx: Vector, dz: Vector) -> Vector:
            """Fill in dx and dz, and return what is left of the dual equation."""
            solve_pivots(history, removed, primal, dx)
            residual = removed.transpose_times(dz) + P.times(dx) - dual
            restore_duals(history, removed, dz, residual, 0, original)
            return residual

        def back(kept_dx: Vector, kept_dz: Vector) -> tuple[Vector, Vector]:
            dx, dz = pivots_dx.copy(), np.zeros(b.size)
            dx[layout.columns], dz[rows] = kept_dx, kept_dz
            complete(dx, dz)
            return dx, dz

        pivots_dx = np.zeros(q.size)
        left = complete(pivots_dx, np.zeros(b.size))
        return Change(-left[layout.columns], (primal - removed.times(pivots_dx))[rows], back)

    if refuted:
        return Step(undo, drops=True)
    # Rows that presolve found to be tight together have no derivative apart.
    return Step(undo, forward, changed=changed if only_pivots(history) else None, drops=True)
