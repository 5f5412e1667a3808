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
from cvxpy_nonsym.prepare.presolve._postsolve import only_pivots, restore_duals, solve_pivots
from cvxpy_nonsym.prepare.presolve._rebuild import Layout, kept_objective, kept_part, removed_part
from cvxpy_nonsym.prepare.presolve._rules import apply_rules, drop_noise
from cvxpy_nonsym.prepare.presolve._state import Reductions, Shape
from cvxpy_nonsym.prepare.presolve.twins import share_among_twins
from cvxpy_nonsym.prepare.step import UNCHANGED, Response, Step, Undo, in_sequence

MOST_ROUNDS = 2  # each writes A anew, and a third finds little


def presolve(model: Model, *, only_noise: bool = False) -> tuple[Model, Step]:
    """The model must not be equilibrated yet: its exponential cones have no offsets."""
    steps: list[Step] = []
    b_size = model.b
    for number in range(MOST_ROUNDS):
        state = Reductions(model.A, model.P, model.b, b_size, shapes_of(model.cones))
        if number == 0:
            signs, bounds = state.single_rows(sides=True), state.single_rows(sides=False)
            steps += _tidying(_keep_signs(*signs)), _tidying(_meet_bounds(model.b, *bounds))
        drop_noise(state)
        promising = not only_noise and apply_rules(state, model.q)
        # A contradiction that may be mere rounding is left for the iteration to weigh.
        if not state.changes or state.undecided:
            break
        layout = Layout(state)
        if state.dropped_equalities and model.cones.equalities > 1:
            steps.append(_tidying(share_among_twins(model)))
        steps.append(removal(model, state, layout, original=number == 0))
        model, b_size = reduced_model(model, state, layout)
        del state, layout
        if not promising:
            break
    return model, in_sequence(steps)


def _tidying(undo: Undo) -> Step:
    """Return a step that changes no model, and only picks among its solutions."""
    return UNCHANGED if undo is UNCHANGED.undo else Step(undo, around=lambda response: response)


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


def _keep_signs(rows: Indices, columns: Indices, coefficients: Vector) -> Undo:
    """A variable that the residual leaves at zero or on its wrong side takes its slack's value.

    Otherwise the caller's entr(x) would be undefined at a solution with x = -1e-12.
    """
    if not rows.size:
        return UNCHANGED.undo

    def undo(candidate: Candidate) -> Candidate:
        wrong = (coefficients * candidate.x[columns] >= 0).nonzero()[0]
        if not (wrong.size and candidate.tau):
            return candidate
        x = candidate.x.copy()
        x[columns[wrong]] = 0.0 - candidate.s[rows[wrong]] / coefficients[wrong]
        return candidate._replace(x=x)

    return undo


def _meet_bounds(b: Vector, rows: Indices, columns: Indices, coefficients: Vector) -> Undo:
    """A variable whose bound has no slack at all takes the bound's value, to the last bit."""
    if not rows.size:
        return UNCHANGED.undo

    def undo(candidate: Candidate) -> Candidate:
        tight = (candidate.s[rows] == 0).nonzero()[0]
        if not (tight.size and candidate.tau):
            return candidate
        x = candidate.x.copy()
        x[columns[tight]] = 0.0 + b[rows[tight]] / coefficients[tight]
        return candidate._replace(x=x)

    return undo


def reduced_model(model: Model, state: Reductions, layout: Layout) -> tuple[Model, Vector]:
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


def removal(model: Model, state: Reductions, layout: Layout, *, original: bool) -> Step:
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

    def around(inner: Response) -> Response:
        """The pivots' rows determine their columns, and the other dropped rows stay slack."""

        def completed(dual: Vector, primal: Vector, dx: Vector, dz: Vector) -> Vector:
            """Fill in dx and dz, and return what is left of the dual equation."""
            solve_pivots(history, removed, primal, dx)
            residual = removed.transpose_times(dz) + P.times(dx) - dual
            restore_duals(history, removed, dz, residual, 0, original)
            return residual

        def response(dual: Vector, primal: Vector) -> tuple[Vector, Vector]:
            left = completed(dual, primal, dx := np.zeros(q.size), np.zeros(b.size))
            own = -left[layout.columns], (primal - removed.times(dx))[rows]
            dz = np.zeros(b.size)
            dx[layout.columns], dz[rows] = inner(*own)
            completed(dual, primal, dx, dz)
            return dx, dz

        return response

    # Rows that presolve found to be tight together have no derivative apart.
    return Step(undo, around=around if only_pivots(history) else None)
