"""The errors of an iterate's claims on the equilibrated model, in units of the tolerances."""

from __future__ import annotations

from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.algorithms.embedding import Iterate
from cvxpy_nonsym.linalg.rounding import ROUNDING
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Model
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


def objective_error(model: Model, iterate: Iterate, tolerances: Tolerances) -> float:
    """Return the first-order bound on it again, since the caller's coordinates may round it away.

    They do where the two sides of a rotated cone differ by many orders of magnitude.
    """
    if not (model.P.entries or (max_abs(model.q) and max_abs(model.b))):
        return 0.0
    point, r = iterate.point, iterate.residuals
    rounding = ROUNDING * (r.xPx + dot(abs(model.q), abs(point.x)) * point.tau)
    error = max(r.objective_error() - rounding, 0) * abs(model.unit) / point.tau**2
    gap = tolerances.gap(abs(model.unit * r.upper + model.constant))
    return error / (tolerances.objective * gap)
