"""A semidefinite block of side 2 is a rotated second-order cone, whose kernels need no LAPACK."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.cones.second_order import SecondOrderBatch
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.reformulation.arrange import reordering
from cvxpy_nonsym.prepare.step import UNCHANGED, Step


def side_two_as_second_order(model: Model) -> tuple[Model, Step]:
    """The packed (a, b, c) is semidefinite when 2ac >= b^2, so two rows change places."""
    batches, swapped = [], None
    for batch, rows in model.cones.parts:
        if isinstance(batch, SemidefiniteBatch) and batch.side == 2:
            batch, swapped = SecondOrderBatch(np.full(batch.count, 3)), rows
        batches.append(batch)
    if swapped is None:
        return model, UNCHANGED
    order = np.arange(model.b.size)
    order[swapped][1::3] += 1
    order[swapped][2::3] -= 1
    cones = ConeProduct(model.cones.equalities, batches)
    model = model._replace(A=model.A.take_rows(order), b=model.b[order], cones=cones)
    return model, reordering(order)
