"""Which integer to branch on: reliability branching (Achterberg, Koch and Martin, 2005)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.integers.tree import Node

RELIABLE = 1  # trials of an integer, after which its pseudocosts stand in for one
LOOKAHEAD = 4  # candidates in a row that may fail to improve on the best
FRACTIONAL = 0.005  # nearer than this to a whole number, an interior point may only be on its way
LEAST_GAIN = 1e-3  # of the mean, so that a product of gains does not vanish with one of them

# Solves the children of a node, in which integer j is at most a number, and is above it.
Split = Callable[[Node, int, float], tuple[Node, Node]]


class Pseudocosts:
    """For each integer, the mean rise of the relaxation per unit that it was moved down, or up."""

    def __init__(self, count: int) -> None:
        self._gains, self._distances = np.zeros((2, 2, count))
        self.trials = np.zeros(count)

    def record(self, j: int, distances: Vector, gains: Vector) -> None:
        known = np.isfinite(gains)
        self._gains[known, j] += gains[known]
        self._distances[known, j] += np.maximum(distances[known], FRACTIONAL)
        self.trials[j] += 1

    def means(self) -> tuple[Vector, float]:
        """Return them and their own mean, which stands for those that are not known."""
        known = self._distances > 0
        means = self._gains / np.where(known, self._distances, 1)
        overall = means.sum() / max(np.count_nonzero(known), 1) or 1.0
        return np.where(known, means, overall), overall


def branch(
    node: Node, y: Vector, costs: Pseudocosts, split: Split, cutoff: float
) -> tuple[Node, Node]:
    """Return the children whose two gains have the largest product, as tried or as estimated."""
    lower, upper = node.bounds
    at = np.minimum(np.maximum(np.floor(y), lower), upper - 1)
    down = np.minimum(np.maximum(y - at, 0), 1)
    distances = np.array([down, 1 - down])
    fraction = np.where(lower < upper, distances.min(axis=0), -1)
    candidates = np.flatnonzero(fraction >= min(FRACTIONAL, fraction.max()))
    means, overall = costs.means()
    least = LEAST_GAIN * overall
    estimates = (np.maximum(means[:, candidates], least) * distances[:, candidates]).prod(axis=0)

    def tried(j: int) -> tuple[float, tuple[Node, Node]]:
        children = split(node, j, at[j])
        gains = np.maximum(np.minimum([child.value for child in children], cutoff) - node.value, 0)
        costs.record(j, distances[:, j], gains)
        return np.maximum(gains, least / 2).prod(), children

    best, chosen, children, failures = -1.0, 0, None, 0
    for k in np.argsort(-estimates, kind="stable"):
        j, score, trial = candidates[k], estimates[k], None
        if costs.trials[j] < RELIABLE:
            score, trial = tried(j)
            if max(trial[0].bound, trial[1].bound) >= cutoff:
                return trial
        if not score <= best:
            best, chosen, children, failures = score, j, trial, 0
        elif (failures := failures + 1) == LOOKAHEAD:
            break
    return children or tried(chosen)[1]
