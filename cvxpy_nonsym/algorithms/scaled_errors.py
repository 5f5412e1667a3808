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
PRODUCT_ALLOWANCE = 3  # times the objective's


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


def objective_errors(model: Model, iterate: Iterate, tolerances: Tolerances) -> dict[str, float]:
    """Return two bounds on the objective's error; the caller's coordinates may round it away.

    The first trusts each entry of x and z to be near its optimum. The second trusts only their
    largest entries, and so sees a variable that is wrongly at zero beside a vast one.
    """
    if not (model.P.entries or (max_abs(model.q) and max_abs(model.b))):
        return {}
    point, r, squared = iterate.point, iterate.residuals, iterate.point.tau**2
    rounding = ROUNDING * (r.xPx + dot(abs(model.q), abs(point.x)) * point.tau)
    first_order = max(r.objective_error() - rounding, 0) * abs(model.unit) / squared
    products = max(r.dual_max * r.x_max, r.primal_max * r.z_max) / squared / PRODUCT_ALLOWANCE
    callers_gap = tolerances.gap(abs(model.unit * r.upper + model.constant))
    own_gap = tolerances.gap(max(1, abs(r.upper)))
    return {
        "scaled objective": first_order / (tolerances.objective * callers_gap),
        "scaled products": products / (tolerances.objective * own_gap),
    }
