"""Tell an optimum from an objective that grows like a logarithm: without limit, but along no ray.

Such a term keeps the gap above its own weight, however small that is beside the rest.
"""

from __future__ import annotations

import math

from cvxpy_nonsym.algorithms._embedding import least_weight
from cvxpy_nonsym.algorithms.embedding import Iterate
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.settings import Tolerances

# The gap should fall below this share of the least weight, or else of its tolerance.
WEIGHT_SHARE, FINEST_GAP = 0.02, 1e-3

NEAR = 1e-5  # for the residuals and the gap
# The point has run off if tau has fallen by the first since all three were near, or to the second
# with the residuals near and no certificate in sight.
LATE_FALL, CREEPING_TAU = 0.01, 1e-6


class Divergence:
    """Watches one run."""

    def __init__(self, model: Model) -> None:
        self._model, self._tau_when_near, self._has_crept = model, 0.0, False
        self.has_run_off = False
        # Of the terms like log(x) and sqrt(x): a cone bounds one variable, which has a cost.
        weights = [
            least_weight(model.A, model.b, model.q, rows.start, batch.count, batch.bounded_row)
            for batch, rows in model.cones.parts
            if batch.bounded_row is not None
        ]
        self._least_weight = min(weights, default=math.inf)

    def watch(self, iterate: Iterate) -> None:
        r, tau = iterate.residuals, iterate.point.tau
        if r.primal_error < NEAR and r.dual_error < NEAR:
            if r.gap_error < NEAR:
                self._tau_when_near = self._tau_when_near or tau
            elif iterate.point.kappa < tau < CREEPING_TAU:
                self._has_crept = True
        self.has_run_off = self._has_crept or tau < LATE_FALL * self._tau_when_near

    def open_gap(self, iterate: Iterate, tolerances: Tolerances) -> float:
        """Above 1 while the gap could hide a term that grows without limit."""
        r = iterate.residuals
        gap = max(r.sz / iterate.point.tau**2, abs(r.upper - r.lower))
        size, unit = abs(r.upper), abs(self._model.unit)
        allowed = min(tolerances.gap(max(1, size)), tolerances.gap(size * unit) / unit)
        return gap / max(WEIGHT_SHARE * self._least_weight, FINEST_GAP * allowed)
