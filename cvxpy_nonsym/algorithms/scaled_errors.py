"""The errors of an iterate's claims on the equilibrated model, in units of the tolerances."""

from __future__ import annotations

from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.algorithms.embedding import Iterate
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Tolerances

GAP_ALLOWANCE = 10  # the check on the caller's data has the last word on the objective


def scaled_errors(iterate: Iterate, tolerances: Tolerances) -> dict[Status, Errors]:
    """Return those of each claim that the iterate could support."""
    point, r = iterate.point, iterate.residuals
    primal, dual = r.primal_error / tolerances.feas, r.dual_error / tolerances.feas
    gap = r.gap_error / tolerances.gap(1)
    named = {"scaled primal": primal, "scaled dual": dual, "scaled gap": gap / GAP_ALLOWANCE}
    errors = {Status.OPTIMAL: Errors(named, gap)}
    if point.kappa > point.tau:
        for status, residual, margin in (
            (Status.INFEASIBLE, r.Atz_max, -r.bz),
            (Status.UNBOUNDED, max(r.Ax_plus_s_max, r.Px_max), -r.qx),
        ):
            if margin > 0:
                errors[status] = Errors({"residual": residual / margin / tolerances.infeas_rel})
    return errors
