"""The derivative of a conic problem's x in the vector of all its parameters."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable

import numpy as np
from cvxpy.error import SolverError

from cvxpy_nonsym.algorithms.embedding import Stalled
from cvxpy_nonsym.algorithms.sensitivity import NOT_UNIQUE, noise
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.derivatives.central import CentralResponse
from cvxpy_nonsym.derivatives.polished import NotSmooth, NotUnique, last_response
from cvxpy_nonsym.integers.fixing import with_integers_fixed
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.plugin.compiled import Compiled
from cvxpy_nonsym.plugin.conic_data import ConicData
from cvxpy_nonsym.plugin.interface import problem_from
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.warm_start import WarmStart, take


class Linearised:
    """By the factor that polished the solution, where that is smooth; or else by the barrier."""

    @np.errstate(all="ignore")
    def __init__(self, compiled: Compiled, result: Result, memory: WarmStart | None) -> None:
        self._data, self._memory = ConicData(compiled.program), memory
        self._solution = Candidate(result.x, result.s, result.z, 1.0)
        self._rows = compiled.program.constr_size  # the bounds of any booleans follow
        self._callers, values = compiled.callers_variables(), self._data.parameter_values()
        sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1)
        self._change = self._data.residual_change(
            result.x, result.z[: self._rows], sizes * noise(values.size)
        )
        self._idle: list[CentralResponse] = []  # each serves one thread at a time
        self._doubt: str | None = None
        self._is_smooth = False
        with last_response(memory) as response, contextlib.suppress(NotSmooth):
            if response:
                try:
                    response.probe(self._callers, self._change)
                    self._is_smooth = True
                except NotUnique:
                    self._doubt = NOT_UNIQUE

    def forward(self, change: Vector) -> Vector:
        return self._solve(lambda x, z: -self._data.residual_change(x, z, change))[0]

    def adjoint(self, gradient: Vector) -> Vector:
        dx, dz, x, z = self._solve(lambda _, z: np.concatenate([-gradient, np.zeros(z.size)]))
        return self._data.residual_gradient(x, z, np.concatenate([dx, dz]))

    def warn_of_doubt(self) -> None:
        if self._doubt:
            warnings.warn(f"The solution may have no derivative here: {self._doubt}.", stacklevel=4)

    @np.errstate(all="ignore")
    def _solve(self, f: Callable[[Vector, Vector], Vector]) -> tuple[Vector, ...]:
        """Return the response to f(x, z), and the x and z at which it was taken."""
        x, _, z, _ = self._solution
        with last_response(self._memory) as response, contextlib.suppress(NotSmooth):
            if response and self._is_smooth:
                return *response.to(f(x, z)), x, z
        own = take(self._idle) or self._on_central_path()
        x, z = own.x, own.z[: self._rows]
        dx, dz = own.to(np.pad(f(x, z), (0, own.z.size - z.size)))
        self._idle.append(own)
        return dx, dz[: self._rows], x, z

    def _on_central_path(self) -> CentralResponse:
        problem, (x, s, z, _) = problem_from(self._data.present()), self._solution
        if (integer := problem.integer).size:
            slopes = problem.q if problem.P is None else problem.q + problem.P @ x
            s, z = np.pad(s, (0, integer.size)), np.append(z, -slopes[integer])
            problem = with_integers_fixed(problem, x)
        solution = Candidate(x, np.where(np.isinf(s), 1.0, s), z, 1.0)
        change = np.pad(self._change, (0, z.size - self._rows))
        try:
            own = CentralResponse(remove_infinities(problem)[0], solution, self._callers, change)
        except Stalled as stall:
            raise SolverError(f"NONSYM cannot differentiate this solution: {stall}") from None
        self._doubt = self._doubt or own.doubt
        return own
