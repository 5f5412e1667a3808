"""When a run hands over to the finish, Newton's method, and how long that is given."""

from __future__ import annotations

import math

from cvxpy_nonsym.algorithms.conditions import has_projections
from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point
from cvxpy_nonsym.algorithms.partition import undecided_rows
from cvxpy_nonsym.algorithms.polish import Patience
from cvxpy_nonsym.linalg.rounding import EXACT
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.settings import Settings

FIRST_ERROR, FALL = 1e-3, 1e-2  # of the iterate at the first try, and its fall before each next
HOPE = 3  # times the fall that would make a guess good enough, as another one costs little
# Each undecided row may cost a try one more factorisation, where an iteration decides most of them.
# So a try waits until so few are left; but some never are decided, so only down to this error.
FEW_UNDECIDED, LAST_WAIT = 5, 3e-8

# From the last solution, some steps are needed to find the new faces.
FROM_SOLUTION = Patience(first_error=math.inf, steps=12, idle_steps=3, growth=1e3)
# From an interior point, a large error or one that a step raises shows that the faces are wrong.
FROM_INTERIOR = Patience(first_error=1e-2, steps=8, idle_steps=2, growth=30, least_refined=EXACT)
ON_SMALL_MODEL = FROM_SOLUTION._replace(first_error=FROM_INTERIOR.first_error)

# A small model can afford iterations past the tolerances, which make its faces plain. In flops:
# what it may spend, and what a row and a batch in Python cost in each iteration.
SPARE_WORK, WORK_PER_ROW, WORK_PER_BATCH = 5e6, 200, 1e6
MOST_SPARE_ITERATIONS = 15
CHEAP_FLOPS = 20  # for each entry of a factor that costs about as much as two solves with it
SPARE_SHARE = 0.25  # of its steps so far, which any model may spend on those and on failed tries


def is_wanted(model: Model, settings: Settings) -> bool:
    return settings.has_finish and has_projections(model)


def fall_to_wait_for(guess: Iterate, patience: Patience) -> float | None:
    """Return None if the guess is worth a try, or else how far the path's errors should fall."""
    r = guess.residuals
    error = max(r.primal_error, r.dual_error / min(r.dual_size, 1))
    if error <= patience.first_error:
        return None
    return min(max(FALL, HOPE * patience.first_error / error), 1.0)


def is_ready(model: Model, iterate: Iterate, previous: Point) -> bool:
    """Whether the iterate's faces are as plain as they are worth waiting for."""
    if iterate.residuals.error < LAST_WAIT:
        return True
    return undecided_rows(model, iterate.point, previous) <= FEW_UNDECIDED


def spare_iterations(embedding: Embedding) -> int:
    cones, system = embedding.cones, embedding.system.describe()
    work = (system.flops if system else 0) + WORK_PER_ROW * (cones.rows + 1)
    for batch, _ in cones.parts:
        if batch.kernel is None:
            work += WORK_PER_BATCH
    return min(int(SPARE_WORK / work), MOST_SPARE_ITERATIONS)


def patience_on(embedding: Embedding) -> Patience:
    """Return that of a try from an interior point."""
    if spare_iterations(embedding) == MOST_SPARE_ITERATIONS:
        return ON_SMALL_MODEL
    system = embedding.system.describe()
    is_cheap = system is not None and system.flops < CHEAP_FLOPS * system.entries
    return FROM_INTERIOR._replace(factors_cheaply=is_cheap)
