"""When to stop, and what can then be claimed.

Three claims compete at every iterate: optimal, infeasible and unbounded. Each has an error, in
units of its tolerance. A claim must hold twice: on the equilibrated model, and on the caller's own
data. A run goes on past the `required` accuracy to the `desired` one, while it makes progress.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from cvxpy_nonsym.algorithms import certificates
from cvxpy_nonsym.algorithms._embedding import least_weight
from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point
from cvxpy_nonsym.algorithms.outcome import Errors, Outcome
from cvxpy_nonsym.cones.exponential import ExponentialBatch
from cvxpy_nonsym.linalg.vectors import max_abs, scaled
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.result import Iteration, Status
from cvxpy_nonsym.settings import Settings, Tolerances

OPTIMAL, INFEASIBLE, UNBOUNDED = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED
PROOFS = {
    OPTIMAL: "the tolerances are met",
    INFEASIBLE: "z proves that the constraints cannot all hold",
    UNBOUNDED: "the objective improves without limit along the ray x",
}
DIVERGING = (
    "the iterates run off while the gap stays open: the objective may improve without limit but "
    "along no ray, as a logarithm does, or the constraints may just fail to meet"
)
VAST = (
    "a certificate holds in norm but not entry by entry, so the solution may be too large for "
    "double precision, as with a high power, a large exponent or a long chain of growth"
)
CERTIFICATE_MARGIN = 100  # certificates converge so fast that we ask this much more, if we can
GAP_ALLOWANCE = 10  # tolerances: the check on the caller's data has the last word on the objective
ENTRYWISE_ALLOWANCE = 10  # tolerances, for a certificate's worst entry
STALLED_FALL = 1e-5  # a fall of mu by this factor, with no claim improving, is a stall
PROGRESS, MOST_IDLE = 0.7, 3  # once a claim holds, so many steps may fail to cut its error by this
STEADY_TAU, DIVERGING_TAU = 0.8, 0.01  # over a step, and since the errors were first below NEAR_GAP
NEAR_GAP = 1e-5
# Residuals are relative to the point, up to this size: far enough out, anything looks feasible.
LARGEST_SIZE = 1e3
NEAR_ZERO, RESOLVED = 1e-4, 1e6  # an objective below the first, and the second times the errors
MARK_FALL = 1e-4
SMALLEST_MU = 1e-40
# A concave term without a limit keeps the gap above its weight. The gap should fall below this
# share of the least weight, or else of its tolerance.
WEIGHT_SHARE, FINEST_GAP = 0.02, 1e-3


class _Claim(NamedTuple):
    errors: Errors
    iterate: Iterate
    candidate: Candidate | None  # once the errors include the check on the caller's data
    rests_on_units: bool = False


class Termination:
    """`restore` takes a candidate to the caller's terms, and `verify` measures it there.

    `sizes` are those of the model's b and q, to which small errors are relative.
    """

    def __init__(
        self,
        embedding: Embedding,
        settings: Settings,
        restore: Callable[[Candidate], Candidate],
        verify: Callable[[Candidate, Tolerances, float], Errors],
        sizes: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        self._embedding, self._model = embedding, embedding.model
        self._sizes = *sizes, LARGEST_SIZE
        self._settings, self._tolerances = settings, settings.tolerances()
        self._restore, self._verify = restore, verify
        self._best: dict[Status, _Claim] = {}
        self._unverified: dict[Status, _Claim] = {}  # the best before the first that was verified
        self._mu_at_progress, self._idle, self._tau = math.inf, 0, 0.0
        self._tau_near_gap = 0.0  # see DIVERGING_TAU
        self._error_at_progress: dict[tuple[Status, bool], float] = {}  # verified or not
        self._takes_long_steps = settings.algorithm == "predictor_corrector"
        self._marks: list[Iterate] = []
        self._least_weight = _least_weight(self._model)
        self._cause: str | None = None  # of a failure, if the iterates have shown one

    def measure(self, iterate: Iterate, number: int, seconds: float) -> Iteration:
        model, (point, residuals, mu, step, details) = self._model, iterate
        return Iteration(
            number,
            model.unit * residuals.upper + model.constant,
            model.unit * residuals.lower + model.constant,
            *residuals.relative_errors(*self._sizes),
            mu,
            point.tau,
            point.kappa,
            step,
            seconds,
            details,
        )

    @property
    def earlier(self) -> Point:
        """On the way to a certificate, a point at least one `MARK_FALL` of mu before the last."""
        return self._marks[0].point if self._marks else self.last

    def judge(self, iterate: Iterate, row: Iteration) -> Outcome | None:
        """The outcome, if this iterate settles the problem or shows that none will."""
        tolerances = self._tolerances
        errors = {OPTIMAL: _optimality_errors(*row[3:6], tolerances)}
        if row.kappa > row.tau:
            errors |= _certificate_errors(iterate, tolerances)
            if not (self._marks and row.mu > MARK_FALL * self._marks[-1].mu):
                self._marks = [*self._marks[-1:], iterate]
        if not self._tau_near_gap and row.gap < NEAR_GAP and max(row[3:5]) < NEAR_GAP:
            self._tau_near_gap = row.tau
        self._idle += row.tau > STEADY_TAU * self._tau and self._takes_long_steps
        self._tau, self.last = row.tau, iterate.point
        for status, own in errors.items():
            claim = _Claim(own, iterate, None)
            if own.desired <= 1 or (own.required <= 1 and self._idle > 1):
                claim = self._verified(status, claim, tolerances)
                if claim.errors.desired <= 1:
                    return _outcome(status, claim, PROOFS[status])
            self._keep_if_best(status, claim)

        best = self._best[OPTIMAL]
        fruitless = iterate.mu < STALLED_FALL * self._mu_at_progress
        if (
            (best.candidate and best.errors.required <= 1 and self._idle >= MOST_IDLE)
            or (fruitless and any(c.candidate or self._nearly(s) for s, c in self._best.items()))
            or not iterate.mu > SMALLEST_MU
        ):
            return self.conclude("the iterates stopped improving")
        return None

    def _keep_if_best(self, status: Status, claim: _Claim) -> None:
        best = self._best.get(status)
        if best and (best.candidate or claim.candidate):  # compare like with like
            if not best.candidate:
                self._unverified[status], best = best, None
            elif claim.errors.rank < best.errors.rank:
                claim = self._verified(status, claim, self._tolerances)
        if not best or claim.errors.rank < best.errors.rank:
            self._best[status] = claim
        mark = self._error_at_progress.get((status, claim.candidate is None), math.inf)
        if self._best[status] is claim and claim.errors.desired < PROGRESS * mark:
            self._error_at_progress[status, claim.candidate is None] = claim.errors.desired
            self._mu_at_progress, self._idle = claim.iterate.mu, 0

    def conclude(self, reason: str, *, by_user: bool = False) -> Outcome:
        """The most that the iterates so far can support."""
        self._best = {s: self._verified(s, c, self._tolerances) for s, c in self._best.items()}
        for status, claim in self._unverified.items():
            if claim.errors.rank < self._best[status].errors.rank:
                claim = self._verified(status, claim, self._tolerances)
                self._best[status] = min(self._best[status], claim, key=lambda c: c.errors.rank)
        claims = dict(self._best)
        iterate = claims[OPTIMAL].iterate
        fallen = self._tau < DIVERGING_TAU * self._tau_near_gap
        if fallen and self._unresolved(iterate, self._tolerances) > 1:
            self._cause = DIVERGING
            del claims[OPTIMAL]
        for status, claim in claims.items():
            if claim.errors.required <= 1:
                return _outcome(status, claim, PROOFS[status])
        if by_user:
            return _outcome(Status.USER_LIMIT, self._best[OPTIMAL], reason)
        for status, claim in claims.items():
            if self._nearly(status):
                return _outcome(Status(status + "_inaccurate"), claim, reason)
        failure = _outcome(Status.SOLVER_ERROR, self._best[OPTIMAL], self._cause or reason)
        return failure._replace(is_diverging=OPTIMAL not in claims)

    def _nearly(self, status: Status) -> bool:
        """Whether the best claim of this kind meets the reduced tolerances."""
        reduced, iterate = self._settings.tolerances(reduced=True), self._best[status].iterate
        if status is OPTIMAL:
            errors = _optimality_errors(*iterate.residuals.relative_errors(*self._sizes), reduced)
        else:
            errors = _certificate_errors(iterate, reduced)[status]
        claim = _Claim(errors, iterate, None)
        return errors.required <= 1 and self._verified(status, claim, reduced).errors.required <= 1

    def _verified(self, status: Status, claim: _Claim, tolerances: Tolerances) -> _Claim:
        if claim.candidate is not None:
            return claim
        iterate, inner_error, doubtful = claim.iterate, 0.0, False
        if status is OPTIMAL:
            nearer = self._embedding.nearer_feasible(iterate)
            candidate, inner_error = self._optimum(nearer)
            blur = max(iterate.residuals.relative_errors(*self._sizes))
            near_zero = 0 < abs(iterate.residuals.upper) < min(NEAR_ZERO, RESOLVED * blur)
            doubtful = near_zero or (self._model.cones.curved and nearer.step < 1)
            error = self._unresolved(iterate, tolerances)
        else:
            prove = certificates.infeasibility if status is INFEASIBLE else certificates.descent
            error, candidate = prove(self._model, iterate)
            error /= ENTRYWISE_ALLOWANCE * tolerances.infeas_rel
            if claim.errors.required <= 1 < error < math.inf:
                self._cause = VAST
        candidate = self._restore(candidate)
        errors = map(
            max, claim.errors, (error, error), self._verify(candidate, tolerances, inner_error)
        )
        return _Claim(Errors(*errors), iterate, candidate, doubtful)

    def _optimum(self, iterate: Iterate) -> tuple[Candidate, float]:
        """The claimed solution, and its objective's error to first order, in the caller's units.

        With no objective z = 0 is exact, and the iterate's z has no unit; likewise x and b.
        """
        model, (point, r, *_) = self._model, iterate
        primal = 1 / point.tau if model.P.entries or max_abs(model.b) else 0.0
        dual = 1 / point.tau if model.P.entries or max_abs(model.q) else 0.0
        x, s, z = scaled(primal, point.x), scaled(primal, point.s), scaled(dual, point.z)
        return Candidate(x, s, z, 1.0), abs(model.unit) * primal * dual * r.objective_error()

    def _unresolved(self, iterate: Iterate, tolerances: Tolerances) -> float:
        """Above 1 while the gap could hide a concave term that grows without limit."""
        r = iterate.residuals
        gap = max(r.sz / iterate.point.tau**2, abs(r.upper - r.lower))
        size, unit = abs(r.upper), abs(self._model.unit)
        allowed = min(tolerances.gap(max(1, size)), tolerances.gap(size * unit) / unit)
        return gap / max(WEIGHT_SHARE * self._least_weight, FINEST_GAP * allowed)


def _outcome(status: Status, claim: _Claim, message: str) -> Outcome:
    assert claim.candidate is not None
    point = claim.iterate.point
    return Outcome(status, claim.candidate, claim.errors, message, point, claim.rests_on_units)


def _optimality_errors(primal: float, dual: float, gap: float, tolerances: Tolerances) -> Errors:
    residual, gap = max(primal, dual) / tolerances.feas, gap / tolerances.gap(1)
    return Errors(max(residual, gap / GAP_ALLOWANCE), max(residual, gap))


def _certificate_errors(iterate: Iterate, tolerances: Tolerances) -> dict[Status, Errors]:
    r = iterate.residuals
    claims = (INFEASIBLE, r.Atz_max, -r.bz), (UNBOUNDED, max(r.Ax_plus_s_max, r.Px_max), -r.qx)
    return {
        status: Errors(
            error := residual / margin / tolerances.infeas_rel, CERTIFICATE_MARGIN * error
        )
        for status, residual, margin in claims
        if margin > 0
    }


def _least_weight(model: Model) -> float:
    """Of the objective's terms like log(x) and sqrt(x): a cone bounds one variable with a cost."""
    least = math.inf
    for batch, rows in model.cones.parts:
        if batch.rows == 3 * batch.count:
            bounded = 0 if isinstance(batch, ExponentialBatch) else 2
            own = least_weight(model.A, model.b, model.q, rows.start, batch.count, bounded)
            least = min(least, own)
    return least
