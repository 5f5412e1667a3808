"""How a run ends, and the one rule that ranks two such ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.records import DataWarning, Status

FINAL = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED
FAILED = Status.SOLVER_ERROR, Status.USER_LIMIT
NEAR_OPTIMAL = 1e4  # tolerances
WORTH_A_RESTART = 10  # times the desired accuracy
FAR_OUT = 1e6  # in units that equilibration meant to be about one
UNCHECKED = Errors({"unchecked": math.inf})  # of an outcome that claims nothing


class Outcome(NamedTuple):
    status: Status
    candidate: Candidate  # in the caller's terms
    errors: Errors
    message: str
    point: Point  # the iterate behind the candidate
    scale_sensitive: bool = False  # what looks like zero in it may only be small
    is_diverging: bool = False  # which refutes an inaccurate optimum
    is_polished: bool = False
    has_lost_digits: bool = False  # polished, but other units would give more digits
    has_faint_part: bool = False  # of its model, which may be unsolved within the tolerances
    warnings: tuple[DataWarning, ...] = ()

    @property
    def is_final(self) -> bool:
        return self.status in FINAL

    @property
    def falls_short(self) -> bool:
        """Whether it is no plain status, or an optimum that may be wrong in its small parts.

        Small units hide those from the tolerances, and so does a point that is far out.
        """
        if self.status is not Status.OPTIMAL:
            return not self.is_final
        is_far_out = not self.is_polished and max_abs(self.point.x) > FAR_OUT * self.point.tau
        return is_far_out or self.errors.in_small_units > WORTH_A_RESTART

    @property
    def is_sharp(self) -> bool:
        """Whether it is polished, and no other units could improve on it."""
        is_doubtful = self.scale_sensitive or self.has_lost_digits or self.errors.desired > 1
        return self.is_polished and not is_doubtful

    @property
    def is_near_optimal(self) -> bool:
        gap = self.errors.named.get("scaled gap", math.inf)
        return bool(self.candidate.tau) and gap < NEAR_OPTIMAL

    def mapped(self, point_map: Callable[[Candidate], Candidate]) -> Outcome:
        """Return it with its candidate in other terms."""
        return self._replace(candidate=point_map(self.candidate))

    def meets(self, *names: str) -> bool:
        """Whether it has errors of these names, and all are within their tolerances."""
        return all(self.errors.named.get(name, math.inf) <= 1 for name in names)

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower for the better of two outcomes."""
        kind = not self.is_final, self.status in FAILED, not self.is_diverging, self.has_faint_part
        return *kind, *self.errors.rank, not (self.is_polished and not self.scale_sensitive)
