"""The model of a whole problem, with the way into it, which no `Undo` gives.

Nothing is presolved: a row or a variable that is of no account in the solution may still move it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.power import GeneralizedPowerCone, PowerCone
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.reformulation.arrange import arrange, rotate_second_order
from cvxpy_nonsym.prepare.reformulation.power_trees import grow_power_trees
from cvxpy_nonsym.prepare.units.equilibrate import first_units, rescale
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

SMALLEST_SIZE = 1e-4  # a smaller x or z may be nothing but the solver's error
LEAST_RATIO = 0.3  # of a tail to its bound
SLACK_KEPT = 0.7  # the share of that ratio's logarithm that a level hands on


class Coordinates:
    """`model` and `solution` are the problem and its solution, in units that give that size one.

    The model's first variables are the problem's; those of the power cones' trees follow.
    """

    def __init__(self, problem: Problem, solution: Candidate) -> None:
        self._m, self._n = problem.A.shape
        lifted, sources = _with_trees(problem)
        self._added = lifted.q.size - self._n
        if lifted is not problem:
            solution = _lifted(solution, lifted, sources)
        model, arrangement = arrange(lifted)
        places = np.arange(sources.size, dtype=float)
        order = np.argsort(arrangement.undo(Candidate(solution.x, places, places, 1.0)).s)
        self._sources = sources[order]
        b = np.concatenate([problem.b, np.zeros(self._added)])[self._sources]
        model, _ = rotate_second_order(model._replace(b=b))
        self._firsts = [
            rows.start + batch.starts[:-1] for batch, rows in model.cones.parts if batch.is_rotated
        ]
        x, s = solution.x, self._rotated(solution.s[order], 1, 0.5)
        z = self._rotated(solution.z[order], 0.5, 1)

        units = first_units(model, Settings())
        primal = math.exp(units.b) * max_abs(x * np.exp(-units.columns))
        dual = math.exp(units.objective) * max_abs(z * np.exp(-units.rows))
        self.model, undo_units = rescale(model, units._replace(
            b=units.b - math.log(max(primal, SMALLEST_SIZE)),
            objective=units.objective - math.log(max(dual, SMALLEST_SIZE)),
        ))  # fmt: skip
        ones = np.ones(s.size)
        self._units = unit = undo_units(Candidate(np.ones(x.size), ones, ones, 1.0))
        self.solution = Candidate(x / unit.x, s / unit.s, z / unit.z, 1.0)

    def residuals_into(self, f: Vector) -> Vector:
        """The model's [dual | primal] for the problem's."""
        added, unit = np.zeros(self._added), self._units
        dual = np.concatenate([f[: self._n], added]) * unit.x / self.model.unit
        primal = self._rotated(np.concatenate([f[self._n :], added])[self._sources], 1, 0.5)
        return np.concatenate([dual, primal / unit.s])

    def variables_from(self, x: Vector, z: Vector) -> tuple[Vector, Vector]:
        """The problem's x and z for the model's. It is the transpose of `residuals_into`."""
        z, rows = z * self._units.z, np.empty(self._m + self._added)
        for u in self._firsts:
            z[u], z[u + 1] = z[u] + z[u + 1] / 2, z[u] - z[u + 1] / 2
        rows[self._sources] = z
        return (x * self._units.x)[: self._n], rows[: self._m]

    def placed_back(self, v: Vector) -> tuple[Vector, Vector]:
        """The entries of the model's [dual | primal] at the problem's variables and rows."""
        rows = np.empty(self._m + self._added)
        rows[self._sources] = v[self._n + self._added :]
        return v[: self._n], rows[: self._m]

    def _rotated(self, v: Vector, of_sum: float, of_difference: float) -> Vector:
        for u in self._firsts:
            v[u], v[u + 1] = of_sum * (v[u] + v[u + 1]), of_difference * (v[u] - v[u + 1])
        return v


def _with_trees(problem: Problem) -> tuple[Problem, Indices]:
    """The problem with its trees but not its b, and each row's source.

    That is one of the problem's rows, or past those a tree's variable.
    """
    m, n = problem.A.shape
    if not any(isinstance(cone, GeneralizedPowerCone) for cone in problem.cones):
        return problem, np.arange(m)
    lifted, _ = grow_power_trees(replace(problem, b=np.arange(m, dtype=float)))
    sources, starts = lifted.b.astype(np.intp), lifted.A.indptr[n:]
    sources[lifted.A.indices[starts[0] :]] = m + np.arange(starts.size - 1).repeat(np.diff(starts))
    return lifted, sources


def _lifted(solution: Candidate, lifted: Problem, sources: Indices) -> Candidate:
    """A tree's variable is the last entry of one cone and a factor in the next, so its two
    multipliers have opposite signs.
    """
    m, row, levels, signs = solution.s.size, 0, [], np.ones(sources.size)
    for cone in lifted.cones:
        rows, row = slice(row, row + cone.rows), row + cone.rows
        if isinstance(cone, PowerCone) and sources[rows].max() >= m:
            left, right, mean = sources[rows].reshape(-1, 3).T
            levels.append((left, right, mean, np.ravel(cone.alpha)))
            signs[rows][2::3] = np.where(mean < m, 1, -1)
    added = lifted.q.size - solution.x.size
    s = _with_means(solution.s, added, levels, dual=False)
    z = _with_means(solution.z, added, levels, dual=True)
    return Candidate(np.r_[solution.x, s[m:]], s[sources], signs * z[sources], 1.0)


def _with_means(
    given: Vector, added: int, levels: list[tuple[Indices, Indices, Indices, Vector]], *, dual: bool
) -> Vector:
    """Each node is the geometric mean of its factors, less a share of any slack at its root."""
    v, m = np.r_[given, np.zeros(added)], given.size
    ratios = np.ones(v.size)
    for left, right, mean, a in levels:
        bound = np.abs(v[left]) ** a * np.abs(v[right]) ** (1 - a)
        if dual:
            bound /= a**a * (1 - a) ** (1 - a)
        if mean[0] < m:
            ratios[mean] = np.fmin(np.fmax(np.abs(v[mean]) / bound, LEAST_RATIO), 1)
        else:
            v[mean] = bound
    for left, right, mean, _ in reversed(levels):
        ratios[left] = ratios[right] = ratios[mean] ** SLACK_KEPT
    v[m:] *= ratios[m:]
    return v
