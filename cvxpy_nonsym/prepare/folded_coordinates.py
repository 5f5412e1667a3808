"""`Coordinates` with dual cones mapped and large log-determinants folded, as in a solve."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.coordinates import Coordinates
from cvxpy_nonsym.prepare.reformulation.dual_cones import has_dual_cones, image_of
from cvxpy_nonsym.prepare.reformulation.log_determinants import _Lift, find_lifts, fold
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings


def coordinates_for(problem: Problem, solution: Candidate, needed: Mask) -> Coordinates:
    """They give the variables that are `needed` exactly, and the others as far as those need."""
    if has_dual_cones(problem):
        return _Mapped(problem, solution)
    lifts = find_lifts(problem, Settings())
    lifts = [lift for lift in lifts if not (needed[lift.T].any() or needed[lift.u].any())]
    return _Folded(problem, solution, lifts) if lifts else Coordinates(problem, solution)


class _Mapped(Coordinates):
    def __init__(self, problem: Problem, solution: Candidate) -> None:
        mapped, self._forth, back = image_of(problem)
        super().__init__(mapped, solution._replace(s=self._forth @ solution.s, z=solution.z @ back))

    def residuals_into(self, f: Vector) -> Vector:
        return super().residuals_into(np.concatenate([f[: self._n], self._forth @ f[self._n :]]))

    def variables_from(self, x: Vector, z: Vector) -> tuple[Vector, Vector]:
        x, z = super().variables_from(x, z)
        return x, z @ self._forth


class _Folded(Coordinates):
    """Outside its own rows, which hold no parameter, a lift counts only by the sum of its u."""

    def __init__(self, problem: Problem, solution: Candidate, lifts: list[_Lift]) -> None:
        folded, self._rows, self._columns = fold(problem, lifts)
        self._lifts, self._problem_rows = lifts, problem.b.size
        x, s, z = solution.x.copy(), solution.s.copy(), solution.z.copy()
        for lift in lifts:
            first, side = lift.logarithms[0], lift.u.size
            t, w = (np.exp(np.log(v[lift.logarithms[:, 2]]).mean()) for v in (s, z))
            x[lift.u[0]], x[lift.T[0]] = x[lift.u].sum(), t
            s[first], s[lift.block[0]] = (*s[lift.logarithms[:, :2]].mean(axis=0), t), t
            z[first], z[lift.block[0]] = (
                (*z[lift.logarithms[:, :2]].sum(axis=0), side * w),
                -side * w,
            )
            z[lift.corner] += sum(z[rows] for rows in lift.repeats)
        super().__init__(folded, Candidate(x[self._columns], s[self._rows], z[self._rows], 1.0))

    def residuals_into(self, f: Vector) -> Vector:
        dual, primal = np.split(f.copy(), [self._columns.size])
        for lift in self._lifts:
            dual[lift.u[0]] = dual[lift.u].mean()
        return super().residuals_into(np.concatenate([dual[self._columns], primal[self._rows]]))

    def variables_from(self, x: Vector, z: Vector) -> tuple[Vector, Vector]:
        own_x, own_z = np.zeros(self._columns.size), np.zeros(self._problem_rows)
        own_x[self._columns], own_z[self._rows] = super().variables_from(x, z)
        for lift in self._lifts:
            own_x[lift.u] = own_x[lift.u[0]] / lift.u.size
        return own_x, own_z
