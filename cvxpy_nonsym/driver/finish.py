"""When a run hands over to Newton's method, and how long it is given."""

from __future__ import annotations

import math

from cvxpy_nonsym.algorithms.conditions import Conditions, error_of, has_projections
from cvxpy_nonsym.algorithms.embedding import Embedding, Point
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.polish import (
    EXACT,
    SETTLED,
    Patience,
    guess_from,
    is_exact,
    newton_steps,
)
from cvxpy_nonsym.algorithms.termination import Termination
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.records import Iteration
from cvxpy_nonsym.settings import Settings

HANDOVER, RETRY = 1e-6, 1e-2  # the errors at the first try, and their fall before each next
FURTHEST_GUESS = 1e-3  # a larger error shows that the faces are not yet plain
# From an interior point, a step that raises the error has the wrong faces. From the last solution,
# some steps are needed to find the new ones.
FROM_INTERIOR, FROM_SOLUTION = Patience(5, 2, 10), Patience(12, 3, 1e3)
# A small model can afford that patience, and iterations past the tolerances that make its faces
# plain. In flops: what it may spend, and what a row and a batch in Python cost in each iteration.
SPARE_WORK, WORK_PER_ROW, WORK_PER_BATCH, MOST_EXTRA = 5e6, 200, 1e6, 15


def is_wanted(model: Model, settings: Settings) -> bool:
    wanted = settings.polish_enable
    is_on = settings.algorithm == "predictor_corrector" if wanted is None else wanted
    return bool(is_on) and has_projections(model)


class Finish:
    """The tries of one run. `conditions` are those of the last."""

    def __init__(
        self, embedding: Embedding, termination: Termination, progress: Progress, is_off: bool
    ) -> None:
        settings, self._termination, self._progress = progress.settings, termination, progress
        self._is_on = not is_off and is_wanted(embedding.model, settings)
        # The other methods' weights may have other forms, and so another Newton system.
        is_usual = settings.algorithm == "predictor_corrector" and not settings.scaling
        self._embedding = embedding if is_usual or not self._is_on else Embedding(embedding.model)
        self._handover = HANDOVER
        self._tried: Point | None = None
        self.conditions: Conditions | None = None

    def spare_iterations(self) -> int:
        cones, system = self._embedding.cones, self._embedding.system.describe()
        work = (system.flops if system else 0) + WORK_PER_ROW * (cones.rows + 1)
        work += WORK_PER_BATCH * sum(batch.kernel is None for batch, _ in cones.parts)
        return min(int(SPARE_WORK / work), MOST_EXTRA) if self._is_on else 0

    def if_due(self, row: Iteration, point: Point, earlier: Point) -> Outcome | None:
        error = max(row.primal_residual, row.dual_residual, row.gap)
        if not error < self._handover:
            return None
        self._handover = RETRY * error
        return self.from_interior(point, earlier)

    def from_interior(self, point: Point, earlier: Point | None) -> Outcome | None:
        if not self._is_on or point is self._tried or self._progress.stopped:
            return None
        self._tried = point
        patience = FROM_SOLUTION if self.spare_iterations() == MOST_EXTRA else FROM_INTERIOR
        guess = guess_from(self._embedding.model, point, None if earlier is point else earlier)
        return self._try(guess, patience, FURTHEST_GUESS, HANDOVER)

    def from_solution(self, point: Point) -> Outcome:
        progress, termination = self._progress, self._termination
        start = self._embedding.evaluate(point)._replace(mu=0.0)
        progress.record(termination.measure(start, progress.iterations, progress.seconds()))
        polished = self._try(guess_from(self._embedding.model, point), FROM_SOLUTION, math.inf, 0.0)
        return polished or termination.failure(start, "Newton's method did not converge")

    def _try(
        self, guess: Point, patience: Patience, furthest: float, noise: float
    ) -> Outcome | None:
        progress, termination = self._progress, self._termination
        self.conditions = conditions = Conditions(self._embedding, guess)
        start = conditions.projected(guess, noise)
        if progress.stopped or not error_of(start) <= furthest:
            return None
        if error_of(start) <= (SETTLED if self._embedding.cones.parts else EXACT):
            return termination.judge_polished(start)
        with self._embedding.system.borrowed():
            for step in newton_steps(conditions, start, patience):
                progress.record(
                    termination.measure(step, progress.iterations + 1, progress.seconds())
                )
                if progress.stopped:
                    break
        return termination.judge_polished(step) if is_exact(self._embedding.model, step) else None
