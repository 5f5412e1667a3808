"""The cuts that stand for the cones of three rows.

Each cone is u >= v f(w / v) with v >= 0, where f(p) is exp(p) or a power of |p|. A line a p + c
under f gives the cut u >= a w + c v. So any p gives a valid cut, however roughly it was found.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.cone import placed
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.power import PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.integers.lattices import lattices_of
from cvxpy_nonsym.problem import Problem

LEAST_CHORD = 1e-4  # of p; a shorter one has a slope with too few digits
_TO_SIDES = {  # from a cone's rows to (u, v, w)
    ExponentialCone: np.array([[0, 0, 1.0], [0, 1, 0], [1, 0, 0]]),
    PowerCone: np.eye(3),
    SecondOrderCone: np.array([[1.0, 1, 0], [1, -1, 0], [0, 0, 1]]),
}


class Tangents:
    """`u`, `v` and `w` have a row for each of `count` cones, with the coefficients of (x, 1).

    Where v is constant and w moves in steps, a chord between two steps replaces the tangent.
    """

    def __init__(self, problem: Problem) -> None:
        rows, mixing, powers = [np.empty(0, int)], [np.empty((0, 3, 3))], [np.empty(0)]
        for cone, own in placed(problem.cones):
            if type(cone) in _TO_SIDES:
                rows.append(np.arange(own.start, own.stop))
                mixing.append(np.broadcast_to(_TO_SIDES[type(cone)], (cone._count, 3, 3)))
                alpha = np.nan if type(cone) is ExponentialCone else getattr(cone, "alpha", 0.5)
                powers.append(1 / np.full(cone._count, alpha))
        self._rows, self._mixing = np.concatenate(rows), np.concatenate(mixing)
        self._power = np.concatenate(powers)
        self.is_exponential, self.count = np.isnan(self._power), self._power.size
        k = self.count
        blocks = sp.bsr_array((self._mixing, np.arange(k), np.arange(k + 1)), (3 * k, 3 * k))
        G = blocks.tocsr() @ sp.hstack([-problem.A, problem.b[:, None]], format="csr")[self._rows]
        G.eliminate_zeros()
        self.u, self.v, self.w = G[0::3], G[1::3], G[2::3]
        _, v, w = self.sides(np.zeros(problem.q.size))
        step, offset = lattices_of(problem).of_rows(self.w[:, :-1])
        is_constant = abs(self.v[:, :-1]).sum(axis=1) == 0
        self._step, self._offset = np.where(is_constant, step / v, np.nan), (offset + w) / v
        self._slopes, self._intercepts = np.zeros((2, 1, k))  # by rounds; u >= 0 is the first

    @property
    def rounds(self) -> int:
        return len(self._slopes)

    def sides(self, x: Vector) -> tuple[Vector, Vector, Vector]:
        point = np.append(x, 1)
        return self.u @ point, self.v @ point, self.w @ point

    def f(self, p: Vector) -> Vector:
        return np.where(self.is_exponential, np.exp(p), abs(p) ** self._power)

    def tangent(self, p: Vector) -> tuple[Vector, Vector]:
        """Return its slope and its intercept."""
        of_power = np.sign(p) * self._power * abs(p) ** (self._power - 1)
        slope = np.where(self.is_exponential, np.exp(p), of_power)
        return slope, self.f(p) - p * slope

    def where_f_is(self, value: Vector, side: Vector) -> Vector:
        of_power = np.copysign(value ** (1 / self._power), side)
        return np.where(self.is_exponential, np.log(value), of_power)

    def of_multiplier(self, z: Vector) -> tuple[Vector, Vector]:
        """Return the p whose tangents imply the multiplier's cuts, and the price of each u."""
        of_u, _, of_w = np.linalg.solve(self._mixing.mT, z[self._rows].reshape(-1, 3, 1))[..., 0].T
        slope = -of_w / of_u
        of_power = np.sign(slope) * (abs(slope) / self._power) ** (1 / (self._power - 1))
        return np.where(self.is_exponential, np.log(slope), of_power), of_u

    def error(self, p: Vector) -> Vector:
        """Return how far the cuts so far are below f(p)."""
        return self.f(p) - (self._slopes * p + self._intercepts).max(axis=0)

    def add(self, p: Vector, chosen: Mask) -> None:
        if not chosen.any():
            return
        left = self._offset + self._step * np.floor((p - self._offset) / self._step)
        rise = (self.f(left + self._step) - self.f(left)) / self._step
        has_chord = self._step > LEAST_CHORD * abs(p)
        slope, intercept = np.where(has_chord, (rise, self.f(left) - rise * left), self.tangent(p))
        if (chosen := chosen & np.isfinite(slope + intercept)).any():
            self._slopes = np.vstack([self._slopes, np.where(chosen, slope, 0)])
            self._intercepts = np.vstack([self._intercepts, np.where(chosen, intercept, 0)])

    def cuts(self) -> sp.csr_array:
        """Return rows that are nonnegative at (x, 1), for every integer point x."""
        lines = np.nonzero((self._slopes != 0) | (self._intercepts != 0))
        a, c = sp.diags_array(self._slopes[lines]), sp.diags_array(self._intercepts[lines])
        u, v, w = (side[lines[1]] for side in (self.u, self.v, self.w))
        return sp.vstack([self.u, self.v, u - a @ w - c @ v], format="csr")
