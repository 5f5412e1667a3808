"""A solver that keeps its preparation between solves, and the functions that call it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.driver.recovery import Start, conclusion, next_plan
from cvxpy_nonsym.driver.resources import resources_for
from cvxpy_nonsym.driver.run import Run, carry_out
from cvxpy_nonsym.driver.verification import objective_of
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.linalg.vectors import dot
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.pipeline import Prepared, preparation_settings, prepare
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.prepare.step import Undo
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import Settings, settings_from
from cvxpy_nonsym.warm_start import WarmStart, check_warm_start, take

LONGEST_PAUSE = 16
ADVICE = (
    "The problem may be on the edge of feasibility, lack a strictly feasible point, or not attain "
    "its optimum. Try bounds on the variables, a little slack in tight constraints, or looser "
    "tolerances; verbose=True shows where progress ends."
)


class Kept(NamedTuple):
    """What one solve hands to the next: its work, its `last` run, and where the next may start.

    After a warm start has failed, the next few solves start cold, and twice as many each time.
    """

    settings: Settings
    prepared: Prepared
    system: NewtonSystem
    last: Run
    start: Start | None  # of this solve
    pause: int = 0
    cold_solves_left: int = 0

    def next_start(self) -> Start | None:
        plan, outcome = self.last.plan, self.last.outcome
        is_usable = outcome.is_polished and plan.model is self.prepared.model
        return Start(plan.units, outcome.point) if is_usable and not self.cold_solves_left else None


class Solver:
    """Solves `problem`, and again after each `update`. The keywords are the fields of `Settings`.

    It prepares the problem at the first solve, and later redoes only what an update has touched.
    """

    def __init__(self, problem: Problem, **settings: Any) -> None:
        self._problem, self._settings = checked_problem(problem), settings_from(settings)
        self._kept: list[Kept] = []

    def __getstate__(self) -> dict[str, Any]:
        return {"problem": self._problem, "settings": self._settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Solver.__init__(self, state["problem"], **vars(state["settings"]))

    @property
    def problem(self) -> Problem:
        """The problem, with all the updates so far."""
        return self._problem

    def update(
        self,
        *,
        q: ArrayLike | None = None,
        b: ArrayLike | None = None,
        A: Any = None,
        P: Any = None,
    ) -> None:
        """Replace these data by others of the same shapes. After an error, nothing has changed."""
        self._problem = self._problem._updated(q, b, A, P)

    def solve(self) -> Result:
        problem, settings = self._problem, self._settings
        if problem.integer.size:
            raise ValueError("integer variables need cvxpy_nonsym.solve or cvxpy_nonsym.Solver")
        progress = Progress(problem, settings)
        with resources_for(problem, settings, progress.deadline), progress.never_silent():
            problem, restore_infinities = remove_infinities(problem)
            runs: list[Run] = []
            try:
                self._search(problem, progress, runs)
            except OutOfTime:  # between two runs, or before the first
                progress.time_out()
            if not runs:
                x, (s, z) = np.zeros(problem.q.size), np.zeros((2, problem.b.size))
                return progress.finish(
                    Status.USER_LIMIT, x, s, z, problem.constant, progress.time_out()
                )
            return _result(
                problem, progress, conclusion(runs, progress.stopped), restore_infinities
            )

    def _search(self, problem: Problem, progress: Progress, runs: list[Run]) -> None:
        settings, kept = progress.settings, take(self._kept)
        if kept and preparation_settings(kept.settings) != preparation_settings(settings):
            kept = None
        prepared = prepare(problem, settings, kept and kept.prepared)
        model = prepared.model
        if kept and model.has_form_of(kept.prepared.model):
            is_repeat = model.has_values_of(kept.prepared.model)  # then it gets the same bits
            system, start = kept.system, kept.start if is_repeat else kept.next_start()
            pause, left = kept.pause, max(kept.cold_solves_left - (not is_repeat), 0)
        else:
            system, start, pause, left = _system(model, settings), None, 0, 0
        del kept
        while not progress.stopped and (plan := next_plan(prepared, settings, runs, start)):
            own = system if plan.model.has_form_of(model) else _system(plan.model, settings)
            runs.append(carry_out(plan, own, progress))
        if runs[0].plan.start:
            left = pause = 0 if runs[0].outcome.is_polished else min(2 * pause or 1, LONGEST_PAUSE)
        self._kept[:] = [Kept(settings, prepared, system, runs[-1], start, pause, left)]


def solve(problem: Problem, *, warm_start: WarmStart | None = None, **settings: Any) -> Result:
    """Solve `problem`. The keyword arguments are the fields of `Settings`.

    The public `solve` also takes integers; stored pickles name this one.
    """
    checked_problem(problem)
    check_warm_start(warm_start)
    return solve_with(problem, settings_from(settings), warm_start)


def solve_with(problem: Problem, settings: Settings, warm_start: WarmStart | None) -> Result:
    """Solve by the `Solver` that `warm_start` holds, or by a new one that it will hold."""
    solver: Solver = (warm_start and take(warm_start._solvers)) or Solver(problem)
    solver._problem, solver._settings = problem, settings
    result = solver.solve()
    if warm_start:
        warm_start._solvers[:] = [solver]
    return result


def checked_problem(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"NONSYM solves a cvxpy_nonsym.Problem, not {type(problem).__name__}; "
            'for a CVXPY problem, call its solve(solver="NONSYM")'
        )
    return problem


def _system(model: Model, settings: Settings) -> NewtonSystem:
    return NewtonSystem(model.P, model.A, model.cones.equalities, settings.linear_solver)


def _result(problem: Problem, progress: Progress, outcome: Outcome, restore: Undo) -> Result:
    """Certificates are scaled to b'z = -1 or |q'x| = 1, and what they leave out is NaN."""
    (x, s, z, _), status, message = restore(outcome.candidate), outcome.status, outcome.message
    worst = -math.inf if problem.maximize else math.inf
    if status.startswith("infeasible"):
        x, s, z, objective = x * math.nan, s * math.nan, z / -dot(problem.b, z), worst
    elif status.startswith("unbounded"):
        descent = abs(dot(problem.q, x))
        x, s, z, objective = x / descent, s / descent, z * math.nan, -worst
    else:
        verified = outcome.errors.objective
        objective = objective_of(problem, x) if verified is None else verified
    if status is Status.SOLVER_ERROR and progress.settings.accept_unknown:
        status = Status.OPTIMAL_INACCURATE
    elif status is Status.SOLVER_ERROR:
        message = f"{message}. {ADVICE}"
    return progress.finish(status, x, s, z, objective, message, outcome.is_polished)
