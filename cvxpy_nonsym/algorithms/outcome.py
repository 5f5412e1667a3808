"""How a run ends, and the one rule that ranks two such ends."""

from __future__ import annotations

from typing import NamedTuple

from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.result import Status

FINAL = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED
FAILED = Status.SOLVER_ERROR, Status.USER_LIMIT


class Errors(NamedTuple):
    """In units of the tolerances. The status rests on `required`; `desired` is no smaller."""

    required: float
    desired: float

    @property
    def rank(self) -> tuple[float, float]:
        """Errors within their tolerances are all as good as each other."""
        required, desired = self
        return 1 if required < 1 else required, 1 if desired < 1 else desired


class Outcome(NamedTuple):
    status: Status
    candidate: Candidate  # in the caller's terms
    errors: Errors
    message: str
    point: Point  # the iterate behind the candidate
    rests_on_units: bool = False  # its objective is near zero, or it is outside a curved cone
    is_diverging: bool = False  # which refutes an inaccurate optimum

    @property
    def is_final(self) -> bool:
        return self.status in FINAL

    @property
    def rank(self) -> tuple[bool, bool, bool, float, float]:
        """Lower for the better of two outcomes."""
        return not self.is_final, not self.is_diverging, self.status in FAILED, *self.errors.rank
