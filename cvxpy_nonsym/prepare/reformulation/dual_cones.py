"""The dual of a built-in cone becomes a built-in cone, and so shares its kernels and presolve."""

from __future__ import annotations

from itertools import groupby

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.cones.dual import DualCone, as_image
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import UNCHANGED, Step
from cvxpy_nonsym.problem import Cone, Problem


def has_dual_cones(problem: Problem) -> bool:
    return any(isinstance(cone, DualCone) for cone in problem.cones)


def image_of(problem: Problem) -> tuple[Problem, sp.csr_array, sp.csr_array]:
    """The problem on built-in cones, and the maps of s there and back.

    The rows of the zero cone's dual say nothing, and are left out.
    """
    cones: list[Cone] = []
    forths, backs = [], []
    for cone, run in groupby(problem.cones):
        image, copies = as_image(cone), sp.eye_array(len(list(run)))
        cones += [image.cone] * copies.shape[0]
        forths.append(sp.kron(copies, image.forth, "coo"))
        backs.append(sp.kron(copies, image.back, "coo"))
    forth, back = (sp.csr_array(sp.block_diag(maps)) for maps in (forths, backs))
    mapped = Problem(
        problem.q,
        forth @ problem.A,
        forth @ problem.b,
        cones,
        problem.P,
        constant=problem.constant,
        maximize=problem.maximize,
    )
    return mapped, forth, back


def map_dual_cones(problem: Problem) -> tuple[Problem, Step]:
    if not has_dual_cones(problem):
        return problem, UNCHANGED
    mapped, forth, back = image_of(problem)
    free = np.diff(back.indptr) == 0

    def undo(candidate: Candidate) -> Candidate:
        x, s, z, tau = candidate
        return Candidate(
            x, np.where(free, tau * problem.b - problem.A @ x, back @ s), z @ forth, tau
        )

    return mapped, Step(undo, None if free.any() else lambda q, b: (q, forth @ b))
