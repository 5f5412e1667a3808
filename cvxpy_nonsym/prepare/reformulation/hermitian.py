"""A Hermitian matrix X + iY comes as the real block [X -Y; Y X], whose dual is not unique.

CVXPY reads half of that dual, and is right only if it has the same form. The central path keeps
the form, but Newton's method is free to leave it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import placed
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.chordal.patterns import Mirror
from cvxpy_nonsym.prepare.step import UNCHANGED, Step, tidying
from cvxpy_nonsym.problem import Problem


def hermitian_duals(problem: Problem) -> Step:
    """Return a step that averages each such dual with its image, which changes no residual."""
    even = [(cone, rows) for cone, rows in placed(problem.cones) if _is_even_block(cone)]
    if not even:
        return UNCHANGED
    x = np.cos(np.arange(problem.q.size))
    sample = problem.b + Matrix.transpose_of(problem.A).transpose_times(x)
    found = [_mirrored(cone, rows, sample) for cone, rows in even if _may_be(cone, sample[rows])]
    if not found:
        return UNCHANGED
    rows, images, signs = (np.concatenate(part) for part in zip(*found, strict=True))
    if not rows.size:
        return UNCHANGED

    def undo(candidate: Candidate) -> Candidate:
        z = candidate.z.copy()
        z[rows] = (z[rows] + signs * z[images]) / 2
        return candidate._replace(z=z)

    return tidying(undo)


def _is_even_block(cone: Any) -> bool:
    return isinstance(cone, SemidefiniteCone) and cone.side % 2 == 0 and cone.count > 0


def _may_be(cone: Any, sample: Vector) -> bool:
    """Whether the two halves of some block start with the same entry, which is quick to see."""
    size, half = cone.rows // cone.count, cone.side // 2
    pairs = zip(
        sample[::size].tolist(), sample[half * (half + 3) // 2 :: size].tolist(), strict=True
    )
    return any(abs(first - image) <= ACCUMULATED * abs(first) for first, image in pairs)


def _mirrored(cone: Any, rows: slice, sample: Vector) -> tuple[Indices, Indices, Vector]:
    """Return the rows of the blocks in which the sample has the form, their images and signs."""
    own = np.arange(rows.start, rows.stop).reshape(cone.count, -1)
    (places, signs), blocks = Mirror.of_side(cone.side), sample[own]
    own = own[abs(blocks - signs * blocks[:, places]).max(1) <= ACCUMULATED * abs(blocks).max(1)]
    return own.ravel(), own[:, places].ravel(), np.tile(signs, len(own))
