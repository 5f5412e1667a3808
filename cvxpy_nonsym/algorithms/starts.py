"""Starting points that can beat the central one."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms.embedding import CAREFUL_FLOPS, Embedding, Point
from cvxpy_nonsym.algorithms.scaled_errors import LARGEST_SIZE
from cvxpy_nonsym.kkt.system import REGULARISATION, SLIGHT
from cvxpy_nonsym.linalg.rounding import ACCUMULATED

PULL_PER_RESIDUAL = 0.06  # for small residuals; it gave the fewest iterations on parameter sweeps
LEAST_PULL, MOST_PULL = 1e-6, 0.5  # beyond the latter, the old solution says too little
LEAST_CENTRALITY = 1e-6
SOLVED, KAPPA = 1e-8, 1e-20  # a residual, and what stands for zero should iterations follow


def mixed_with_centre(embedding: Embedding, solution: Point) -> Point | None:
    """A similar model's solution, mixed with the central point (Skajaa, Andersen and Ye, 2013).

    The worse it fits this model, the further it is pulled in. None if it is of no use.
    """
    n = solution.x.size
    old = Point(solution.vector / solution.tau, n, 1.0, 0.0)
    r = embedding.evaluate(old).residuals
    misfit = max(r.primal_max, r.dual_max)
    pull = max(misfit * max(PULL_PER_RESIDUAL, misfit / 4), LEAST_PULL)
    if not pull <= MOST_PULL:
        return None
    start = Point((1 - pull) * old.vector + pull * embedding.central_point().vector, n, 1.0, 0.0)
    start.kappa = embedding.mu(start)
    return start if embedding.centrality(start) >= LEAST_CENTRALITY else None


def stationary_point(embedding: Embedding) -> Point | None:
    """With equalities only, the optimality conditions are linear. Solve them, if they can be."""
    system, f, model = embedding.system, embedding.tau_column, embedding.model
    for regularisation in REGULARISATION, SLIGHT:
        if regularisation is SLIGHT and not system.extend_precision(CAREFUL_FLOPS):
            break
        system.factor([], regularisation)
        vector = system.solve(f, np.zeros(model.b.size), ACCUMULATED, ACCUMULATED)
        point = Point(vector, model.q.size, 1.0, KAPPA)
        if sum(embedding.evaluate(point).residuals.relative_errors(LARGEST_SIZE)) <= SOLVED:
            return point
    system.extend_precision(0)
    return None
