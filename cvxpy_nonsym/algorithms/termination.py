"""When to stop, and what can then be claimed.

Three claims compete at every iterate: optimal, infeasible and unbounded. A claim must hold twice:
on the equilibrated model, and on the caller's own data. A run goes on past the `required` accuracy
to the `desired` one, while it makes progress.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from cvxpy_nonsym.algorithms import certificates
from cvxpy_nonsym.algorithms.divergence import NEAR, Divergence
from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point
from cvxpy_nonsym.algorithms.outcome import Errors, Outcome
from cvxpy_nonsym.algorithms.polish import is_blurred, without_noise
from cvxpy_nonsym.algorithms.scaled_errors import objective_errors, scaled_errors
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.linalg.vectors import max_abs, scaled
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.records import Iteration, Status
from cvxpy_nonsym.settings import Settings, Tolerances

OPTIMAL, INFEASIBLE, UNBOUNDED = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED
PROOFS = {
    OPTIMAL: "the tolerances are met",
    INFEASIBLE: "z proves that the constraints cannot all hold",
    UNBOUNDED: "the objective improves without limit along the ray x",
}
DIVERGING = (
    "the iterates run off: the objective may improve without limit but along no ray, as a "
    "logarithm does; the solution may be too large for double precision, as with a high power, a "
    "large exponent or a long chain of growth; or the constraints may just fail to meet"
)
POLISHED = "the optimality conditions hold to rounding"
LOST = "the objective is lost in the rounding of its terms; shift the variables nearer to zero"
# A claim makes progress when its error falls by the first. A run stalls after so many steps without
# progress, once it has an optimum or on the way to a certificate. It also stalls when mu falls by
# these factors without progress, with some claim nearly met or with none.
PROGRESS, MOST_IDLE, MOST_IDLE_CERTIFICATE = 0.7, 3, 12
STALLED_FALL, LOST_FALL = 1e-5, 1e-12
STEADY_TAU = 0.8  # over a step; while tau falls faster, the point is still growing
NEAR_ZERO, RESOLVED = 1e-4, 1e6  # an objective below the first, and the second times the errors
FAINT = 1e-9  # of x; the rows of a smaller entry may be met in norm alone
SMALLEST_MU = 1e-40


class _Claim(NamedTuple):
    errors: Errors
    iterate: Iterate
    candidate: Candidate | None = None  # once the errors include the check on the caller's data
    scale_sensitive: bool = False


class Termination:
    """`restore` takes a candidate to the caller's terms, and `verify` measures it there."""

    def __init__(
        self,
        embedding: Embedding,
        settings: Settings,
        restore: Callable[[Candidate], Candidate],
        verify: Callable[[Candidate, Tolerances], Errors],
    ) -> None:
        self._embedding, self._model = embedding, embedding.model
        self._settings, self._tolerances = settings, settings.tolerances()
        self._restore, self._verify = restore, verify
        # The best of each kind, and its error when it last made progress; verified ones apart.
        self._best: dict[tuple[Status, bool], _Claim] = {}
        self._error_at_progress: dict[tuple[Status, bool], float] = {}
        self._mu_at_progress, self._idle, self._tau = 1.0, 0, 0.0
        self._takes_long_steps = settings.algorithm == "predictor_corrector"
        self._divergence = Divergence(self._model)

    def measure(self, iterate: Iterate, number: int, seconds: float) -> Iteration:
        model, (point, r, mu, step, details) = self._model, iterate
        objectives = model.unit * r.upper + model.constant, model.unit * r.lower + model.constant
        errors = r.primal_error, r.dual_error, r.gap_error
        return Iteration(
            number, *objectives, *errors, mu, point.tau, point.kappa, step, seconds, details
        )

    def judge(self, iterate: Iterate, row: Iteration) -> Outcome | None:
        """Return the outcome, if this iterate settles the problem or shows that none will."""
        self._divergence.watch(row)
        is_settling = row.tau > STEADY_TAU * self._tau or row.kappa > row.tau
        self._idle, self._tau = self._idle + (is_settling and self._takes_long_steps), row.tau
        if row.tau >= row.kappa and len(self._best) > 1:  # the certificates have lapsed
            self._best = {key: claim for key, claim in self._best.items() if key[0] is OPTIMAL}
        for status, errors in scaled_errors(iterate, self._tolerances).items():
            claim, rival = _Claim(errors, iterate), self._best.get((status, True))
            is_due = errors.desired <= 1 or (errors.required <= 1 and self._idle > 1)
            if is_due or (rival and errors.rank < rival.errors.rank):
                claim = self._verified(status, claim, self._tolerances)
                if claim.errors.desired <= 1:
                    return _outcome(status, claim, PROOFS[status])
            if claim.candidate or not rival:
                self._keep_if_best((status, bool(claim.candidate)), claim)

        return self.conclude("the iterates stopped improving") if self._has_stalled(row) else None

    def failure(self, iterate: Iterate, reason: str) -> Outcome:
        """Return an outcome that claims nothing."""
        claim = _Claim(Errors.of({"unchecked": math.inf}), iterate)
        candidate = self._restore(self._optimum(iterate.point))
        return _outcome(Status.SOLVER_ERROR, claim._replace(candidate=candidate), reason)

    def judge_polished(self, iterate: Iterate) -> Outcome | None:
        """Return the outcome for a point that Newton's method has converged to, if it holds."""
        claim = _Claim(scaled_errors(iterate, self._tolerances)[OPTIMAL], iterate)
        claim = self._verified(OPTIMAL, claim, self._tolerances)
        outcome = _outcome(OPTIMAL, claim, POLISHED)
        outcome = outcome._replace(is_polished=True, is_blurred=is_blurred(self._model, iterate))
        return outcome if claim.errors.required <= 1 else None

    def _has_stalled(self, row: Iteration) -> bool:
        optimum, fall = self._best.get((OPTIMAL, True)), row.mu / self._mu_at_progress
        has_optimum = bool(optimum and optimum.errors.required <= 1)
        is_near = (c.candidate or self._nearly(status, c) for (status, _), c in self._best.items())
        return (
            (has_optimum and self._idle >= MOST_IDLE)
            or (row.kappa > row.tau and self._idle >= MOST_IDLE_CERTIFICATE)
            or (fall < STALLED_FALL and any(is_near))
            or not fall > LOST_FALL
            or not row.mu > SMALLEST_MU
        )

    def conclude(self, reason: str, *, by_user: bool = False) -> Outcome:
        """Return the most that the iterates so far can support."""
        if not self._best:  # a limit came before any iterate was judged
            raise OutOfTime
        claims: dict[Status, _Claim] = {}
        for (status, _), claim in self._best.items():
            claim = self._verified(status, claim, self._tolerances)
            claims[status] = min(claims.get(status, claim), claim, key=lambda c: c.errors.rank)
        optimum = claims[OPTIMAL]
        if is_diverging := self._divergence.has_run_off and optimum.errors.named["open gap"] > 1:
            del claims[OPTIMAL]
        for status, claim in claims.items():
            if claim.errors.required <= 1:
                return _outcome(status, claim, PROOFS[status])
        if by_user:
            return _outcome(Status.USER_LIMIT, optimum, reason)
        is_near = optimum.iterate.residuals.error < NEAR
        if is_near and optimum.errors.named["rounding"] > 1:
            reason, claims = LOST, {status: claims[status] for status in claims.keys() & {OPTIMAL}}
        for status, claim in claims.items():
            if self._nearly(status, claim):
                return _outcome(Status(status + "_inaccurate"), claim, reason)
        if is_diverging or any(c.errors.named.get("residual", 2) <= 1 for c in claims.values()):
            reason = DIVERGING
        return _outcome(Status.SOLVER_ERROR, optimum, reason)._replace(is_diverging=is_diverging)

    def _keep_if_best(self, kind: tuple[Status, bool], claim: _Claim) -> None:
        if kind not in self._best or claim.errors.rank < self._best[kind].errors.rank:
            self._best[kind] = claim
            if claim.errors.desired < PROGRESS * self._error_at_progress.get(kind, math.inf):
                self._error_at_progress[kind] = claim.errors.desired
                self._mu_at_progress, self._idle = claim.iterate.mu, 0

    def _nearly(self, status: Status, claim: _Claim) -> bool:
        """Whether the claim meets the reduced tolerances."""
        reduced = self._settings.tolerances(reduced=True)
        claim = _Claim(scaled_errors(claim.iterate, reduced)[status], claim.iterate)
        return (
            claim.errors.required <= 1
            and self._verified(status, claim, reduced).errors.required <= 1
        )

    def _verified(self, status: Status, claim: _Claim, tolerances: Tolerances) -> _Claim:
        if claim.candidate is not None:
            return claim
        model, iterate, is_sensitive = self._model, claim.iterate, False
        if status is OPTIMAL:
            if iterate.mu:
                self._embedding.system.restore()
                nearer = self._embedding.nearer_feasible(iterate)
                candidate = self._optimum(nearer.point)
                is_sensitive = model.cones.curved and nearer.step < 1
            else:
                nearer, candidate = iterate, self._optimum(without_noise(model, iterate))
                sizes = abs(candidate.x[candidate.x.nonzero()])
                is_sensitive = bool(sizes.size and sizes.min() < FAINT * iterate.residuals.x_max)
            blur = iterate.residuals.error
            is_sensitive |= 0 < abs(iterate.residuals.upper) < min(NEAR_ZERO, RESOLVED * blur)
            named = objective_errors(model, nearer, tolerances)
            named["open gap"] = self._divergence.open_gap(iterate, tolerances)
        else:
            prove = certificates.infeasibility if status is INFEASIBLE else certificates.descent
            named, candidate = prove(model, iterate, tolerances)
        candidate = self._restore(candidate)
        errors = claim.errors.joined(Errors.of(named)).joined(self._verify(candidate, tolerances))
        return _Claim(errors, iterate, candidate, is_sensitive)

    def _optimum(self, point: Point) -> Candidate:
        """With no objective z = 0 is exact, and the iterate's z has no unit; likewise x and b."""
        model = self._model
        primal = 1 / point.tau if model.P.entries or max_abs(model.b) else 0.0
        dual = 1 / point.tau if model.P.entries or max_abs(model.q) else 0.0
        x, s, z = scaled(primal, point.x), scaled(primal, point.s), scaled(dual, point.z)
        return Candidate(x, s, z, 1.0)


def _outcome(status: Status, claim: _Claim, message: str) -> Outcome:
    assert claim.candidate is not None
    point = claim.iterate.point
    return Outcome(status, claim.candidate, claim.errors, message, point, claim.scale_sensitive)
