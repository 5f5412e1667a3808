"""A variable under a root or an entropy that the linear rows force to zero.

No point is then strictly feasible, the multipliers run off, and a root makes much of the least
error. A linear program finds the combination of rows that shows it: one step of facial reduction.
With that side of the cone stated as zero, presolve does the rest.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.driver.restatements.protocol import Case
from cvxpy_nonsym.driver.restatements.tight import (
    least_multiple,
    sides_of,
    solved_tight,
    with_multipliers_added,
)
from cvxpy_nonsym.linalg.rounding import NEAR_UNDERFLOW
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status

SOUGHT = "the linear rows may force some variables to zero"
FOUND = "the linear rows force some variables to zero"
LEAST_WEIGHT = 1e-6  # of the largest, for a side that the combination holds at zero


def fix_forced_zeros(case: Case) -> Outcome | None:
    problem, first = case.problem, case.outcome
    if first.is_final or not first.candidate.tau:
        return None
    sides, kinds = sides_of(case), problem._row_kinds
    is_equality = (kinds == RowKind.EQUALITY) & case.rows_that_count()
    forms = sp.vstack([sides, sp.eye_array(kinds.size, format="csr")[is_equality]], format="csr")
    has_variables = np.diff((sides @ problem.A).indptr) > 0
    is_curved = has_variables & (abs(sides) @ (kinds == RowKind.CURVED) > 0)
    if not is_curved.any() or (weights := _combination(case, forms, is_curved)) is None:
        return None
    own = weights[: is_curved.size]
    is_zero = is_curved & (own > LEAST_WEIGHT * own[is_curved].max())
    outcome, multipliers = solved_tight(case, problem, sides[is_zero], FOUND)
    y = least_multiple(own[is_zero], multipliers) * (weights @ forms)
    return case.checked(with_multipliers_added(outcome, y))


def _combination(case: Case, forms: sp.csr_array, is_curved: Mask) -> Vector | None:
    """Return weights under which the forms of b - Ax add up to zero for every x, if there are any.

    The first forms are the sides, whose weights are not negative, and add up to one on the curved.
    """
    count, signed = forms.shape[0], is_curved.size
    data = (forms @ sp.hstack([case.problem.A, case.problem.b[:, None]])).T
    lengths = np.maximum(abs(data).sum(axis=1), NEAR_UNDERFLOW)
    data = sp.diags_array(1 / lengths) @ data  # or a variable in small units would pass for noise
    total = np.pad(is_curved, (0, count - signed))[None].astype(float)
    A = sp.vstack([data, total, -sp.eye_array(signed, count)])
    b = np.zeros(A.shape[0])
    b[data.shape[0]] = 1
    cones = ZeroCone(data.shape[0] + 1), NonnegativeCone(signed)
    found = case.try_once(Problem(np.zeros(count), A, b, cones), SOUGHT)
    if found.status is not Status.OPTIMAL:
        return None
    return np.append(found.candidate.s[-signed:], found.candidate.x[signed:])
