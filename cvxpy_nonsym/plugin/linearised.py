"""The derivative of a conic problem's x in the vector of all its parameters."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from cvxpy.error import SolverError

from cvxpy_nonsym.algorithms.embedding import Stalled
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.derivatives.response import Derivative, Response
from cvxpy_nonsym.derivatives.sensitivity import noise
from cvxpy_nonsym.integers.fixing import solution_with_integers_fixed, with_integers_fixed
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.plugin.compiled import Compiled
from cvxpy_nonsym.plugin.conic_data import ConicData
from cvxpy_nonsym.plugin.interface import problem_from
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.warm_start import WarmStart


class Linearised:
    """Integers are held fixed. Rows that bound or fix them follow CVXPY's, and never move."""

    @np.errstate(all="ignore")
    def __init__(self, compiled: Compiled, result: Result, memory: WarmStart) -> None:
        self._data, self._rows = ConicData(compiled.program), compiled.program.constr_size
        solution = Candidate(result.x, result.s, result.z, 1.0)
        if result.search:
            solution = solution_with_integers_fixed(problem_from(self._data.present()), solution)
        values = self._data.parameter_values()
        sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1)
        change = self._residual_change(solution.x, solution.z, sizes * noise(values.size))
        watched = compiled.callers_variables()
        problem = partial(_continuous_problem, self._data, solution.x)
        self._response = Response(problem, solution, watched, change, memory, Settings())

    def forward(self, change: Vector) -> Vector:
        return self._derivative(lambda x, z: -self._residual_change(x, z, change)).dx

    def adjoint(self, gradient: Vector) -> Vector:
        dx, dz, x, z = self._derivative(lambda _, z: np.concatenate([-gradient, np.zeros(z.size)]))
        weights = np.concatenate([dx, dz[: self._rows]])
        return self._data.residual_gradient(x, z[: self._rows], weights)

    def warn_of_doubt(self) -> None:
        if doubt := self._response.doubt:
            warnings.warn(f"The solution may have no derivative here: {doubt}.", stacklevel=4)

    def _residual_change(self, x: Vector, z: Vector, change: Vector) -> Vector:
        own = self._data.residual_change(x, z[: self._rows], change)
        return np.concatenate([own, np.zeros(z.size - self._rows)])

    def _derivative(self, f: Callable[[Vector, Vector], Vector]) -> Derivative:
        try:
            return self._response.to(f)
        except Stalled as stall:
            raise SolverError(f"NONSYM cannot differentiate this solution: {stall}") from None


def _continuous_problem(data: ConicData, x: Vector) -> Problem:
    problem = problem_from(data.present())
    return with_integers_fixed(problem, x) if problem.integer.size else problem
