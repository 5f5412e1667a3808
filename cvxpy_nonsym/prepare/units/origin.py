"""A new origin for the variables: iterative refinement of the problem itself.

No scaling helps where the answer is a small difference of large numbers, as with time stamps, or
where a large constant cancels in the objective. Around a point that is nearly right, both go.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.kkt.weights import Blocks
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED, ROUNDING
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.redundancy import Redundancy
from cvxpy_nonsym.prepare.step import Step, same_change


def shift_origin(model: Model, origin: Vector) -> tuple[Model, Step]:
    """The model in x - origin."""
    b, Px = model.b - model.A.times(origin), model.P.times(origin)
    terms = model.A.absolute_products(origin, b)[0]
    b[abs(b) <= ROUNDING * terms] = 0
    if count := model.cones.equalities:
        conflict = Redundancy(model.A.take_rows(np.arange(count))).conflict(b[:count])
        if max_abs(conflict) <= ACCUMULATED * max_abs(terms[:count]):
            b[:count] -= conflict
    constant = model.constant + model.unit * dot(origin, model.q + Px / 2)

    def undo(candidate: Candidate) -> Candidate:
        return candidate._replace(x=candidate.x + candidate.tau * origin)

    shifted = model._replace(q=model.q + Px, b=b, constant=constant)
    return shifted, Step(undo, changed=same_change)


def least_squares_origin(model: Model) -> Vector:
    """The x that makes b - Ax shortest, which takes out any offset that all the rows share."""
    n, m = model.q.size, model.b.size
    system, rhs = NewtonSystem(Matrix.zeros(n, n), model.A, 0), np.r_[np.zeros(n), model.b]
    system.factor([Blocks(np.ones((m, 1, 1)))])
    return system.solve(rhs, np.zeros(m), *2 * [ACCUMULATED])[:n]
