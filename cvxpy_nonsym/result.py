"""What a solve returns."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.records import (
    AttemptRecord,
    DataWarning,
    Iteration,
    SearchState,
    Status,
    SystemRecord,
)
from cvxpy_nonsym.stored import ByFields

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ByFields):
    """The outcome of a solve.

    If the problem is infeasible, z is the certificate and x and s are NaN. If it is unbounded,
    x and s are the ray and z is NaN. `message` says why the solver stopped, and `timings` how
    the `solve_time` divides among the phases, in seconds. `attempts` lists the runs in order;
    each has one row of `history` for its start and one for each of its iterations.

    An integer problem has its `search` in place of those two. Its `gap` is the distance from
    `objective` to `bound`, as a share of the objective.
    """

    status: Status
    x: Vector
    s: Vector
    z: Vector
    objective: float
    iterations: int
    history: tuple[Iteration, ...]
    message: str
    solve_time: float
    timings: Mapping[str, float]
    attempts: tuple[AttemptRecord, ...] = ()
    polished: bool = False
    newton_system: SystemRecord | None = None  # the first run's; None if it needed none
    bound: float | None = None
    gap: float | None = None
    nodes: int = 0
    search: tuple[SearchState, ...] = ()
    warnings: tuple[DataWarning, ...] = ()
    linear_masters: int = 0  # that HiGHS was given in the search

    def plot(self) -> Figure:
        """A matplotlib figure of the residuals, the gap and the step lengths, by iteration.

        For an integer problem, it shows the best objective and the bound, by node.
        """
        from cvxpy_nonsym.plots.history import plot_history, plot_search  # and matplotlib

        title = f"{self.status}: {self._effort()}"
        if self.search:
            return plot_search(self.search, title)
        return plot_history(self.history, self.attempts, title)

    def __repr__(self) -> str:
        return f"<Result: {self.status}, objective {self.objective:.10g}, {self._effort()}>"

    def __str__(self) -> str:
        return "\n".join(f"{name:<10} {text}" for name, text in self._summary() + self._vectors())

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align: left">{name}</th>'
            f'<td style="text-align: left">{html.escape(text)}</td></tr>'
            for name, text in self._summary() + self._vectors()
        )
        return f"<table>{rows}</table>"

    def _summary(self) -> list[tuple[str, str]]:
        phases = ", ".join(f"{name} {_duration(time)}" for name, time in self.timings.items())
        runs = "; ".join(
            f"{run.name}: {run.status} after {run.iterations}" for run in self.attempts
        )
        return [
            ("status", f"{self.status} ({self.message})"),
            ("objective", f"{self.objective:.10g}"),
            *([("bound", f"{self.bound:.10g} (gap {self.gap:.2g})")] if self.search else []),
            *[("warning", str(warning)) for warning in self.warnings],
            ("effort", self._effort()),
            *([("masters", f"{self.linear_masters} by HiGHS")] if self.linear_masters else []),
            *[("attempts", runs)] * (len(self.attempts) > 1),
            *[("system", str(self.newton_system))] * bool(self.newton_system),
            ("by phase", phases),
        ]

    def _effort(self) -> str:
        plural = "" if self.iterations == 1 else "s"
        nodes = f"{self.nodes} node{'s' * (self.nodes != 1)} and " if self.search else ""
        return f"{nodes}{self.iterations} iteration{plural} in {_duration(self.solve_time)}"

    def _vectors(self) -> list[tuple[str, str]]:
        if self.status.startswith("infeasible") and self.nodes > 1:
            return []
        if self.status.startswith("infeasible"):
            return [("z", f"{_glimpse(self.z)}, the certificate")]
        if self.status.startswith("unbounded"):
            return [("x", f"{_glimpse(self.x)}, the ray")]
        return [("x", _glimpse(self.x)), ("z", _glimpse(self.z))]


def _duration(seconds: float) -> str:
    return f"{1000 * seconds:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"


def _glimpse(vector: Vector, shown: int = 4) -> str:
    start = ", ".join(f"{value:.6g}" for value in vector[:shown])
    return f"[{start}]" if vector.size <= shown else f"[{start}, ...] ({vector.size:,} entries)"
