"""How any optimal solution moves with the data, from a point of the central path next to it."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms import sensitivity
from cvxpy_nonsym.algorithms.sensitivity import Plan, Probe, Sensitivity, noise
from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.dual import DualCone
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.folded_coordinates import coordinates_for
from cvxpy_nonsym.problem import Problem


class CentralResponse:
    """x and z are that point's. There is a `doubt` if the `callers` variables are not unique, or
    not smooth along this `change` of the residuals.
    """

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
