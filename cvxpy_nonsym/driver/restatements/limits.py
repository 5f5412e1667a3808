"""Limits such as 1e20 that stand for none, and masks such as exp(x - 1e20)."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.cones.cone import RowKind, placed
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.driver.restatements.protocol import Case
from cvxpy_nonsym.linalg.vectors import max_abs, spread
from cvxpy_nonsym.prepare.rows import without_rows
from cvxpy_nonsym.problem import Problem

VAST = "some limits are so far away that they may stand for none"
MASKED_EXPONENT = -100.0  # its exponential is nothing beside one
GAP = 1e6  # between such a limit and the next smaller entry of b


def drop_vast_limits(case: Case) -> Outcome | None:
    """Leave out the inequalities with a vast b, and the exponentials of a vast negative constant.

    That is not tried beside faint costs, which only those limits may stop. A ray does not count,
    since the point that it starts from may be beyond them.
    """
    problem = case.problem
    if not case.outcome.falls_short or _has_faint_costs(problem):
        return None
    b, is_mask = problem.b, _are_exponents(problem) & (problem.b < 0)
    is_limit = is_mask | ((problem._row_kinds == RowKind.INEQUALITY) & (b > 0))
    others = max(max_abs(b[~is_limit]), 1)
    sizes = np.sort(np.maximum(np.append(0, abs(b[is_limit])), others))
    below_gaps = sizes[:-1][sizes[1:] >= GAP * sizes[:-1]]
    if not below_gaps.size:
        return None
    is_vast = is_limit & (abs(b) > below_gaps[0])
    unlimited, step = without_rows(problem, np.flatnonzero(is_vast))
    unlimited.b[is_vast & is_mask] = MASKED_EXPONENT
    outcome = case.try_once(unlimited, VAST)
    if outcome.status.startswith("unbounded"):
        return None
    return case.checked(outcome.mapped(step.undo))


def _has_faint_costs(problem: Problem) -> bool:
    largest_curvature = 0 if problem.P is None else max_abs(problem.P.data)
    return spread(np.append(problem.q, largest_curvature)) > GAP


def _are_exponents(problem: Problem) -> Mask:
    marks = np.zeros(problem.b.size, bool)
    for cone, rows in placed(problem.cones):
        marks[rows][::3] = isinstance(cone, ExponentialCone)
    return marks
