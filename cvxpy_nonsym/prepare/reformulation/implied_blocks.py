"""Drop a semidefinite block that another cone implies, as an entropy's implies X >> 0.

Beside the block, X could not be eliminated with that cone, and each of its entries would be an
unknown of a dense system. The block's dual is zero.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import UNCHANGED, Step
from cvxpy_nonsym.problem import Problem


def drop_implied_blocks(problem: Problem) -> tuple[Problem, Step]:
    if not any(hasattr(cone, "semidefinite_images") for cone in problem.cones):
        return problem, UNCHANGED
    m, data = problem.b.size, sp.hstack([problem.A, problem.b[:, None]], format="csr")
    data.eliminate_zeros()
    ends = accumulate((cone.rows for cone in problem.cones), initial=0)
    placed = [np.arange(*pair) for pair in pairwise(ends)]
    images = defaultdict(list)
    for cone, rows in zip(problem.cones, placed, strict=True):
        for image in getattr(cone, "semidefinite_images", tuple)():
            own = image @ data[rows]
            images[_pattern(own)].append((rows, image, own.data))

    cones, kept = list(problem.cones), np.ones(m, bool)
    dropped: list[tuple[Indices, Indices, sp.csr_array]] = []
    for place, (cone, rows) in enumerate(zip(problem.cones, placed, strict=True)):
        if isinstance(cone, SemidefiniteCone) and cone.count:
            for block in rows.reshape(cone.count, -1):
                own = data[block]
                for source, image, values in images[_pattern(own)]:
                    if np.allclose(own.data, values, rtol=NOISE, atol=0):
                        dropped.append((block, source, image))
                        kept[block] = False
                        break
            cones[place] = replace(cone, count=int(kept[rows].sum()) * cone.count // cone.rows)
    if not dropped:
        return problem, UNCHANGED

    def undo(candidate: Candidate) -> Candidate:
        s, z = np.zeros((2, m))
        s[kept], z[kept] = candidate.s, candidate.z
        for block, source, image in dropped:
            s[block] = image @ s[source]
        return Candidate(candidate.x, s, z, candidate.tau)

    return replace(problem, A=problem.A[kept], b=problem.b[kept], cones=tuple(cones)), Step(undo)


def _pattern(matrix: sp.csr_array) -> tuple[bytes, ...]:
    """Sorts the matrix's entries."""
    matrix.sort_indices()
    return tuple(indices.astype(np.int64).tobytes() for indices in (matrix.indptr, matrix.indices))
