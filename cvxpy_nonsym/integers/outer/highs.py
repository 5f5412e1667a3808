"""HiGHS on one linear master, as an iterator of its reports.

It runs in a thread of its own. That keeps Ctrl-C and the time limit prompt, and since HiGHS has one
pool of workers for each calling thread, the caller's own pool is never touched. It is told nothing
while it runs, so its reports are the same however far it is ahead of their reader.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Semaphore, Thread
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.linalg.threads import OutOfTime

OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "threads": 1,
    # Its reductions cut off the optimum of about one well-scaled master in 500.
    "presolve": "off",
    # These cost more than they saved on planning models.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
}
# HiGHS calls back whenever it checks its limits. These are the microseconds from one check to the
# next, those for each row or entry, and for each pair in a row; and a round of cuts, in checks.
PER_CHECK, PER_ENTRY, PER_PAIR, ROUND_OF_CUTS = 150, 0.3, 0.01, 6
CHECKS_PER_REPORT = 10  # past the root, where a check takes little longer than a change of threads
MOST_AHEAD = 30  # reports; each may hold a point
LONGEST_WAIT = 0.1  # seconds; on Windows, Ctrl-C does not end a wait


class LinearProgram(NamedTuple):
    """Minimise cost'x + constant, with x in `box` and Ax in `limits`.

    `start` has the integers' values at a point, if one is known.
    """

    cost: Vector
    constant: float
    A: sp.csr_array
    limits: Box
    box: Box
    is_integer: Mask
    start: Vector | None


class Limits(NamedTuple):
    """The search ends within either gap."""

    relative_gap: float
    absolute_gap: float
    deadline: float


class Report(NamedTuple):
    """`value` is the least cost so far, and `x` its point if that is new.

    Since the last report, HiGHS has solved so many `nodes`. `work` estimates the microseconds of
    that, and its reader has waited for so many `seconds`.
    """

    bound: float
    value: float
    x: Vector | None
    is_at_root: bool
    nodes: int
    work: float
    seconds: float = 0.0


def reports(program: LinearProgram, limits: Limits, *, runs_ahead: bool) -> Generator[Report]:
    """Yield them until HiGHS has finished, or failed. Unless it runs ahead, it waits after each."""
    worker = _Worker(program, limits, MOST_AHEAD if runs_ahead else 0)
    worker.start()
    try:
        while report := worker.next_report():
            yield report
            worker.permits.release()
    finally:
        worker.is_wanted = False
        worker.permits.release()


class _Worker(Thread):
    """It takes one of its `permits` to go on after a report."""

    def __init__(self, program: LinearProgram, limits: Limits, permits: int) -> None:
        super().__init__(name="NONSYM linear master", daemon=False)
        self._program, self._limits = program, limits
        self.permits, self.is_wanted = Semaphore(permits), True
        self._reports = SimpleQueue[Report | Exception | None]()
        self._x: Vector | None = None
        self._checks, self._nodes, self._bound = 0, 0, -math.inf
        lengths = np.diff(program.A.indptr).astype(float)
        self._per_check = PER_CHECK + (PER_ENTRY * (1 + lengths) + PER_PAIR * lengths**2).sum()

    def next_report(self) -> Report | None:
        asked = perf_counter()
        while perf_counter() < self._limits.deadline:
            with suppress(Empty):
                if isinstance(report := self._reports.get(timeout=LONGEST_WAIT), Exception):
                    raise report
                return report and report._replace(seconds=perf_counter() - asked)
        raise OutOfTime

    def run(self) -> None:
        try:
            self._solve()
        except Exception as error:
            self._reports.put(error)
        self._reports.put(None)

    def _solve(self) -> None:
        import highspy

        highs, (relative, absolute, deadline) = highspy.Highs(), self._limits
        left = max(deadline - perf_counter(), 0)
        own = {"mip_rel_gap": relative, "mip_abs_gap": absolute, "time_limit": left}
        for name, value in (OPTIONS | own).items():
            highs.setOptionValue(name, value)
        cost, constant, A, limits, box, is_integer, start = self._program
        highs.passModel(
            cost.size, A.shape[0], A.nnz, int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize), constant, cost, *box, *limits,
            A.indptr, A.indices, A.data, is_integer.astype(np.intc),
        )  # fmt: skip
        if start is not None:
            highs.setSolution(start.size, np.flatnonzero(is_integer).astype(np.intc), start)
        highs.cbMipImprovingSolution.subscribe(self._keep_point)
        highs.cbMipInterrupt.subscribe(self._pause)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == highspy.HighsModelStatus.kOptimal:
            self._x = np.array(highs.getSolution().col_value)
            self._report(info.mip_dual_bound, info.objective_function_value, info.mip_node_count)
        elif status == highspy.HighsModelStatus.kInfeasible:
            self._report(math.inf, math.inf, info.mip_node_count)
        highs.clearCallbacks()

    def _keep_point(self, event: Any) -> None:
        self._x = np.array(event.data_out.mip_solution)

    def _pause(self, event: Any) -> None:
        state, self._checks = event.data_out, self._checks + 1
        is_due = (
            self._checks >= CHECKS_PER_REPORT or self._x is not None or not state.mip_node_count
        )
        if self.is_wanted and is_due:
            self._report(state.mip_dual_bound, state.mip_primal_bound, state.mip_node_count)
            self.permits.acquire()
        event.interrupt(not self.is_wanted)

    def _report(self, bound: float, value: float, nodes: int) -> None:
        has_cut = nodes == 0 and bound > self._bound
        work = (self._checks + (ROUND_OF_CUTS if has_cut else 0)) * self._per_check
        new_nodes = max(nodes - self._nodes, 0)
        self._reports.put(Report(bound, value, self._x, nodes <= 1, new_nodes, work))
        self._x, self._checks, self._bound = None, 0, bound
        self._nodes += new_nodes
