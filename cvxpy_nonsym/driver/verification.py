"""The check of a claimed answer on the caller's own data. docs/statuses.md has the formulas.

s and z lie in their cones by construction, so what is left to check is the equations.
"""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms.outcome import Errors
from cvxpy_nonsym.algorithms.termination import ENTRYWISE_ALLOWANCE
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.power import PowerCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.driver._accuracy import Accuracy
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import dot, max_abs, scaled
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.arrange import transpose_of
from cvxpy_nonsym.problem import Cone, Problem
from cvxpy_nonsym.settings import Tolerances

# In tolerances. The objective's error is a sum of three bounds, each of them pessimistic.
REQUIRED_OBJECTIVE, DESIRED_OBJECTIVE = 30, 10
DESIRED_SUMS = 10  # against Ax and A'z, which rounding can put out of reach
DESIRED_GAP = 3
DEAREST_ROUNDING = 100  # what the last bit of x may cost, as under a large penalty or constant
# Large terms may be only an offset, so a row should hold to this many tolerances in the
# caller's units, or to this many of its terms.
DESIRED_VIOLATION, OFFSET_SHARE = 100, 1e-4
REQUIRED_OFFSET = 100  # times those
SMALLEST_UNIT = 1e-3
ZERO = 1e-13  # an objective below this share of its terms is zero, as nearly as can be told
EPSILON = 2.0**-53
ROUNDING = 1e-14  # a sum below this share of its terms has no reliable sign
FAILED = Errors(math.inf, math.inf)


class Verifier:
    """`offset` is a part of the objective that the problem leaves out, as CVXPY's does."""

    def __init__(self, problem: Problem, offset: float = 0.0) -> None:
        P, n = problem.P, problem.q.size
        sign = -1.0 if problem.maximize else 1.0
        self._q, self._b = scaled(sign, problem.q), problem.b
        self._cones = problem.cones
        self._constant = sign * (problem.constant + offset)
        self._At = transpose_of(problem.A)
        self._P = Matrix.zeros(n, n) if P is None else Matrix(P.indptr, P.indices, sign * P.data, n)
        self._kinds, row = np.zeros(problem.b.size, np.int8), 0
        for cone in problem.cones:
            first, row = row, row + cone.rows
            if isinstance(cone, ZeroCone | NonnegativeCone):
                self._kinds[first:row] = 1 if isinstance(cone, ZeroCone) else 2

    def errors(
        self, candidate: Candidate, tolerances: Tolerances, inner_error: float = 0.0
    ) -> Errors:
        """`inner_error` is the objective's error by the model, where less is lost to rounding."""
        if candidate.tau:
            return self._optimality(candidate, tolerances, inner_error)
        measure = self._infeasibility if candidate.z.any() else self._descent
        error = measure(candidate, tolerances.infeas_abs) / tolerances.infeas_rel
        return Errors(error, error) if error >= 0 else FAILED  # NaN fails

    def _optimality(
        self, candidate: Candidate, tolerances: Tolerances, inner_error: float
    ) -> Errors:
        data, floor = (self._At, self._P, self._q, self._b), DESIRED_VIOLATION / OFFSET_SHARE
        a = Accuracy(*data, self._kinds, *candidate[:3], floor)
        upper, lower = a.xPx / 2 + a.qx, -a.xPx / 2 - a.bz
        gap, objective_terms = abs(upper - lower), a.xPx_terms + a.qx_terms
        if not math.isfinite(gap + a.sz + a.xd + a.zr + a.against_terms):
            return FAILED
        # The sums below cannot be formed more exactly, nor can any x give its objective so.
        rounding = 10 * EPSILON * (objective_terms + a.bz_terms + a.zAx_terms)
        objective_error = max(
            abs(a.sz + a.xd) + a.zr - rounding, inner_error - 10 * EPSILON * objective_terms
        )
        size = min(abs(upper), abs(upper + self._constant))
        allowed = tolerances.gap(size)
        # In small units the absolute tolerance alone would leave few digits.
        unit = min(max(objective_terms, a.bz_terms, SMALLEST_UNIT), 1)
        wanted = max(unit * allowed, tolerances.gap_rel * size)
        is_zero = size < ZERO * objective_terms
        last_bit = 0 if is_zero else EPSILON * max(a.dearest_inequality, objective_terms)
        required = max(
            a.against_terms / tolerances.feas,
            (gap - rounding) / tolerances.gap(a.xPx + min(a.qx_terms, a.bz_terms)),
            objective_error / (REQUIRED_OBJECTIVE * allowed),
            a.against_offset / (REQUIRED_OFFSET * OFFSET_SHARE * tolerances.offset),
            last_bit / (DEAREST_ROUNDING * allowed),
        )
        desired = max(
            required,
            max(a.against_sums, a.row_by_row) / (DESIRED_SUMS * tolerances.feas),
            a.against_offset / (OFFSET_SHARE * tolerances.offset),
            gap / (DESIRED_GAP * tolerances.gap(min(abs(upper), abs(lower)))),
            objective_error / (DESIRED_OBJECTIVE * wanted),
        )
        return Errors(required, desired)

    def _infeasibility(self, candidate: Candidate, least_margin: float) -> float:
        """A'z = 0 and b'z < 0."""
        z = candidate.z
        margin = -dot(self._b, z)
        if not margin > max(ROUNDING * dot(abs(self._b), abs(z)), least_margin * max_abs(z)):
            return math.inf
        residual, terms = self._At.times(z), self._At.absolute_products(z, candidate.x)[0]
        by_cones = self._At.absolute_products(_cone_sizes(self._cones, z), candidate.x)[0]
        entrywise = max_abs(residual / np.where(by_cones > 0, by_cones, 1)) / ENTRYWISE_ALLOWANCE
        return max(max_abs(residual) / max(max_abs(terms), margin), entrywise)

    def _descent(self, candidate: Candidate, least_margin: float) -> float:
        """Ax + s = 0, Px = 0 and q'x < 0."""
        x = candidate.x
        margin = -dot(self._q, x)
        if not margin > max(ROUNDING * dot(abs(self._q), abs(x)), least_margin * max_abs(x)):
            return math.inf
        terms = self._At.absolute_products(candidate.z, x)[1]
        error = max_abs(self._At.transpose_times(x) + candidate.s) / max(max_abs(terms), margin)
        terms = self._P.absolute_products(x, x)[0]
        return error + max_abs(self._P.times(x)) / max(max_abs(terms), margin)


def _cone_sizes(cones: tuple[Cone, ...], z: Vector) -> Vector:
    """In each row, the largest entry of z in that row's cone."""
    sizes, row = abs(z), 0
    for cone in cones:
        own = sizes[row : (row := row + cone.rows)]
        if own.size and not isinstance(cone, ZeroCone | NonnegativeCone):
            count = cone.alpha.size if isinstance(cone, PowerCone) else getattr(cone, "count", 1)
            own.reshape(count, -1)[:] = own.reshape(count, -1).max(axis=1, keepdims=True)
    return sizes
