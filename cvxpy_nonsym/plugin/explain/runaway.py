"""A ray of an unbounded model that moves only the variables that matter.

The solver's own ray lies in the middle of all the rays, so it moves whatever can move. The
shortest ray that gains as much does not, and a 1-norm in its length makes the zeros exact.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.plugin.explain.marked import MarkedModel
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.result import Result

ONE_NORM_WEIGHT = 1e-2  # against half the squared 2-norm, of a ray whose entries are near 1
# Shares of the largest entry that may be noise. A second solve must confirm that they can be 0.
NOISE_LEVELS = (1e-4, 1e-7)
# A 1-norm on more entries of a semidefinite block needs too large a dense factor. The
# first ray then has the least 2-norm.
MOST_MATRIX_ENTRIES = 1500


def short_ray(model: MarkedModel, solve: Callable[[Problem], Result]) -> Vector | None:
    """A conic x along which the objective falls for ever, if one can be found."""
    conic = model.conic
    rows, cones = model.rows(np.ones(model.remainder + 1, bool))
    A, q, b = conic.A[rows], conic.q, conic.b[rows]
    A = sp.diags_array(np.isfinite(b).astype(float)) @ A  # an infinite bound stops no ray
    P = sp.csc_array((0, q.size)) if conic.P is None else conic.P
    own = abs(model.values).sum(axis=0) > 0
    is_matrix = [isinstance(cone, SemidefiniteCone) for cone in cones]
    in_matrices = abs(A[np.repeat(is_matrix, [cone.rows for cone in cones])]).sum(axis=0) > 0

    def shortest(moving: Vector) -> Vector | None:
        """With q'x = -|q|, Px = 0 and -Ax in the cones."""
        select = sp.eye_array(q.size, format="csc")[:, np.flatnonzero(moving)]
        G = sp.vstack([sp.csr_array(q[None]), P, A]) @ select
        h = np.zeros(G.shape[0])
        h[0] = -np.abs(q).max()
        listed = [ZeroCone(1 + P.shape[0]), *cones]
        if moving[own & in_matrices].sum() > MOST_MATRIX_ENTRIES:
            values = model.values @ select
            result = solve(Problem(np.zeros(G.shape[1]), G, h, listed, values.T @ values))
        else:
            result = solve(_with_one_norm(G, h, listed, select[own]))
        return select @ result.x[: select.shape[1]] if result.status is Status.OPTIMAL else None

    ray = shortest(np.ones(q.size))
    if ray is None:
        result = solve(Problem(q, A, np.where(np.isfinite(b), b, 1), cones, conic.P))
        if not result.status.startswith("unbounded"):
            return None
        ray = result.x
    for level in NOISE_LEVELS:
        noise = own & (np.abs(ray) <= level * np.abs(ray[own]).max())
        if not ray[noise].any():
            break
        if (cleaner := shortest(1.0 - noise)) is not None:
            return cleaner
    return ray


def _with_one_norm(G: sp.sparray, h: Vector, cones: list[Cone], part: sp.sparray) -> Problem:
    """The least length of `part` x with h - Gx in the cones. Further variables t bound it."""
    t = sp.eye_array(part.shape[0])
    G = sp.block_array([[G, None], [part, -t], [-part, -t]])
    h = np.pad(h, (0, 2 * t.shape[0]))
    cost = np.repeat([0, ONE_NORM_WEIGHT], [part.shape[1], t.shape[0]])
    cones = [*cones, NonnegativeCone(2 * t.shape[0])]
    return Problem(cost, G, h, cones, sp.diags_array(np.sign(cost)))
