"""Linear rows in place of the cones in which a certificate is nearing a face.

As the last entry w of an exponential cone or its dual vanishes, another must too, but does so only
like 1 / log w; on a power cone, like a small power of w. No iteration gets there. On the face
the cone is linear, and a certificate found there is one for the model.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.nonnegative import NonnegativeBatch
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.step import Step

# An entry is vanishing if its share of the largest has fallen by the first, or is below the second.
VANISHING_FALL, VANISHED = 0.1, 1e-10


def on_faces(model: Model, earlier: Point, last: Point, side: str) -> tuple[Model, Step] | None:
    """The model for a ray ("primal") or for a z ("dual"); None if no cone is nearing a face."""
    (before, v), n = (p.s if side == "primal" else p.z for p in (earlier, last)), model.q.size
    lasts = v / max_abs(v) > np.maximum(VANISHING_FALL * before / max_abs(before), VANISHED)
    signs, curved = np.full(v.size, np.nan), []
    signs[: model.cones.equalities] = 0
    batches: list[Batch] = []
    for batch, own in model.cones.parts:
        rows = np.arange(own.start, own.stop)
        if batch.face:
            triples = rows.reshape(-1, 3)
            stays = np.asarray(lasts[triples[:, batch.face.sides]].all(axis=1))
            signs[triples[~stays]] = getattr(batch.face, side)
            rows, batch = triples[stays].ravel(), batch.only(stays)
        curved.append(rows)
        batches += [batch] * bool(rows.size)
    zero, signed = (signs == 0).nonzero()[0], (abs(signs) == 1).nonzero()[0]
    if not signed.size:
        return None
    order = np.concatenate([zero, *curved, signed])
    flips = np.where(signs[order] < 0, -1.0, 1.0)
    A = model.A.take_rows(order).scaled(flips, np.ones(n))
    cones = ConeProduct(zero.size, [*batches, NonnegativeBatch(signed.size)])

    def undo(candidate: Candidate) -> Candidate:
        s, z = np.zeros((2, v.size))
        s[order], z[order] = flips * candidate.s, flips * candidate.z
        return Candidate(candidate.x, s, z, candidate.tau)

    if side == "primal":
        return Model(model.P, model.q, A, np.zeros(order.size), cones), Step(undo)
    return Model(Matrix.zeros(n, n), np.zeros(n), A, model.b[order], cones), Step(undo)
