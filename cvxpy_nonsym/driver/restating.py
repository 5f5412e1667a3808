"""The outcome of a continuous problem: that of its own attempts, or of a restatement of it."""

from __future__ import annotations

from functools import partial
from typing import TypeAlias

from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.termination import LOST
from cvxpy_nonsym.driver.attempts import Attempts
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.restatements.dependence import drop_implied_rows
from cvxpy_nonsym.driver.restatements.forced_zeros import fix_forced_zeros
from cvxpy_nonsym.driver.restatements.limits import drop_vast_limits, restore_faint_rows
from cvxpy_nonsym.driver.restatements.prices import hold_what_is_priced
from cvxpy_nonsym.driver.restatements.protocol import Case, Restatement
from cvxpy_nonsym.driver.verification import verify
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.prepare.subproblems import constraints_only
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.warm_start import WarmStart

# The problem that one of them makes may be restated by those after it. Prices are listed twice,
# since they may have two levels.
RESTATEMENTS = (
    restore_faint_rows, hold_what_is_priced, hold_what_is_priced, drop_vast_limits,
    drop_implied_rows, fix_forced_zeros,
)  # fmt: skip
Restatements: TypeAlias = tuple[Restatement, ...]
CONSTRAINTS_ALONE = "the constraints alone may be in conflict"


def best_outcome(problem: Problem, progress: Progress, memory: WarmStart) -> Outcome:
    """Raise OutOfTime if the time ends before any point is judged."""
    attempts = Attempts(problem, progress, memory)
    outcome = _settled(attempts, progress, RESTATEMENTS)
    if outcome.status in (Status.SOLVER_ERROR, Status.INFEASIBLE_INACCURATE):
        outcome = _after_constraints_alone(problem, progress, outcome)
    if (faint := attempts.prepared.faint) and outcome.status is not Status.USER_LIMIT:
        return outcome._replace(warnings=(*outcome.warnings, *faint.warnings(outcome.candidate)))
    return outcome


def _settled(attempts: Attempts, progress: Progress, restatements: Restatements) -> Outcome:
    """Restatements come before restarts: they remove a cause, where a restart only hopes to."""
    problem, first = attempts.prepared.problem, attempts.first()
    found = []
    for restate in dict.fromkeys(restatements):
        if outcome := _restated(restate, problem, first, progress, restatements):
            found.append(outcome)
            if outcome.is_final or outcome.warnings:
                attempts.so_far()
                break
    else:
        own = attempts.best()
        outcome = own if progress.stopped else min([own, *found], key=lambda other: other.rank)
    # What took more than one attempt may rest on the last digits, though the first did not show it.
    is_new = outcome is not first and not outcome.warnings
    if is_new and drop_implied_rows in restatements:
        agreed = _restated(drop_implied_rows, problem, outcome, progress, restatements)
        return agreed if agreed and agreed.warnings else outcome
    return outcome


def _restated(
    restate: Restatement, problem: Problem, first: Outcome, progress: Progress, among: Restatements
) -> Outcome | None:
    """Return None unless it applies, and either claims something or knows why it cannot."""
    solve = partial(_solved, progress, among[among.index(restate) + 1 :])
    once, checked = partial(_solved, progress, None), partial(_checked, problem, progress.settings)
    try:
        outcome = restate(Case(problem, first, solve, once, checked))
    except OutOfTime:
        return None
    is_failure = outcome and outcome.status is Status.SOLVER_ERROR and outcome.message is not LOST
    return None if is_failure else outcome


def _solved(
    progress: Progress, restatements: Restatements | None, problem: Problem, reason: str
) -> Outcome:
    """With None for the restatements, make one attempt. Raise OutOfTime at any of the caller's limits."""
    if not progress.stopped:
        attempts = Attempts(problem, progress, WarmStart(), reason)
        outcome = (
            attempts.first() if restatements is None else _settled(attempts, progress, restatements)
        )
        if outcome.status is not Status.USER_LIMIT:
            return outcome
    raise OutOfTime


def _checked(problem: Problem, settings: Settings, outcome: Outcome) -> Outcome:
    """Return the outcome of another problem with the status that its candidate has in this one."""
    if outcome.status is Status.SOLVER_ERROR:
        return outcome._replace(errors=Errors({"unchecked": float("inf")}), message="")
    found, claim = outcome.candidate, outcome.status.removesuffix("_inaccurate")
    errors = verify(problem, found, settings.tolerances)
    outcome = outcome._replace(errors=errors)
    if errors.required <= 1:
        return outcome
    reduced = verify(problem, found, settings.reduced_tolerances)
    if reduced.required <= 1:
        message = "the restated problem is solved, but the data as given allow no more digits"
        return outcome._replace(
            status=Status(claim + "_inaccurate"), message=message, is_polished=False
        )
    is_lost = reduced.named.get("rounding", 0) >= reduced.required
    return outcome._replace(
        status=Status.SOLVER_ERROR, message=LOST if is_lost else "", is_polished=False
    )


def _after_constraints_alone(problem: Problem, progress: Progress, failed: Outcome) -> Outcome:
    """An objective can keep the iterates from a certificate, which does not depend on it."""
    if not (problem.q.any() or problem.P is not None):
        return failed
    try:
        alone = _solved(progress, RESTATEMENTS, constraints_only(problem), CONSTRAINTS_ALONE)
    except OutOfTime:
        return failed._replace(
            status=Status.USER_LIMIT, message=progress.stopped or progress.time_out()
        )
    if alone.status.startswith("infeasible"):
        return min(failed, alone, key=lambda outcome: outcome.rank)
    if alone.status is Status.OPTIMAL and failed.status is Status.SOLVER_ERROR:
        return failed._replace(message=f"the constraints can be met, but {failed.message}")
    return failed
