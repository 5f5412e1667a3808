"""A generalised power cone becomes a balanced tree of three-dimensional ones.

The tree adds one variable and two rows for each factor, keeps every block of the Newton matrix
3 x 3, and gives each factor the vector kernels and a unit of its own in equilibration.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.power import GeneralizedPowerCone, PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import UNCHANGED, Change, Step
from cvxpy_nonsym.problem import Problem

ON_FACE = 1e-8  # of a tail to the largest factor
LIFTED = 10  # times the tail: the least to which presolve raises a multiplier there
LEAST_RATIO = 0.3  # of a tail to its bound, when a point is taken into the tree
SLACK_KEPT = 0.7  # the share of that ratio's logarithm that a level hands on


def grow_power_trees(problem: Problem) -> tuple[Problem, Step]:
    if not any(isinstance(cone, GeneralizedPowerCone) for cone in problem.cones):
        return problem, UNCHANGED
    m, n = problem.A.shape
    forest, row = _Forest(m), 0
    groups: dict[tuple[int, int], list[tuple[int, tuple[float, ...]]]] = {}
    for cone in problem.cones:
        if isinstance(cone, GeneralizedPowerCone):
            groups.setdefault((len(cone.alpha), cone.dim), []).append((row, cone.alpha))
        else:
            forest.add(cone, np.arange(row, row + cone.rows))
        row += cone.rows
    batches = []
    for (factors, dim), members in groups.items():
        rows = np.array([row for row, _ in members])[:, None] + np.arange(factors + dim)
        alpha = np.array([alpha for _, alpha in members])
        batches.append((rows[:, :factors], rows[:, factors:], alpha / alpha.sum(1, keepdims=True)))
        forest.grow(*batches[-1])

    sources, added = np.concatenate(forest.sources), forest.size - m
    P = problem.P
    lifted = Problem(
        np.r_[problem.q, np.zeros(added)],
        sp.block_diag([problem.A, -sp.eye_array(added)], format="csr")[sources],
        np.r_[problem.b, np.zeros(added)][sources],
        forest.cones,
        None if P is None else sp.block_diag([P, sp.csc_array((added, added))]),
        constant=problem.constant,
        maximize=problem.maximize,
    )
    place = np.empty(forest.size, np.intp)
    place[sources] = np.arange(sources.size)

    def undo(candidate: Candidate) -> Candidate:
        s, z = candidate.s[place[:m]], candidate.z[place[:m]]
        for factors, tails, alpha in batches:
            _pull_inside(s, factors, tails, alpha, 1.0)
            _pull_inside(z, factors, tails, alpha, alpha)
        return Candidate(candidate.x[:n], s, z, candidate.tau)

    def forward(solution: Candidate) -> Candidate:
        s, z = forest.with_means(solution.s, dual=False), forest.with_means(solution.z, dual=True)
        x = np.concatenate([solution.x, s[m:]])
        return Candidate(x, s[sources], forest.signs() * z[sources], solution.tau)

    def carry(q: Vector, b: Vector) -> tuple[Vector, Vector]:
        return np.concatenate([q, np.zeros(added)]), np.concatenate([b, np.zeros(added)])[sources]

    def changed(dual: Vector, primal: Vector) -> Change:
        return Change(*carry(dual, primal), lambda dx, dz: (dx[:n], dz[place[:m]]))

    return lifted, Step(undo, forward, carry, changed)


class _Level(NamedTuple):
    """Cones in which `mean` is at most left^share right^(1 - share), by their rows' sources."""

    left: Indices
    right: Indices
    mean: Indices
    share: Vector
    is_root: bool  # the means are the caller's tails, and not new variables


class _Forest:
    """The new cones, and each new row's source: an old row, or past those a new variable."""

    def __init__(self, rows: int) -> None:
        self.size = self._rows = rows
        self._levels: list[_Level] = []
        self.cones: list[Cone] = []
        self.sources: list[Indices] = []

    def add(self, cone: Cone, sources: Indices) -> None:
        self.cones.append(cone)
        self.sources.append(sources.ravel())

    def _variables(self, shape: tuple[int, ...]) -> Indices:
        first, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(first, self.size).reshape(shape)

    def grow(self, factors: Indices, tails: Indices, alpha: Vector) -> None:
        """One tree for each row of the arguments, a level at a time."""
        count, dim = tails.shape
        while factors.shape[1] > 1:
            paired = factors.shape[1] // 2 * 2
            is_root = factors.shape[1] == 2 and dim == 1
            means = tails if is_root else self._variables((count, paired // 2))
            weights = alpha[:, 0:paired:2] + alpha[:, 1:paired:2]
            shares = np.minimum(alpha[:, 0:paired:2] / weights, np.nextafter(1, 0))
            triples = np.stack([factors[:, 0:paired:2], factors[:, 1:paired:2], means], axis=2)
            self.add(PowerCone(shares), triples)
            left, right, mean = triples.reshape(-1, 3).T
            self._levels.append(_Level(left, right, mean, shares.ravel(), is_root))
            if is_root:
                return
            factors = np.hstack([means, factors[:, paired:]])
            alpha = np.hstack([weights, alpha[:, paired:]])
        self.add(SecondOrderCone(1 + dim, count), np.hstack([factors, tails]))

    def with_means(self, given: Vector, *, dual: bool) -> Vector:
        """Return the old rows' s or z, followed by its value at each new variable.

        That is the geometric mean of its factors, less a share of any slack at the tree's root.
        """
        values = np.concatenate([given, np.zeros(self.size - self._rows)])
        ratios = np.ones(self.size)
        for left, right, mean, share, is_root in self._levels:
            bound = abs(values[left]) ** share * abs(values[right]) ** (1 - share)
            if dual:
                bound /= share**share * (1 - share) ** (1 - share)
            if is_root:
                ratios[mean] = np.fmin(np.fmax(abs(values[mean]) / bound, LEAST_RATIO), 1)
            else:
                values[mean] = bound
        for level in reversed(self._levels):
            ratios[level.left] = ratios[level.right] = ratios[level.mean] ** SLACK_KEPT
        values[self._rows :] *= ratios[self._rows :]
        return values

    def signs(self) -> Vector:
        """Return the sign of each new row's multiplier, beside that of its source.

        A new variable is the last entry of one cone, and then a factor in the next. Its two
        multipliers cancel, and the factor's is positive.
        """
        sources = np.concatenate(self.sources)
        first_rows = np.unique(sources, return_index=True)[1]
        signs = np.ones(sources.size)
        signs[first_rows[self._rows :]] = -1
        return signs


def _pull_inside(
    vector: Vector, factors: Indices, tails: Indices, alpha: Vector, divisor: Vector | float
) -> None:
    """The tree's links hold only to the tolerance, which may leave a point just outside its cone.

    Raise the factors and shorten the tail by the least amount that mends this, to within a factor
    of two. The equations then carry the error, and they are checked. A point is left as it is if
    it is as near as presolve brings the multipliers of a face.
    """
    x, length = vector[factors], np.linalg.norm(vector[tails], axis=1, keepdims=True)

    def outside(shift: Vector) -> Mask:
        return np.prod(((x + shift) / divisor) ** alpha, axis=1, keepdims=True) < length - shift

    largest = x.max(axis=1, keepdims=True)
    is_on_face = (largest > LIFTED * length) & ~outside(ON_FACE * largest)
    needed = outside(0 * length) & ~is_on_face
    if needed.any():
        shift = np.where(needed, length, 0)
        for halvings in 32, 16, 8, 4, 2, 1:
            shift = np.where(outside(shift / 2**halvings), shift, shift / 2**halvings)
        vector[factors] = x + shift
        vector[tails] *= 1 - shift / np.where(needed, length, 1)
