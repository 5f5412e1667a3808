"""The log of a solve that is under way: its order, and a line whenever it would fall silent."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

from cvxpy_nonsym.records import Iteration, SystemRecord
from cvxpy_nonsym.report import log
from cvxpy_nonsym.result import Result

LONGEST_SILENCE = 3.0  # seconds


class LiveLog:
    """The starting point's row waits for the Newton system's line, as that is picked after it."""

    def __init__(self, seconds: Callable[[], float]) -> None:
        self._seconds, self._last_line = seconds, perf_counter()
        self._lock = threading.Lock()
        self._system: SystemRecord | None = None
        self._waiting: list[Iteration] | None = []  # None once the table has begun

    def system(self, system: SystemRecord) -> None:
        if system != self._system:
            self._system = system
            with self._printing():
                log.print_system(system)
                self._begin_table()

    def iteration(self, row: Iteration) -> None:
        if self._waiting == []:
            self._waiting.append(row)
            return
        with self._printing():
            self._begin_table()
            log.print_iteration(row)

    def restart(self, name: str, reason: str) -> None:
        with self._printing():
            self._begin_table()
            log.print_restart(name, reason)

    def footer(self, result: Result) -> None:
        with self._printing():
            self._begin_table()
            log.print_footer(result)

    @contextmanager
    def never_silent(self) -> Iterator[None]:
        """The long kernels release the GIL, so a thread can speak for them."""
        done = threading.Event()

        def speak() -> None:
            while not done.wait(self._last_line + LONGEST_SILENCE - perf_counter()):
                if perf_counter() >= self._last_line + LONGEST_SILENCE:
                    with self._printing():
                        log.print_wait(self._seconds())

        thread = threading.Thread(target=speak, name="NONSYM's log", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    @contextmanager
    def _printing(self) -> Iterator[None]:
        with self._lock:
            yield
            self._last_line = perf_counter()

    def _begin_table(self) -> None:
        if self._waiting is not None:
            log.print_heading()
            for row in self._waiting:
                log.print_iteration(row)
            self._waiting = None
