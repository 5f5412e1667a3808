"""One solve: try the attempts in order, and report the best outcome."""

from __future__ import annotations

import math
import os
from contextlib import nullcontext
from typing import Any

import numpy as np

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.driver.attempts import ATTEMPTS
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.search import Search
from cvxpy_nonsym.driver.verification import Verifier
from cvxpy_nonsym.linalg.blas import ONE_BLAS_THREAD
from cvxpy_nonsym.linalg.threads import Limits, OutOfTime
from cvxpy_nonsym.linalg.vectors import dot
from cvxpy_nonsym.prepare.arrange import transpose_of
from cvxpy_nonsym.prepare.infinities import remove_infinities
from cvxpy_nonsym.prepare.undo import Undo
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.result import Result, Status
from cvxpy_nonsym.settings import Settings, settings_from
from cvxpy_nonsym.warm_start import WarmStart

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
ADVICE = (
    "The problem may be on the edge of feasibility, lack a strictly feasible point, or not attain "
    "its optimum. Try bounds on the variables, a little slack in tight constraints, or looser "
    "tolerances; verbose=True shows where progress ends."
)


def solve(problem: Problem, *, warm_start: WarmStart | None = None, **settings: Any) -> Result:
    """Solve `problem`. The keyword arguments are the fields of `Settings`.

    Give the same `warm_start` to each of a sequence of similar problems to speed them up.
    """
    if not isinstance(problem, Problem):
        raise TypeError(
            f"solve takes a cvxpy_nonsym.Problem, not {type(problem).__name__}; "
            'for a CVXPY problem, call its solve(solver="NONSYM")'
        )
    if not isinstance(warm_start, WarmStart | None):
        raise TypeError(f"warm_start must be a cvxpy_nonsym.WarmStart(), not {warm_start!r}")
    return solve_with(problem, settings_from(settings), warm_start)


def solve_with(
    problem: Problem, settings: Settings, warm_start: WarmStart | None, offset: float = 0.0
) -> Result:
    """`offset` is a part of the objective that counts for its size, but is not reported."""
    progress = Progress(problem, settings)
    limits = Limits(settings.max_threads or CORES, progress.deadline)
    blas = ONE_BLAS_THREAD if any(cone._mixes_blas for cone in problem.cones) else nullcontext()
    with limits, blas, np.errstate(all="ignore"):  # overflow shows in the results
        problem, restore_infinities = remove_infinities(problem)
        try:
            search = Search(problem, progress, warm_start, verifier=Verifier(problem, offset))
            outcome = search.settle(ATTEMPTS)
        except OutOfTime:  # before there was any point
            x, (s, z) = np.zeros(problem.q.size), np.zeros((2, problem.b.size))
            return progress.finish(
                Status.USER_LIMIT, x, s, z, problem.constant, progress.time_out()
            )
        if outcome.status is Status.SOLVER_ERROR and settings.accept_unknown:
            outcome = outcome._replace(status=Status.OPTIMAL_INACCURATE)
        return _result(problem, progress, outcome, restore_infinities)


def _result(problem: Problem, progress: Progress, outcome: Outcome, restore: Undo) -> Result:
    """Certificates are scaled to b'z = -1 or |q'x| = 1, and what they leave out is NaN."""
    x, s, z, _ = restore(outcome.candidate)
    worst = -math.inf if problem.maximize else math.inf
    if outcome.status.startswith("infeasible"):
        x, s, z, objective = x * math.nan, s * math.nan, z / -dot(problem.b, z), worst
    elif outcome.status.startswith("unbounded"):
        descent = abs(dot(problem.q, x))
        x, s, z, objective = x / descent, s / descent, z * math.nan, -worst
    else:
        curved = 0.0 if problem.P is None else dot(x, transpose_of(problem.P).times(x))
        objective = curved / 2 + dot(problem.q, x) + problem.constant
    failed = outcome.status is Status.SOLVER_ERROR
    message = f"{outcome.message}. {ADVICE}" if failed else outcome.message
    return progress.finish(outcome.status, x, s, z, objective, message)
