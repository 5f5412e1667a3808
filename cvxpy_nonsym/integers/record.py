"""The record of a search: its best point and its bound, its log, and the caller's limits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter

import numpy as np

from cvxpy_nonsym.driver.continuous import solve_continuous
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.faint_rows import CAUSES, FaintRows
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import DataWarning, SearchState, Status
from cvxpy_nonsym.report import log, search_log
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.warm_start import WarmStart

LOG_SECONDS = 3.0
HISTORY_GROWTH = 1.1  # a state is kept each time that the nodes have grown by this factor


class Stopped(Exception):
    """A limit has been reached; the message says which."""


class Record:
    """`value`, which is that of `best`, and `bound` are `sign` times the caller's objective."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.settings, self._shape, self._started = settings, problem.A.shape, perf_counter()
        self.deadline = self._started + settings.time_limit
        self.sign = -1.0 if problem.maximize else 1.0
        self.best: Result | None = None
        self.value, self.bound = math.inf, -math.inf
        self.least_gap = 0.0  # it is known once there is a point
        self.nodes = self.open_nodes = self.iterations = self.linear_masters = 0
        self.timings = dict.fromkeys(("prepare", "analyse", "factor", "solve", "cones"), 0.0)
        self.warnings: list[DataWarning] = []  # of solves that are not the answer
        self.faint: FaintRows | None = None  # the rows that the search had to give a reading
        self._states: list[SearchState] = []
        self._logged = -math.inf
        if settings.verbose:
            search_log.print_header(problem)

    def seconds(self) -> float:
        return perf_counter() - self._started

    def allowed_gap(self, value: float) -> float:
        settings = self.settings
        return max(settings.mip_abs_gap, settings.mip_rel_gap * abs(value), self.least_gap)

    def timed_out(self) -> Stopped:
        return Stopped(f"time_limit={self.settings.time_limit:g} was reached")

    def check_time(self) -> None:
        if perf_counter() >= self.deadline:
            raise self.timed_out()

    def count_nodes(self, count: int) -> None:
        most = self.settings.mip_max_nodes
        if most is not None and self.nodes + count > most:
            self.nodes = most
            raise Stopped(f"mip_max_nodes={most} was reached")
        self.nodes += count

    def count_master(self, shape: tuple[int, int]) -> None:
        self.linear_masters += 1
        if self.settings.verbose:
            search_log.print_master(self.linear_masters, *shape)

    def count_work(self, iterations: int, timings: Mapping[str, float]) -> None:
        self.iterations += iterations
        for phase, seconds in timings.items():
            self.timings[phase] = self.timings.get(phase, 0) + seconds

    def solve(self, problem: Problem) -> Result:
        """Solve a continuous problem with the caller's settings, in the time that is left."""
        result = solve_continuous(problem, self.inner_settings(), WarmStart())
        self.count_work(result.iterations, result.timings)
        if result.status is Status.USER_LIMIT:
            raise self.timed_out() if perf_counter() >= self.deadline else Stopped(result.message)
        return result

    def inner_settings(self) -> Settings:
        left = max(self.deadline - perf_counter(), 0)
        quiet = replace(self.settings, verbose=False, callback=None, accept_unknown=False)
        return replace(quiet, time_limit=left)

    def report(self) -> None:
        state = self._noted(is_last=False)
        if self.settings.callback is not None and self.settings.callback(state):
            raise Stopped("the callback asked to stop")

    def _noted(self, *, is_last: bool) -> SearchState:
        value, bound = self.value, min(self.bound, self.value)
        state = SearchState(
            self.nodes, self.open_nodes, self.sign * value, self.sign * bound, _gap(value, bound),
            self.seconds(), self.best.x if self.best else None,
        )  # fmt: skip
        last = self._states[-1] if self._states else None
        is_better = state.x is not (last.x if last else None)
        if is_better or is_last or not last or state.nodes > HISTORY_GROWTH * last.nodes:
            self._states.append(state)
        is_due = is_better or is_last or state.seconds > self._logged + LOG_SECONDS
        if self.settings.verbose and is_due:
            search_log.print_state(state, is_better=is_better)
            self._logged = state.seconds
        return state

    def _warnings(self, answer: Result | None) -> tuple[DataWarning, ...]:
        """Return those of the answer's own solve, and those of the search's reading.

        No multiplier shows whether a faint row has decided the integers.
        """
        found = self.warnings + list(answer.warnings if answer else ())
        own = [warning for warning in found if warning.cause not in CAUSES]
        if self.faint:
            x = np.nan_to_num(answer.x) if answer else np.zeros(self._shape[1])
            own += self.faint.warnings(Candidate(x, x[:0], x[:0], 1.0), has_multipliers=False)
        return tuple(own)

    def finish(self, status: Status, message: str, vectors: Result | None = None) -> Result:
        """The result has the x, s and z of `vectors`, or else of the best point, or else NaN."""
        state, vectors, (m, n) = self._noted(is_last=True), vectors or self.best, self._shape
        x, s, z = (
            (vectors.x, vectors.s, vectors.z)
            if vectors
            else (np.full(k, np.nan) for k in (n, m, m))
        )
        self.timings["prepare"] += state.seconds - sum(self.timings.values())
        result = Result(
            status=status, x=x, s=s, z=z, objective=state.objective, iterations=self.iterations,
            history=(), message=message, solve_time=state.seconds, timings=self.timings,
            bound=state.bound, gap=state.gap, nodes=self.nodes, search=tuple(self._states),
            linear_masters=self.linear_masters, warnings=self._warnings(vectors),
        )  # fmt: skip
        if self.settings.verbose:
            log.print_footer(result)
        return result


def _gap(value: float, bound: float) -> float:
    if value == bound:
        return 0.0
    return (value - bound) / abs(value) if 0 < abs(value) < math.inf else math.inf
