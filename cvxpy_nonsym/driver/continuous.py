"""The solve of a continuous problem: prepare it, make attempts, and report the best of them."""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.resources import resources_for
from cvxpy_nonsym.driver.restating import best_outcome
from cvxpy_nonsym.driver.verification import objective_of
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.linalg.vectors import dot
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.warm_start import WarmStart

ADVICE = (
    "The problem may be on the edge of feasibility, lack a strictly feasible point, or not attain "
    "its optimum. Try bounds on the variables, a little slack in tight constraints, or looser "
    "tolerances; verbose=True shows where progress ends."
)


def solve_continuous(problem: Problem, settings: Settings, memory: WarmStart) -> Result:
    """Solve from what `memory` holds of a similar problem, and leave this solve's work in it."""
    progress = Progress(problem, settings)
    with resources_for(problem, settings, progress.deadline), progress.never_silent():
        problem, infinities = remove_infinities(problem)
        try:
            outcome = best_outcome(problem, progress, memory)
        except OutOfTime:  # before any point was judged
            m, n = problem.A.shape
            origin = Candidate(np.zeros(n), np.zeros(m), np.zeros(m), 1.0)
            return progress.finish(Status.USER_LIMIT, origin, problem.constant, progress.time_out())
        return _result(problem, progress, outcome, infinities.undo(outcome.candidate))


def _result(problem: Problem, progress: Progress, outcome: Outcome, found: Candidate) -> Result:
    """Certificates are scaled to b'z = -1 or |q'x| = 1, and what they leave out is NaN."""
    x, s, z, tau = found
    status, message = outcome.status, outcome.message
    worst = -math.inf if problem.maximize else math.inf
    if status.startswith("infeasible"):
        found = Candidate(x * math.nan, s * math.nan, z / -dot(problem.b, z), tau)
        objective = worst
    elif status.startswith("unbounded"):
        descent = abs(dot(problem.q, x))
        found = Candidate(x / descent, s / descent, z * math.nan, tau)
        objective = -worst
    else:
        verified = outcome.errors.objective
        objective = objective_of(problem, x) if verified is None else verified
    if status is Status.SOLVER_ERROR and progress.settings.accept_unknown:
        status = Status.OPTIMAL_INACCURATE
    elif status is Status.SOLVER_ERROR:
        message = f"{message}. {ADVICE}"
    return progress.finish(status, found, objective, message, outcome.is_polished, outcome.warnings)
