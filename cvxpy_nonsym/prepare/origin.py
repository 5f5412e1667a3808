"""A new origin for the variables: iterative refinement of the problem itself.

No scaling helps where the answer is a small difference of large numbers, as with time stamps, or
where a large constant cancels in the objective. Around a point that is nearly right, both go.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.equilibrate import Units
from cvxpy_nonsym.prepare.undo import Undo

ROUNDING = 1e-15  # of a row's terms
TYPED_DIGITS = 1e-7  # equalities that conflict by this share of their terms are made to agree


def shift_origin(model: Model, origin: Vector, units: Units) -> tuple[Model, Undo]:
    """The model in x - origin. `units` are any that suit A."""
    b, Px = model.b - model.A.times(origin), model.P.times(origin)
    terms = model.A.absolute_products(origin, b)[0]
    b[abs(b) <= ROUNDING * terms] = 0
    if count := model.cones.equalities:
        rows = np.exp(units.rows[:count])
        A = model.A.take_rows(np.arange(count)).scaled(rows, np.exp(units.columns))
        consistent = _in_range(A, rows * b[:count]) / rows
        if max_abs(rows * (consistent - b[:count])) <= TYPED_DIGITS * max_abs(rows * terms[:count]):
            b[:count] = consistent
    constant = model.constant + model.unit * dot(origin, model.q + Px / 2)

    def undo(candidate: Candidate) -> Candidate:
        return candidate._replace(x=candidate.x + candidate.tau * origin)

    return model._replace(q=model.q + Px, b=b, constant=constant), undo


def _in_range(A: Matrix, b: Vector) -> Vector:
    """The nearest Ax to b. Regularised, the equations for the shortest x leave out the rest."""
    n = A.columns
    system = NewtonSystem(Matrix(np.arange(n + 1), np.arange(n), np.ones(n), n), A, A.rows)
    system.factor([])
    return A.times(system.estimate(np.concatenate([np.zeros(n), b]), np.zeros(A.rows))[:n])
