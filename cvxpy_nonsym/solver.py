"""The solver that callers hold, and the function that calls it once."""

from __future__ import annotations

import warnings
from typing import Any

from numpy.typing import ArrayLike

from cvxpy_nonsym.driver.continuous import solve_continuous
from cvxpy_nonsym.integers.conclusion import solve_integers
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import settings_from
from cvxpy_nonsym.warm_start import WarmStart


class Solver:
    """Solves `problem`, and again after each `update`. The keywords are the fields of `Settings`.

    It prepares the problem at the first solve, and later redoes only what an update has touched.
    An integer problem starts from the integers of its last answer.
    """

    def __init__(self, problem: Problem, **settings: Any) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(
                f"NONSYM solves a cvxpy_nonsym.Problem, not {type(problem).__name__}; "
                'for a CVXPY problem, call its solve(solver="NONSYM")'
            )
        self._problem, self._settings = problem, settings_from(settings)
        self._memory = WarmStart()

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
        return _with_warnings(self._solve_quietly())

    def _solve_quietly(self) -> Result:
        problem, settings, memory = self._problem, self._settings, self._memory
        if not problem.integer.size:
            return solve_continuous(problem, settings, memory)
        result, memory._integers = solve_integers(problem, settings, memory._integers)
        return result


def solve(problem: Problem, *, warm_start: WarmStart | None = None, **settings: Any) -> Result:
    """Solve `problem`. The keyword arguments are the fields of `Settings`.

    Give the same `warm_start` to each of a sequence of similar problems to speed them up.
    """
    return _with_warnings(solve_quietly(problem, warm_start=warm_start, **settings))


def solve_quietly(
    problem: Problem, *, warm_start: WarmStart | None = None, **settings: Any
) -> Result:
    """Like `solve`, but leave the result's `warnings` to the caller."""
    solver = Solver(problem, **settings)
    if isinstance(warm_start, WarmStart):
        solver._memory = warm_start
    elif warm_start is not None:
        raise TypeError(f"warm_start must be a cvxpy_nonsym.WarmStart(), not {warm_start!r}")
    return solver._solve_quietly()


def _with_warnings(result: Result) -> Result:
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=3)
    return result
