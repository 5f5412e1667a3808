"""Ways to find good integer points early: rounding, and diving."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.integers.bounding import NEARLY_WHOLE, Relaxed
from cvxpy_nonsym.integers.domain import Box, Domain
from cvxpy_nonsym.integers.incumbent import Incumbent

NEARLY_UP = 0.3  # a dive rounds up at once the integers that are this near
DIVE_SHARE = 0.25  # but at most this share of the fractional ones
LONGEST_DIVE = 50  # once there is a point; in a long knapsack, each step only finds the next item

Relax = Callable[[Box, Relaxed | None], Relaxed]


class Heuristics:
    """Each begins at a node's box and its solution, and offers what it finds to the incumbent."""

    def __init__(self, domain: Domain, relax: Relax, incumbent: Incumbent) -> None:
        self._domain, self._relax, self._incumbent = domain, relax, incumbent
        self._integer = domain.integer

    def round(self, box: Box, relaxed: Relaxed, y: Vector) -> None:
        """Round to the nearest, the surest first. Then round up, for as long as the rows allow.

        The second suits a switch, which a relaxation opens only as far as it must.
        """
        nearest, up = y.round(), np.ceil(y - NEARLY_WHOLE)
        for values, doubts in (nearest, abs(y - nearest)), (up, np.where(up > 0, up - y, np.inf)):
            order = np.argsort(doubts, kind="stable")
            if rounded := self._domain.fixed(box, self._integer[order], values[order]):
                self._propose(rounded, relaxed)
            if (nearest == up).all():
                break

    def dive(self, box: Box, relaxed: Relaxed) -> None:
        """Round a few integers up and solve again, until all are whole or the cutoff is passed."""
        for step in count():
            y, has_point = relaxed.y, self._incumbent.cutoff < math.inf
            if y is None or (has_point and step == LONGEST_DIVE):
                break
            lower, upper = box.of(self._integer)
            fractional = np.flatnonzero((abs(y - y.round()) >= NEARLY_WHOLE) & (lower < upper))
            if not fractional.size:
                return self.round(box, relaxed, y)
            up = np.ceil(y[fractional])
            order = np.argsort(distances := up - y[fractional], kind="stable")
            many = min(int((distances < NEARLY_UP).sum()), int(DIVE_SHARE * order.size))
            steps = [(order[:1], up), (order[:1], up - 1)]
            for chosen, values in [(order[:many], up), *steps] if many > 1 else steps:
                smaller = self._domain.fixed(box, self._integer[fractional[chosen]], values[chosen])
                if (
                    smaller
                    and (next_ := self._relax(smaller, relaxed)).bound < self._incumbent.cutoff
                ):
                    box, relaxed = smaller, next_
                    break
            else:
                return None
        return None

    def _propose(self, point: Box, near: Relaxed) -> None:
        """A relaxation tells at a fraction of the cost whether the point is worth a full solve."""
        y, incumbent = point.lower[self._integer], self._incumbent
        if not incumbent.has_tried(y) and self._relax(point, near).bound < incumbent.cutoff:
            incumbent.offer(y)
