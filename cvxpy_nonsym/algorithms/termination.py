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
from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.algorithms.divergence import NEAR, Divergence
from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point
from cvxpy_nonsym.algorithms.outcome import UNCHECKED, Outcome
from cvxpy_nonsym.algorithms.polish import has_lost_digits, is_exact, without_noise
from cvxpy_nonsym.algorithms.scaled_errors import objective_error, scaled_errors
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.linalg.vectors import max_abs, scaled
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.records import Status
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
SMALLEST_MU = 1e-40


class _Claim(NamedTuple):
    status: Status
    errors: Errors
    iterate: Iterate
    candidate: Candidate | None = None  # once the errors include the check on the caller's data
    scale_sensitive: bool = False

    def outcome(self, message: str, status: Status | None = None) -> Outcome:
        assert self.candidate is not None
        return Outcome(
            status or self.status, self.candidate, self.errors, message, self.iterate.point,
            self.scale_sensitive,
        )  # fmt: skip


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
        self._settings, self._tolerances = settings, settings.tolerances
        self._restore, self._verify = restore, verify
        # By status and by whether it is verified: the best claim, and its last error of progress.
        self._best: dict[tuple[Status, bool], _Claim] = {}
        self._error_at_progress: dict[tuple[Status, bool], float] = {}
        self._mu_at_progress, self._idle_steps, self._tau = 1.0, 0, 0.0
        self._takes_long_steps = settings.has_default_algorithm
        self._divergence = Divergence(self._model)

    def judge(self, iterate: Iterate) -> Outcome | None:
        """Return the outcome, if this iterate settles the problem or shows that none will."""
        tau, kappa = iterate.point.tau, iterate.point.kappa
        self._divergence.watch(iterate)
        if self._takes_long_steps and (tau > STEADY_TAU * self._tau or kappa > tau):
            self._idle_steps += 1
        self._tau = tau
        if tau >= kappa and len(self._best) > 1:  # the certificates have lapsed
            self._best = {key: own for key, own in self._best.items() if own.status is OPTIMAL}
        for status, errors in scaled_errors(iterate, self._tolerances).items():
            claim, verified_best = _Claim(status, errors, iterate), self._best.get((status, True))
            is_due = errors.desired <= 1 or (errors.required <= 1 and self._idle_steps > 1)
            if is_due or (verified_best and errors.rank < verified_best.errors.rank):
                claim = self._verified(claim, self._tolerances)
                if claim.errors.desired <= 1:
                    return claim.outcome(PROOFS[status])
            if claim.candidate or not verified_best:
                self._keep_if_best(claim)
        if self._has_stalled(iterate):
            return self.conclude("the iterates stopped improving")
        return None

    def judge_polished(self, iterate: Iterate) -> Outcome | None:
        """Return the outcome for the last point of Newton's method, if it is exact and holds."""
        if not (is_exact(iterate) and (outcome := self.judge_on_faces(iterate))):
            return None
        lost_digits = has_lost_digits(self._model, iterate)
        return outcome._replace(message=POLISHED, is_polished=True, has_lost_digits=lost_digits)

    def judge_on_faces(self, iterate: Iterate) -> Outcome | None:
        """Return the outcome for any point of Newton's method, if it meets the tolerances."""
        errors = scaled_errors(iterate, self._tolerances)[OPTIMAL]
        claim = self._verified(_Claim(OPTIMAL, errors, iterate), self._tolerances)
        return claim.outcome(PROOFS[OPTIMAL]) if claim.errors.required <= 1 else None

    def failure(self, point: Point, reason: str) -> Outcome:
        """Return an outcome that claims nothing."""
        candidate = self._restore(self._optimum(point))
        return Outcome(Status.SOLVER_ERROR, candidate, UNCHECKED, reason, point)

    def conclude(self, reason: str, *, by_user: bool = False) -> Outcome:
        """Return the most that the iterates so far can support."""
        if not self._best:  # a limit came before any iterate was judged
            raise OutOfTime
        claims = self._best_verified()
        optimum = claims[OPTIMAL]
        is_diverging = self._divergence.has_run_off and optimum.errors.named["open gap"] > 1
        if is_diverging:
            del claims[OPTIMAL]
        for claim in claims.values():
            if claim.errors.required <= 1:
                return claim.outcome(PROOFS[claim.status])
        if by_user:
            return optimum.outcome(reason, Status.USER_LIMIT)
        if optimum.iterate.residuals.error < NEAR and optimum.errors.named["rounding"] > 1:
            reason, claims = LOST, {} if is_diverging else {OPTIMAL: optimum}
        for claim in claims.values():
            if self._is_nearly_met(claim):
                return claim.outcome(reason, Status(claim.status + "_inaccurate"))
        residuals = (claim.errors.named.get("residual", math.inf) for claim in claims.values())
        if is_diverging or any(residual <= 1 for residual in residuals):
            reason = DIVERGING
        return optimum.outcome(reason, Status.SOLVER_ERROR)._replace(is_diverging=is_diverging)

    def _best_verified(self) -> dict[Status, _Claim]:
        claims: dict[Status, _Claim] = {}
        for claim in self._best.values():
            claim, rival = self._verified(claim, self._tolerances), claims.get(claim.status)
            if not rival or claim.errors.rank < rival.errors.rank:
                claims[claim.status] = claim
        return claims

    def _keep_if_best(self, claim: _Claim) -> None:
        key, errors = (claim.status, claim.candidate is not None), claim.errors
        if key not in self._best or errors.rank < self._best[key].errors.rank:
            self._best[key] = claim
            if errors.desired < PROGRESS * self._error_at_progress.get(key, math.inf):
                self._error_at_progress[key] = errors.desired
                self._mu_at_progress, self._idle_steps = claim.iterate.mu, 0

    def _has_stalled(self, iterate: Iterate) -> bool:
        if self._idle_steps >= MOST_IDLE:
            optimum = self._best.get((OPTIMAL, True))
            if optimum and optimum.errors.required <= 1:
                return True
            seeks_certificate = iterate.point.kappa > iterate.point.tau
            if seeks_certificate and self._idle_steps >= MOST_IDLE_CERTIFICATE:
                return True
        fall = iterate.mu / self._mu_at_progress
        if not (fall > LOST_FALL and iterate.mu > SMALLEST_MU):
            return True
        return fall < STALLED_FALL and any(
            claim.candidate or self._is_nearly_met(claim) for claim in self._best.values()
        )

    def _is_nearly_met(self, claim: _Claim) -> bool:
        """Whether the claim meets the reduced tolerances."""
        reduced = self._settings.reduced_tolerances
        errors = scaled_errors(claim.iterate, reduced)[claim.status]
        if not errors.required <= 1:
            return False
        verified = self._verified(_Claim(claim.status, errors, claim.iterate), reduced)
        return verified.errors.required <= 1

    def _verified(self, claim: _Claim, tolerances: Tolerances) -> _Claim:
        """Return the claim with its candidate in the caller's terms, and with its errors there."""
        if claim.candidate is not None:
            return claim
        status, iterate, is_sensitive = claim.status, claim.iterate, False
        if status is OPTIMAL:
            nearer, candidate, is_sensitive = self._solution_at(iterate)
            named = {
                "scaled objective": objective_error(self._model, nearer, tolerances),
                "open gap": self._divergence.open_gap(iterate, tolerances),
            }
        else:
            prove = certificates.infeasibility if status is INFEASIBLE else certificates.descent
            named, candidate = prove(self._model, iterate, tolerances)
        candidate = self._restore(candidate)
        errors = claim.errors.joined(Errors(named)).joined(self._verify(candidate, tolerances))
        return _Claim(status, errors, iterate, candidate, is_sensitive)

    def _solution_at(self, iterate: Iterate) -> tuple[Iterate, Candidate, bool]:
        """Return the iterate that the solution is taken from, that solution, and whether what
        looks like zero in it may only be small.
        """
        model, r = self._model, iterate.residuals
        has_faint_objective = 0 < abs(r.upper) < min(NEAR_ZERO, RESOLVED * r.error)
        if iterate.mu:
            self._embedding.system.restore()
            nearer, share = self._embedding.nearer_feasible(iterate)
            is_held_back = model.cones.curved and share < 1
            return nearer, self._optimum(nearer.point), has_faint_objective or is_held_back
        solution = self._optimum(without_noise(model, iterate))
        return iterate, solution, has_faint_objective

    def _optimum(self, point: Point) -> Candidate:
        """With no objective z = 0 is exact, and the iterate's z has no unit; likewise x and b."""
        model = self._model
        primal = 1 / point.tau if model.P.entries or max_abs(model.b) else 0.0
        dual = 1 / point.tau if model.P.entries or max_abs(model.q) else 0.0
        x, s, z = scaled(primal, point.x), scaled(primal, point.s), scaled(dual, point.z)
        return Candidate(x, s, z, 1.0)
