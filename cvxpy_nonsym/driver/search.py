"""The search for one problem's answer: what its attempts share, and which outcome is best."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

from cvxpy_nonsym.algorithms.embedding import Embedding, Point
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.termination import Termination
from cvxpy_nonsym.driver.cache import Cache, put_back, take_cache
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.run import run
from cvxpy_nonsym.driver.verification import Verifier
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.equilibrate import Units, rescale
from cvxpy_nonsym.prepare.pipeline import reduce
from cvxpy_nonsym.prepare.undo import Undo, in_reverse
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.result import Status
from cvxpy_nonsym.warm_start import WarmStart

CAREFUL_FORCING = 1e-8  # after a run has fallen short, exact directions matter more than time


class Attempt(NamedTuple):
    """`needed` gives the reason to run it, or None. `run` gives None if it found nothing."""

    name: str
    needed: Callable[[Search], str | None]
    run: Callable[[Search], Outcome | None]
    most_runs: int = 1


class Run(NamedTuple):
    """A run of the algorithm on the model: its units, its last point and an earlier one."""

    units: Units
    outcome: Outcome
    earlier: Point
    last: Point


class Search:
    """An attempt may start a search of its own, on a variant of the problem, with a `parent`."""

    def __init__(
        self,
        problem: Problem,
        progress: Progress,
        warm_start: WarmStart | None = None,
        *,
        parent: Search | None = None,
        presolved: bool = True,
        verifier: Verifier | None = None,
    ) -> None:
        self.problem, self.progress, self.settings = problem, progress, progress.settings
        self.parent, self.presolved, self._warm_start = parent, presolved, warm_start
        self.verifier = verifier or Verifier(problem)
        self.model, self.undo = reduce(problem, self.settings, presolved=presolved)
        self.cache: Cache = take_cache(warm_start, self.model, self.settings)
        self.outcomes: list[Outcome] = []
        self.runs: list[Run] = []  # on the present model
        self._has_run = self.is_shifted = False
        self.name = self.reason = ""  # of the attempt under way

    @property
    def best(self) -> Outcome:
        """Of two equals, the later was made to improve on the earlier."""
        outcomes = self.outcomes
        return min(outcomes[::-1], key=attrgetter("rank")) if outcomes[1:] else outcomes[0]

    def settle(self, attempts: Sequence[Attempt]) -> Outcome:
        for attempt in attempts:
            for _ in range(attempt.most_runs):
                if not (reason := attempt.needed(self)):
                    break
                self._begin(attempt.name, reason)
                try:
                    outcome = attempt.run(self)
                except OutOfTime:  # between two runs
                    self.progress.time_out()
                    if not self.outcomes:
                        raise
                    break
                if outcome:
                    self.outcomes.append(outcome)
        put_back(self._warm_start, self.cache)
        if self.progress.stopped and not self.best.is_final:
            self.outcomes = [o for o in self.outcomes if o.candidate.tau] or self.outcomes
            return self.best._replace(status=Status.USER_LIMIT, message=self.progress.stopped)
        return self.best

    def _begin(self, name: str, reason: str) -> None:
        """The first run of an inner search stands for the attempt that started it."""
        if self.parent is None:
            self.name, self.reason = name, reason
        elif self._has_run:
            self.name, self.reason = f"{self.parent.name}: {name}", reason
        else:
            self.name, self.reason = self.parent.name, self.parent.reason

    def start_over(self, problem: Problem, undo: Undo) -> None:
        """On a problem that differs by less than the tolerances. The first still judges claims."""
        self.problem, self.undo, self.outcomes = problem, undo, []
        self.replace_model(*reduce(problem, self.settings, presolved=self.presolved))

    def replace_model(self, model: Model, undo: Undo) -> None:
        """All later runs are on this model, from which `undo` leads back to the present one."""
        self.model, self.undo, self.runs = model, in_reverse([self.undo, undo]), []
        self.cache = take_cache(None, model, self.settings)

    def variant(self) -> Search:
        """A search whose model can be replaced without changing this one."""
        return copy.copy(self)

    def run(
        self,
        units: Units,
        start: Callable[[Embedding], Point | None] = Embedding.central_point,
        limit: int | None = None,
        sizes: tuple[float, float] = (1.0, 1.0),
    ) -> Outcome | None:
        """Run the algorithm in these units, unless `start` finds no point to start from."""
        model, undo = rescale(self.model, units)
        embedding = Embedding(model, self.cache.system)
        self.cache.system = embedding.system
        if self._has_run:
            embedding.forcing = CAREFUL_FORCING
        began = self.progress.seconds()
        if (point := start(embedding)) is None:
            return None
        undo = in_reverse([self.undo, undo])
        termination = Termination(embedding, self.settings, undo, self.verifier.errors, sizes)
        self.progress.begin(self.name, self.reason, began)
        outcome = run(embedding, point, termination, self.progress, limit)
        self.progress.end(outcome.status, embedding.system.seconds)
        self._has_run = True
        self.runs.append(Run(units, outcome, termination.earlier, termination.last))
        return outcome
