"""Rows that were taken for noise, though their variables are so large that they count."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.driver.restatements.protocol import Case
from cvxpy_nonsym.records import Status

MEANT = "some rows that look like noise may be meant"


def restore_faint_rows(case: Case) -> Outcome | None:
    first, faint = case.outcome, case.faint
    if not faint or first.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return None
    x, _, _, tau = first.candidate
    is_felt = faint.are_felt_at(x) if tau else np.full(faint.rows.size, x.any())
    if not first.is_near_optimal:  # x may just have run off
        is_felt &= ~faint.is_rounding
    if not (faint.is_noise & is_felt).any():
        return None
    literal, step = faint._replace(is_noise=faint.is_noise & ~is_felt).as_read()
    outcome = case.solve(literal, MEANT).mapped(step.undo)
    x, _, _, tau = outcome.candidate
    is_noise_after_all = tau and first.candidate.tau and not (faint.are_felt_at(x) & is_felt).any()
    return None if is_noise_after_all else case.checked(outcome)
