"""When to stop, and what can then be claimed.

Three claims compete at every iterate: optimal, infeasible and unbounded. Each has an error, in
units of its tolerance. A claim must hold twice: on the equilibrated model, where the caller's
units cannot flatter it, and on the caller's own data.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Iterate, Point
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.result import Iteration, Status
from cvxpy_nonsym.settings import Settings

OPTIMAL, INFEASIBLE, UNBOUNDED = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED
INACCURATE_OPTIMUM, INACCURATE_CERTIFICATE = 1e-5, 1e-6  # the tolerances of the *_inaccurate
CERTIFICATE_MARGIN = 100  # certificates converge so fast that we ask this much more, if we can
STALLED_FALL = 1e-5  # a fall of mu by this factor, with no claim improving, is a stall
# The objectives can agree by chance, so s'z counts as a gap too, at this weight.
COMPLEMENTARITY_WEIGHT = 0.1
# Residuals are relative to the point, up to this size: far enough out, anything looks feasible.
LARGEST_SIZE = 1e3
SMALLEST_MU = 1e-40


class Errors(NamedTuple):
    """In units of the tolerances. The status rests on `required`; `desired` is no smaller."""

    required: float
    desired: float
    rows: float = 0.0  # the part of `desired` that holds each constraint to its own size

    @property
    def rank(self) -> tuple[float, float]:
        """Errors within their tolerances are all as good as each other."""
        return max(self.required, 1), max(self.desired, 1)


class Outcome(NamedTuple):
    status: Status
    candidate: Candidate  # in the caller's terms
    errors: Errors
    message: str
    point: Point  # the iterate behind the candidate

    @property
    def is_final(self) -> bool:
        return self.status in (OPTIMAL, INFEASIBLE, UNBOUNDED)

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        """Lower for the better of two outcomes."""
        failed = self.status in (Status.SOLVER_ERROR, Status.USER_LIMIT)
        return not self.is_final, failed, *self.errors.rank


class _Claim(NamedTuple):
    errors: Errors
    iterate: Iterate
    candidate: Candidate | None  # once the errors include the check on the caller's data


class Termination:
    """`restore` takes a candidate to the caller's terms, and `verify` measures it there.

    `sizes` are those of the model's b and q, to which small errors are relative.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        restore: Callable[[Candidate], Candidate],
        verify: Callable[[Candidate], Errors],
        sizes: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        self._sizes = sizes
        self._model, self._settings = model, settings
        self._restore, self._verify = restore, verify
        self._best: dict[Status, _Claim] = {}
        self._mu_at_progress = math.inf

    def measure(self, iterate: Iterate, number: int, seconds: float) -> Iteration:
        point, r, model = iterate.point, iterate.residuals, self._model
        tau = point.tau
        primal_unit, dual_unit = tau * self._sizes[0], tau * self._sizes[1]
        upper, lower = _objectives(iterate)
        return Iteration(
            number,
            model.unit * upper + model.constant,
            model.unit * lower + model.constant,
            r.primal_max / min(max(primal_unit, r.x_max, r.s_max), LARGEST_SIZE * primal_unit),
            r.dual_max / min(max(dual_unit, r.z_max, r.Px_max), LARGEST_SIZE * dual_unit),
            relative_gap(iterate, self._sizes[0] * self._sizes[1]),
            iterate.mu,
            tau,
            point.kappa,
            iterate.step,
            seconds,
            iterate.details,
        )

    def judge(self, iterate: Iterate, row: Iteration) -> Outcome | None:
        """The outcome, if this iterate settles the problem or shows that none will."""
        settings, r = self._settings, iterate.residuals
        error = max(
            max(row.primal_residual, row.dual_residual) / settings.tol_feas,
            row.gap / gap_tolerance(settings),
        )
        claims = [(OPTIMAL, error, error)]
        if row.kappa > row.tau:
            if r.bz < 0:
                error = r.Atz_max / -r.bz / settings.tol_infeas_rel
                claims.append((INFEASIBLE, error, CERTIFICATE_MARGIN * error))
            if r.qx < 0:
                error = max(r.Ax_plus_s_max, r.Px_max) / -r.qx / settings.tol_infeas_rel
                claims.append((UNBOUNDED, error, CERTIFICATE_MARGIN * error))
        for status, required, desired in claims:
            claim = _Claim(Errors(required, desired), iterate, None)
            if required <= 1:
                claim = self._verified(status, claim)
                if claim.errors.desired <= 1:
                    return self._outcome(status, claim, "the tolerances are met")
            self._keep_if_best(status, claim)
        if not iterate.mu > SMALLEST_MU or (
            iterate.mu < STALLED_FALL * self._mu_at_progress
            and any(self._nearly(status, claim) for status, claim in self._best.items())
        ):
            return self.conclude("the iterates stopped improving")
        return None

    def _keep_if_best(self, status: Status, claim: _Claim) -> None:
        best = self._best.get(status)
        if best and (best.candidate or claim.candidate):  # compare like with like
            best = self._best[status] = self._verified(status, best)
            if claim.errors.rank < best.errors.rank:
                claim = self._verified(status, claim)
        if not best or claim.errors.rank < best.errors.rank:
            self._best[status], self._mu_at_progress = claim, claim.iterate.mu

    def conclude(self, reason: str, *, by_user: bool = False) -> Outcome:
        """The most that the iterates so far can support."""
        claims = {status: self._verified(status, claim) for status, claim in self._best.items()}
        for status, claim in claims.items():
            if claim.errors.required <= 1:
                return self._outcome(status, claim, "the tolerances are met")
        if by_user:
            return self._outcome(Status.USER_LIMIT, claims[OPTIMAL], reason)
        for status, claim in claims.items():
            if self._nearly(status, claim):
                return self._outcome(Status(status + "_inaccurate"), claim, reason)
        return self._outcome(Status.SOLVER_ERROR, claims[OPTIMAL], reason)

    def _nearly(self, status: Status, claim: _Claim) -> bool:
        settings = self._settings
        if status is OPTIMAL:
            tolerance = max(settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel)
            return claim.errors.required <= max(1, INACCURATE_OPTIMUM / tolerance)
        return claim.errors.required <= max(1, INACCURATE_CERTIFICATE / settings.tol_infeas_rel)

    def _verified(self, status: Status, claim: _Claim) -> _Claim:
        if claim.candidate is not None:
            return claim
        point = claim.iterate.point
        x, s, z = point.x, point.s, point.z
        if status is OPTIMAL:
            # With no objective z = 0 is exact, and the iterate's z has no unit; likewise x and b.
            model, linear = self._model, not self._model.P.data.size
            primal = 0.0 if linear and not np.count_nonzero(model.b) else 1 / point.tau
            dual = 0.0 if linear and not np.count_nonzero(model.q) else 1 / point.tau
            candidate = Candidate(primal * x, primal * s, dual * z, 1.0)
        elif status is INFEASIBLE:
            candidate = Candidate(np.zeros(x.size), np.zeros(s.size), z, 0.0)
        else:
            candidate = Candidate(x, s, np.zeros(z.size), 0.0)
        candidate = self._restore(candidate)
        return _Claim(
            Errors(*map(max, claim.errors, self._verify(candidate))), claim.iterate, candidate
        )

    @staticmethod
    def _outcome(status: Status, claim: _Claim, message: str) -> Outcome:
        assert claim.candidate is not None
        return Outcome(status, claim.candidate, claim.errors, message, claim.iterate.point)


def _objectives(iterate: Iterate) -> tuple[float, float]:
    r, tau = iterate.residuals, iterate.point.tau
    return (r.xPx / tau / 2 + r.qx) / tau, -(r.xPx / tau / 2 + r.bz) / tau


def relative_gap(iterate: Iterate, unit: float = 1.0) -> float:
    (upper, lower), tau = _objectives(iterate), iterate.point.tau
    gap = max(abs(upper - lower), COMPLEMENTARITY_WEIGHT * iterate.residuals.sz / tau / tau)
    return gap / max(unit, min(abs(upper), abs(lower)))


def gap_tolerance(settings: Settings) -> float:
    return max(settings.tol_gap_abs, settings.tol_gap_rel)
