"""Where cuts are put: around the root's solution, and wherever the master has been misled.

A cut's worth is what it could add to the objective, which is the price of u, times v, times the
error of the cuts so far. Those worth too little are left out, since each slows the master.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.outer.tangents import Tangents
from cvxpy_nonsym.model import Candidate

# Around the root, a cut must be worth these shares of the root's gap for each cone, and of the
# cost of moving that far.
OF_GAP, OF_MOVE = 0.12, 0.4
DISTANCES = 2 ** (np.arange(-16, 24) / 2)  # from the root's p, in units of its size
LEAST_SIZE = 1e-2  # of a power's p
OF_CERTIFICATE = 1e-3  # a cone with a smaller share of the largest miss plays no part in it
VIOLATED = 1e-6  # of u


class Placement:
    """A cut is never added for less than `least`."""

    def __init__(self, tangents: Tangents, root: Candidate, least: float) -> None:
        self._tangents, self._root, self._least = tangents, root, least / max(tangents.count, 1)
        self._centre, self._prices = tangents.of_multiplier(root.z)

    def around_root(self, box: Box, gap: float) -> None:
        """Go outwards in ever longer strides, until the move alone would cost the whole gap."""
        tangents = self._tangents
        _, v, w = tangents.sides(self._root.x)
        with_one = Box(np.append(box.lower, 1), np.append(box.upper, 1))
        most_v = with_one.image(tangents.v).upper
        ends = np.array(with_one.image(tangents.w)) / np.where(most_v < np.inf, most_v, v)
        centre = np.clip(np.where(np.isfinite(self._centre), self._centre, w / v), *ends)
        weight = self._prices * np.where(most_v <= 1, most_v, v)  # as if each switch were on
        least = max(OF_GAP * gap / tangents.count, self._least)
        size = np.where(tangents.is_exponential, 1, np.maximum(abs(centre), LEAST_SIZE))
        slope, intercept = tangents.tangent(centre)
        tangents.add(centre, np.isfinite(centre))
        for direction in size, -size:
            is_in_reach = np.isfinite(centre)
            for distance in DISTANCES:
                p = np.clip(centre + distance * direction, *ends)
                cost = weight * (tangents.f(p) - slope * p - intercept)
                is_needed = weight * tangents.error(p) > np.maximum(least, OF_MOVE * cost)
                tangents.add(p, is_in_reach & is_needed)
                is_in_reach &= cost < gap

    def at_solution(self, x: Vector, solution: Candidate) -> None:
        """Cut at the solution with the integers of the master's x, and at x itself."""
        tangents, least = self._tangents, self._least
        (u, v, w), (p, prices) = tangents.sides(x), tangents.of_multiplier(solution.z)
        weight = prices * np.maximum(tangents.sides(solution.x)[1], v)
        tangents.add(p, weight * tangents.error(p) > least)
        weight, p = np.maximum(prices, self._prices) * v, w / v
        tangents.add(p, weight * np.minimum(tangents.f(p) - u / v, tangents.error(p)) > least)

    def at_infeasible(self, x: Vector, certificate: Candidate | None) -> None:
        """Cut off the master's x, whose integers allow no solution."""
        tangents = self._tangents
        u, v, w = tangents.sides(x)

        def miss(p: Vector) -> Vector:
            slope, intercept = tangents.tangent(p)
            return np.nan_to_num(slope * w + intercept * v - u)

        if certificate:
            p, prices = tangents.of_multiplier(certificate.z)
            misses = prices * miss(p)
            is_new = tangents.error(p) > VIOLATED * tangents.f(p)
            tangents.add(p, is_new & (misses > OF_CERTIFICATE * misses.max(initial=0)))
        by_w, by_u = w / v, tangents.where_f_is(u / v, w)  # any p between them separates
        p = np.where(np.isfinite(by_u), (by_w + by_u) / 2, by_w)
        is_new = tangents.error(p) > VIOLATED * tangents.f(p)
        tangents.add(p, is_new & (miss(p) > VIOLATED * abs(u)))
