"""A solution in the model that derivatives are taken on, where no run's own model serves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.driver.attempt import Plan
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.pipeline import differentiable_model
from cvxpy_nonsym.prepare.step import Steps
from cvxpy_nonsym.prepare.units.equilibrate import Units, balanced_units, rescale
from cvxpy_nonsym.problem import Problem

SMALLEST_SIZE = 1e-4  # a smaller x or z may be nothing but the solver's error


class Located(NamedTuple):
    """The `steps` lead from a problem to the `model`, in which its `solution` has size one."""

    model: Model
    steps: Steps
    solution: Candidate


def locate(
    problem: Problem, solution: Candidate, needed: Mask, plan: Plan | None = None
) -> Located:
    """Take the solution into the problem's model, in the units of the `plan` that found it."""
    model, steps = differentiable_model(problem, needed)
    solution = steps.forward(solution)
    units = balanced_units(model)
    model, rescaling = rescale(model, _at_size_one(units, solution))
    return Located(model, steps.then(rescaling), Steps([rescaling]).forward(solution))


def _at_size_one(units: Units, solution: Candidate) -> Units:
    primal = math.exp(units.b) * max_abs(solution.x * np.exp(-units.columns))
    dual = math.exp(units.objective) * max_abs(solution.z * np.exp(-units.rows))
    return units._replace(
        b=units.b - math.log(max(primal, SMALLEST_SIZE)),
        objective=units.objective - math.log(max(dual, SMALLEST_SIZE)),
    )
