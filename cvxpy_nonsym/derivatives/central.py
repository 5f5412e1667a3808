"""How any optimal solution moves with the data, from a point of the central path next to it."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.dual import DualCone
from cvxpy_nonsym.derivatives import sensitivity
from cvxpy_nonsym.derivatives.located import evenest_units, locate
from cvxpy_nonsym.derivatives.sensitivity import Depths, Probe, Sensitivity, noise
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.prepare.step import Steps
from cvxpy_nonsym.problem import Problem


class CentralResponse:
    """x and z are that point's. There is a `doubt` if the `watched` variables are not unique, or
    not smooth along this `change` of the residuals.
    """

    def __init__(
        self, problem: Problem, solution: Candidate, watched: Mask, change: Vector
    ) -> None:
        problem, infinities = remove_infinities(problem)
        located = locate(problem, Steps([infinities]).forward(solution), watched, evenest_units)
        model, n = located.model, watched.size
        self._steps, self._variables = located.steps, n
        forces = located.steps.change(watched.astype(float), np.zeros(change.size - n)).dual
        moved = located.steps.change(change[:n], change[n:])
        probe = Probe(
            np.concatenate([moved.dual, moved.primal]), (forces != 0) * noise(forces.size)
        )
        self._sensitivity = Sensitivity(model, located.solution, probe, _depths(problem, model))
        point, self.doubt = self._sensitivity.solution, self._sensitivity.doubt
        self.x, _, self.z, _ = located.steps.undo(Candidate(point.x, point.s, point.z, 1.0))

    def to(self, f: Vector) -> tuple[Vector, Vector]:
        dual, primal, back = self._steps.change(f[: self._variables], f[self._variables :])
        direction = self._sensitivity.response(np.concatenate([dual, primal]))
        return back(direction.x, direction.z)


def _depths(problem: Problem, model: Model) -> Depths:
    if sources := {_source_of_derivatives(cone) for cone in problem.cones} - {None}:
        return sensitivity.DIFFERENCED_THIRD if sources == {"taylor"} else sensitivity.DIFFERENCED
    return sensitivity.CURVED if model.cones.curved else sensitivity.FLAT


def _source_of_derivatives(cone: Cone) -> str | None:
    if isinstance(cone, DualCone):
        return _source_of_derivatives(cone.cone)
    return getattr(cone, "derivatives", None)
