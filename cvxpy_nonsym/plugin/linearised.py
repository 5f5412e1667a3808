"""The derivative of a conic problem's x in the vector of all its parameters."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable

import numpy as np
from cvxpy.error import SolverError

from cvxpy_nonsym.algorithms import sensitivity
from cvxpy_nonsym.algorithms.embedding import Stalled
from cvxpy_nonsym.algorithms.sensitivity import NOT_UNIQUE, Plan, Probe, Sensitivity, noise
from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.dual import DualCone
from cvxpy_nonsym.driver.response import NotSmooth, NotUnique
from cvxpy_nonsym.driver.solver import last_response
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.plugin.compiled import Compiled
from cvxpy_nonsym.plugin.conic_data import ConicData
from cvxpy_nonsym.plugin.interface import problem_from
from cvxpy_nonsym.prepare.folded_coordinates import coordinates_for
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.problem import Cone, Problem
from cvxpy_nonsym.result import Result
from cvxpy_nonsym.warm_start import WarmStart, take


class Linearised:
    """By the factor that polished the solution, where that is smooth; or else by the barrier."""

    @np.errstate(all="ignore")
    def __init__(self, compiled: Compiled, result: Result, memory: WarmStart | None) -> None:
        self._data, self._memory = ConicData(compiled.program), memory
        self._solution = Candidate(result.x, result.s, result.z, 1.0)
        self._callers, values = compiled.callers_variables(), self._data.parameter_values()
        sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1)
        self._change = self._data.residual_change(result.x, result.z, sizes * noise(values.size))
        self._idle: list[_OnCentralPath] = []  # each serves one thread at a time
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
            warnings.warn(f"The solution may have no derivative here: {self._doubt}.", stacklevel=3)

    @np.errstate(all="ignore")
    def _solve(self, f: Callable[[Vector, Vector], Vector]) -> tuple[Vector, ...]:
        """Return the response to f(x, z), and the x and z at which it was taken."""
        x, _, z, _ = self._solution
        with last_response(self._memory) as response, contextlib.suppress(NotSmooth):
            if response and self._is_smooth:
                return *response.to(f(x, z)), x, z
        own = take(self._idle) or self._on_central_path()
        found = *own.to(f(own.x, own.z)), own.x, own.z
        self._idle.append(own)
        return found

    def _on_central_path(self) -> _OnCentralPath:
        problem, _ = remove_infinities(problem_from(self._data.present()))
        solution = self._solution._replace(
            s=np.where(np.isinf(self._solution.s), 1.0, self._solution.s)
        )
        try:
            own = _OnCentralPath(problem, solution, self._callers, self._change)
        except Stalled as stall:
            raise SolverError(f"NONSYM cannot differentiate this solution: {stall}") from None
        self._doubt = self._doubt or own.doubt
        return own


class _OnCentralPath:
    """The response at a central point next to the solution, and that point's x and z."""

    def __init__(
        self, problem: Problem, solution: Candidate, callers: Mask, change: Vector
    ) -> None:
        self._coordinates = own = coordinates_for(problem, solution, callers)
        push = own.residuals_into(np.concatenate([callers, np.zeros(solution.s.size)]))
        watched = (push[: own.model.q.size] != 0) * noise(own.model.q.size)
        probe, plan = Probe(own.residuals_into(change), watched), _plan(problem, own.model)
        self._sensitivity = found = Sensitivity(own.model, own.solution, probe, plan)
        self.x, self.z = own.variables_from(found.solution.x, found.solution.z)
        self.doubt = found.doubt

    def to(self, f: Vector) -> tuple[Vector, Vector]:
        direction = self._sensitivity.response(self._coordinates.residuals_into(f))
        return self._coordinates.variables_from(direction.x, direction.z)


def _plan(problem: Problem, model: Model) -> Plan:
    if sources := {_source_of_derivatives(cone) for cone in problem.cones} - {None}:
        return sensitivity.DIFFERENCED_THIRD if sources == {"taylor"} else sensitivity.DIFFERENCED
    return sensitivity.CURVED if model.cones.curved else sensitivity.FLAT


def _source_of_derivatives(cone: Cone) -> str | None:
    if isinstance(cone, DualCone):
        return _source_of_derivatives(cone.cone)
    return getattr(cone, "derivatives", None)
