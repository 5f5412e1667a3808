"""The starting point of a model without cones, which is its solution."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms.embedding import CAREFUL_FLOPS, Embedding, Point
from cvxpy_nonsym.kkt.system import REGULARISATION, SLIGHT
from cvxpy_nonsym.linalg.rounding import ACCUMULATED

SOLVED, KAPPA = 1e-8, 1e-20  # a residual, and what stands for zero should iterations follow


def stationary_point(embedding: Embedding) -> Point | None:
    """With equalities only, the optimality conditions are linear. Solve them, if they can be."""
    system, f, model = embedding.system, embedding.tau_column, embedding.model
    for regularisation in REGULARISATION, SLIGHT:
        if regularisation is SLIGHT and not system.extend_precision(CAREFUL_FLOPS):
            break
        system.factor([], regularisation)
        vector = system.solve(f, np.zeros(model.b.size), ACCUMULATED, ACCUMULATED)
        point = Point(vector, model.q.size, 1.0, KAPPA)
        if embedding.evaluate(point).residuals.error <= SOLVED:
            return point
    system.extend_precision(0)
    return None
