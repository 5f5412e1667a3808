"""The record of one solve: its history and clock, its log and callback, and the caller's limits."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from math import inf
from time import perf_counter

from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import AttemptRecord, DataWarning, Iteration, Status, SystemRecord
from cvxpy_nonsym.report import log
from cvxpy_nonsym.report.live_log import LiveLog
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import Settings


class Progress:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.settings, self._started = settings, perf_counter()
        self.deadline = self._started + settings.time_limit
        self._has_limits = (
            settings.callback is not None or settings.max_iter is not None or self.deadline < inf
        )
        self._history: list[Iteration] = []
        self.attempts: list[AttemptRecord] = []
        self._system: SystemRecord | None = None
        self.iterations = 0
        self.stopped: str | None = None  # which of the caller's limits has been reached
        self._timings = {"prepare": 0.0, "analyse": 0.0, "factor": 0.0, "solve": 0.0, "cones": 0.0}
        self._log = LiveLog(self.seconds) if settings.verbose else None
        if self._log:
            log.print_header(problem)

    def never_silent(self) -> AbstractContextManager[None]:
        return self._log.never_silent() if self._log else nullcontext()

    def follow(self, system: NewtonSystem) -> None:
        """Have the log name it once it is picked, and again whenever it changes."""
        system.listener = self._log.system if self._log else None

    def seconds(self) -> float:
        return perf_counter() - self._started

    def time_out(self) -> str:
        self.stopped = f"time_limit={self.settings.time_limit:g} was reached"
        return self.stopped

    def begin(self, name: str, reason: str) -> None:
        self._under_way = name, reason, self.iterations, self.seconds()
        if self._log and self.attempts:
            self._log.restart(name, reason)

    def record(self, row: Iteration) -> None:
        self.iterations = row.iteration
        self._history.append(row)
        if self._log:
            self._log.iteration(row)
        if self._has_limits and not self.stopped:
            self.stopped = self._reason_to_stop(row)

    def end(self, status: Status, system: NewtonSystem) -> None:
        """What a run did not spend in its Newton system counts as the cones'."""
        self._system, system.listener = self._system or system.describe(), None
        name, reason, iterations, began = self._under_way
        self.attempts.append(AttemptRecord(name, status, self.iterations - iterations, reason))
        self._timings["cones"] += self.seconds() - began
        for phase, seconds in system.seconds.items():
            self._timings[phase] += seconds
            self._timings["cones"] -= seconds

    def _reason_to_stop(self, row: Iteration) -> str | None:
        settings = self.settings
        if settings.callback is not None and settings.callback(row):
            return "the callback asked to stop"
        if row.seconds >= settings.time_limit:
            return self.time_out()
        if settings.max_iter is not None and row.iteration >= settings.max_iter:
            return f"max_iter={settings.max_iter} was reached"
        return None

    def finish(
        self,
        status: Status,
        point: Candidate,
        objective: float,
        message: str,
        polished: bool = False,
        warnings: tuple[DataWarning, ...] = (),
    ) -> Result:
        seconds = self.seconds()
        self._timings["prepare"] = seconds - sum(self._timings.values())
        result = Result(
            status=status, x=point.x, s=point.s, z=point.z, objective=objective,
            iterations=self.iterations, history=tuple(self._history), message=message,
            solve_time=seconds, timings=self._timings, attempts=tuple(self.attempts),
            newton_system=self._system, polished=polished, warnings=warnings,
        )  # fmt: skip
        if self._log:
            self._log.footer(result)
        return result
