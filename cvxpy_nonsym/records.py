"""The small values that a result is made of: its status, its warnings and its history's rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from cvxpy_nonsym.arrays import Vector


class Status(StrEnum):
    """CVXPY's words for the outcome; docs/statuses.md says what each promises."""

    OPTIMAL = "optimal"
    OPTIMAL_INACCURATE = "optimal_inaccurate"
    INFEASIBLE = "infeasible"
    INFEASIBLE_INACCURATE = "infeasible_inaccurate"
    UNBOUNDED = "unbounded"
    UNBOUNDED_INACCURATE = "unbounded_inaccurate"
    USER_LIMIT = "user_limit"
    SOLVER_ERROR = "solver_error"


class DataWarning(UserWarning):
    """The last digits of the data decide the answer, so it rests on one reading of them.

    `rows` are those of A. `where` names them in the caller's terms, if those are others.
    """

    def __init__(self, cause: str, rows: Sequence[int], where: str | None = None) -> None:
        super().__init__(cause, rows, where)
        self.cause, self.rows = cause, tuple(rows)
        self.where = where or f"{'row' if len(rows) == 1 else 'rows'} {listed(rows)} of A"

    def __str__(self) -> str:
        return f"In {self.where}, {self.cause}."


def listed(items: Sequence[object], most: int = 8) -> str:
    """Return "1, 2 and 3", or the first few and a count of the rest."""
    *others, last = map(str, items[:most])
    if len(items) > most:
        others, last = [*others, last], f"{len(items) - most:,} more"
    return f"{', '.join(others)} and {last}" if others else last


class Iteration(NamedTuple):
    """One row of the log; read its fields by name.

    The objectives are in the caller's units. The residuals and the gap are relative, on the
    equilibrated problem. `details` holds what a particular algorithm records besides.
    """

    iteration: int
    primal_objective: float
    dual_objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    mu: float
    tau: float
    kappa: float
    step: float
    seconds: float
    details: Mapping[str, float]


class SearchState(NamedTuple):
    """One moment in the search of an integer problem; read its fields by name.

    `objective` is that of the best point so far, `x`. Before there is one, x is None and the
    objective is infinite. No point can do better than `bound`.
    """

    nodes: int
    open_nodes: int
    objective: float
    bound: float
    gap: float
    seconds: float
    x: Vector | None


class AttemptRecord(NamedTuple):
    """One run of the algorithm within a solve, and the reason that it was needed."""

    name: str
    status: Status
    iterations: int
    reason: str


class SystemRecord(NamedTuple):
    """How the Newton equations were solved: the matrix's order, and its factor's size and work."""

    name: str
    order: int
    entries: int
    flops: float

    def __str__(self) -> str:
        return (
            f"{self.name} of order {self.order:,}: {self.entries:,} entries, {self.flops:.1e} flops"
        )
