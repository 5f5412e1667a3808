"""The loop of one run."""

from __future__ import annotations

from cvxpy_nonsym.algorithms.embedding import Embedding, Point, Stalled
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.registry import algorithm_named
from cvxpy_nonsym.algorithms.termination import Termination
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.linalg.threads import OutOfTime


def run(
    embedding: Embedding,
    start: Point,
    termination: Termination,
    progress: Progress,
    limit: int | None,
) -> Outcome:
    """Iterate until `termination` is satisfied, the algorithm stalls or a limit is reached."""
    settings, first = progress.settings, progress.iterations
    algorithm = algorithm_named(settings.algorithm)
    if limit is None and settings.max_iter is None:
        limit = algorithm.iteration_limit(embedding, settings)
    try:
        for steps, iterate in enumerate(algorithm.iterate(embedding, start, settings)):
            row = termination.measure(iterate, first + steps, progress.seconds())
            progress.record(row)
            outcome = termination.judge(iterate, row)
            if progress.stopped and not (outcome and outcome.is_final):
                return termination.conclude(progress.stopped, by_user=True)
            if outcome:
                return outcome
            if steps == limit:
                return termination.conclude(f"{limit} iterations did not meet the tolerances")
    except OutOfTime:
        return termination.conclude(progress.time_out(), by_user=True)
    except Stalled as stall:
        return termination.conclude(str(stall))
    return termination.conclude("the algorithm ended")
