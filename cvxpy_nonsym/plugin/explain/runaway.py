"""A ray of an unbounded model that moves only the variables that matter.

The solver's own ray lies in the middle of all the rays, so it moves whatever can move. The
shortest ray that gains as much does not, and a 1-norm in its length makes the zeros exact.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.plugin.explain.marked import MarkedModel
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.result import Result, Status

ONE_NORM_WEIGHT = 1e-2  # against half the squared 2-norm, of a ray whose entries are near 1
# Shares of the largest entry that may be noise. A second solve must confirm that they can be 0.
NOISE_LEVELS = (1e-4, 1e-7)


def short_ray(model: MarkedModel, solve: Callable[[Problem], Result]) -> Vector | None:
    """A conic x along which the objective falls for ever, if one can be found."""
    conic = model.conic
    rows, cones = model.rows(np.ones(model.remainder + 1, bool))
    A, q, b = conic.A[rows], conic.q, conic.b[rows]
    A = sp.diags_array(np.isfinite(b).astype(float)) @ A  # an infinite bound stops no ray
    P = sp.csc_array((0, q.size)) if conic.P is None else conic.P
    own = abs(model.values).sum(axis=0) > 0

    def shortest(moving: Vector) -> Vector | None:
        """With q'x = -|q|, Px = 0 and -Ax in the cones; t bounds the user's part of x."""
        select = sp.eye_array(q.size, format="csc")[:, np.flatnonzero(moving)]
        part, t = select[own], sp.eye_array(np.count_nonzero(own))
        blocks = [[sp.csr_array(q[None]) @ select, None], [P @ select, None], [A @ select, None]]
        G = sp.block_array([*blocks, [part, -t], [-part, -t]])
        h = np.zeros(G.shape[0])
        h[0] = -np.abs(q).max()
        cost = np.repeat([0, ONE_NORM_WEIGHT], [select.shape[1], t.shape[0]])
        listed = [ZeroCone(1 + P.shape[0]), *cones, NonnegativeCone(2 * t.shape[0])]
        result = solve(Problem(cost, G, h, listed, sp.diags_array(np.sign(cost))))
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
