"""A solution in the model that derivatives are taken on, where no run's own factor serves."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.pipeline import differentiable_model
from cvxpy_nonsym.prepare.step import Steps
from cvxpy_nonsym.prepare.units.equilibrate import Units, balanced_units, fitted_units, rescale
from cvxpy_nonsym.prepare.units.levels import at_other_levels
from cvxpy_nonsym.problem import Problem

SMALLEST_SIZE = 1e-4  # a smaller x or z may be nothing but the solver's error


class Located(NamedTuple):
    """The `steps` lead from a problem to the `model`, in which its `solution` has size one."""

    model: Model
    steps: Steps
    solution: Candidate


def locate(
    problem: Problem,
    solution: Candidate,
    needed: Mask,
    units_for: Callable[[Model, Candidate], Units],
) -> Located:
    """Take the solution forward into the model that keeps the `needed` variables."""
    model, steps = differentiable_model(problem, needed)
    solution = steps.forward(solution)
    units = _at_size_one(units_for(model, solution), solution)
    model, rescaling = rescale(model, units)
    return Located(model, steps.then(rescaling), units.of(solution))


def evenest_units(model: Model, solution: Candidate) -> Units:
    """Return, of the units that a solve can turn to, those in which this solution is most even.

    A run has to guess whether a tiny entry is a small unit, and may succeed on a poor guess. Its
    solution then tells.
    """
    choices = [
        at_other_levels(model, units, units.of(solution)) or units
        for units in (balanced_units(model), fitted_units(model))
    ]
    return min(choices, key=lambda units: _unevenness(_at_size_one(units, solution).of(solution)))


def _unevenness(solution: Candidate) -> float:
    """Return how far from one, in logarithms, the variables and the rows' pairs are on average."""
    sizes = np.concatenate([abs(solution.x), np.maximum(abs(solution.s), abs(solution.z))])
    return float(abs(np.log(sizes[sizes > 0])).sum()) / max(sizes.size, 1)


def _at_size_one(units: Units, solution: Candidate) -> Units:
    scaled = units.of(solution)
    return units._replace(
        b=units.b - math.log(max(max_abs(scaled.x), SMALLEST_SIZE)),
        objective=units.objective - math.log(max(max_abs(scaled.z), SMALLEST_SIZE)),
    )
