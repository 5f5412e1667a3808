"""The public `solve` and `Solver`, which search where there are integer variables."""

from __future__ import annotations

from typing import Any

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.driver import solver as continuous
from cvxpy_nonsym.integers.conclusion import solve_integers
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import Settings, settings_from
from cvxpy_nonsym.warm_start import WarmStart, check_warm_start


class Solver(continuous.Solver):
    """Solves `problem`, and again after each `update`. The keywords are the fields of `Settings`.

    It prepares the problem at the first solve, and later redoes only what an update has touched.
    An integer problem starts from the integers of its last answer.
    """

    _integers: Vector | None = None

    def solve(self) -> Result:
        if not self.problem.integer.size:
            return super().solve()
        result, self._integers = solve_integers(self.problem, self._settings, self._integers)
        return result


def solve(problem: Problem, *, warm_start: WarmStart | None = None, **settings: Any) -> Result:
    """Solve `problem`. The keyword arguments are the fields of `Settings`.

    Give the same `warm_start` to each of a sequence of similar problems to speed them up.
    """
    continuous.checked_problem(problem)
    check_warm_start(warm_start)
    return solve_with(problem, settings_from(settings), warm_start)


def solve_with(problem: Problem, settings: Settings, warm_start: WarmStart | None) -> Result:
    if not problem.integer.size:
        return continuous.solve_with(problem, settings, warm_start)
    memory = warm_start or WarmStart()
    result, memory._integers = solve_integers(problem, settings, memory._integers)
    return result
