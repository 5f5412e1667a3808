"""A generalised power cone becomes a balanced tree of three-dimensional ones.

The tree adds one variable and two rows for each factor, keeps every block of the Newton matrix
3 x 3, and gives each factor the vector kernels and a unit of its own in equilibration.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.power import GeneralizedPowerCone, PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import UNCHANGED, Response, Step
from cvxpy_nonsym.problem import Problem

ON_FACE = 1e-8  # of a tail to the largest factor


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

    def carry(q: Vector, b: Vector) -> tuple[Vector, Vector]:
        return np.concatenate([q, np.zeros(added)]), np.concatenate([b, np.zeros(added)])[sources]

    def around(inner: Response) -> Response:
        def response(dual: Vector, primal: Vector) -> tuple[Vector, Vector]:
            dx, dz = inner(*carry(dual, primal))
            return dx[:n], dz[place[:m]]

        return response

    return lifted, Step(undo, carry, around)


class _Forest:
    """The new cones, and each new row's source: an old row, or past those a new variable."""

    def __init__(self, rows: int) -> None:
        self.size = rows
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
            if is_root:
                return
            factors = np.hstack([means, factors[:, paired:]])
            alpha = np.hstack([weights, alpha[:, paired:]])
        self.add(SecondOrderCone(1 + dim, count), np.hstack([factors, tails]))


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

    needed = outside(0 * length) & (length > ON_FACE * x.max(axis=1, keepdims=True))
    if needed.any():
        shift = np.where(needed, length, 0)
        for halvings in 32, 16, 8, 4, 2, 1:
            shift = np.where(outside(shift / 2**halvings), shift, shift / 2**halvings)
        vector[factors] = x + shift
        vector[tails] *= 1 - shift / np.where(needed, length, 1)
