"""A relaxation of the constraints that leaves out the cones which a certificate is leaving out.

As the last multiplier w of an exponential cone vanishes, its first must too, but does so only like
1 / log w; on a power cone, like a small power of w. No iteration gets there, so the cone is replaced
by the signs of its sides. A certificate for the relaxation is one for the model.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.exponential import ExponentialBatch
from cvxpy_nonsym.cones.nonnegative import NonnegativeBatch
from cvxpy_nonsym.cones.power import PowerBatch
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.undo import Undo

VANISHING = 1e-6  # of the largest multiplier, in units where the data are of size one


def without_vanishing_cones(model: Model, z: Vector) -> tuple[Model, Undo] | None:
    """None if no cone's multiplier is vanishing. The objective is left out."""
    kept, signs = [np.arange(model.cones.equalities)], []
    batches: list[Batch] = []
    for batch, own in model.cones.parts:
        rows = np.arange(own.start, own.stop)
        if isinstance(batch, ExponentialBatch | PowerBatch):
            triples, is_power = rows.reshape(-1, 3), isinstance(batch, PowerBatch)
            sides = triples[:, :2] if is_power else triples[:, 1:]
            stays = z[sides if is_power else sides[:, 1:]].min(axis=1) > VANISHING * max_abs(z)
            signs.append(sides[~stays].ravel())
            rows, batch = triples[stays].ravel(), batch.only(stays)
        kept.append(rows)
        batches += [batch] * bool(rows.size)
    if not (count := sum(map(len, signs))):
        return None
    order, n = np.concatenate(kept + signs), model.q.size
    cones = ConeProduct(model.cones.equalities, [*batches, NonnegativeBatch(count)])

    def undo(candidate: Candidate) -> Candidate:
        s, z = np.zeros((2, model.b.size))
        s[order], z[order] = candidate.s, candidate.z
        return Candidate(candidate.x, s, z, candidate.tau)

    A, b = model.A.take_rows(order), model.b[order]
    return Model(Matrix.zeros(n, n), np.zeros(n), A, b, cones), undo
