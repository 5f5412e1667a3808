"""The check of a claimed answer on the caller's own data. docs/statuses.md has the formulas.

s and z lie in their cones by construction, so what is left to check is the equations.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.algorithms.termination import Errors
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

# Against the sums Ax and A'z, which may be far smaller than their terms, we aim at this many
# tolerances. Rounding can put that out of reach, so it is no part of the promise.
CANCELLATION_ALLOWANCE = 30
NOISE, TINY = 1e-12, 1e-300  # an entry of b below this share of the largest may stand for zero
EPSILON = 2.0**-53
ROUNDING = 1e-14  # a sum below this share of its terms has no reliable sign


class Verifier:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        A, P = problem.A, problem.P
        self._settings = settings
        sign = -1.0 if problem.maximize else 1.0
        self._q, self._b = sign * problem.q, problem.b
        self._At = Matrix(A.indptr, A.indices, A.data, A.shape[0])
        self._P = None if P is None else Matrix(P.indptr, P.indices, sign * P.data, P.shape[0])

    def errors(self, candidate: Candidate) -> Errors:
        if candidate.tau:
            return self._optimality(candidate)
        error = self._infeasibility(candidate) if candidate.z.any() else self._descent(candidate)
        error = error / self._settings.tol_infeas_rel if error >= 0 else np.inf  # NaN fails
        return Errors(error, error)

    def _optimality(self, candidate: Candidate) -> Errors:
        (x, s, z, _), q, b, settings = candidate, self._q, self._b, self._settings
        Ax, Atz = self._At.transpose_times(x), self._At.times(z)
        dual_terms, primal_terms = self._At.absolute_products(z, x)
        primal, dual, b_size = Ax + s - b, Atz + q, np.abs(b)
        dual_size, curved = max_abs(q), 0.0
        if self._P is not None:
            Px = self._P.times(x)
            dual += Px
            dual_terms += self._P.absolute_products(x, x)[0]
            dual_size, curved = max(dual_size, max_abs(Px)), dot(x, Px)
        # Row by row in b, so that one huge bound cannot excuse the other rows.
        against_terms = max(
            max_abs(primal / (b_size + (1 + max_abs(primal_terms)))),
            max_abs(dual) / (1 + max(dual_size, max_abs(dual_terms))),
        )
        against_sums = max(
            max_abs(primal / (b_size + (_floor(b) + max_abs(Ax)))),
            max_abs(dual) / (_floor(q) + max(dual_size, max_abs(Atz))),
        )
        # A row with a b of its own has a size of its own, whatever its unit.
        row_by_row = max_abs(
            primal * (b_size > NOISE * max_abs(b)) / (b_size + primal_terms + TINY)
        )
        upper, lower = curved / 2 + dot(q, x), -curved / 2 - dot(b, z)
        # A diverging x or z must not excuse the gap, nor close it by the luck of rounding.
        sides = dot(abs(q), abs(x)), dot(b_size, abs(z))
        gap, gap_terms = abs(upper - lower) + EPSILON * max(sides), curved + min(sides)
        if not np.isfinite(max_abs(primal) + max_abs(dual) + against_terms + gap):
            return Errors(np.inf, np.inf)

        def gap_error(size: float) -> float:
            return gap / max(settings.tol_gap_abs, settings.tol_gap_rel * size)

        required = max(against_terms / settings.tol_feas, gap_error(gap_terms))
        allowed = CANCELLATION_ALLOWANCE * settings.tol_feas
        strict_gap, rows = gap_error(min(abs(upper), abs(lower))), row_by_row / allowed
        return Errors(required, max(required, against_sums / allowed, strict_gap, rows), rows)

    def _infeasibility(self, candidate: Candidate) -> float:
        """A'z = 0 and b'z < 0."""
        z = candidate.z
        margin = -dot(self._b, z)
        if not margin > ROUNDING * dot(abs(self._b), abs(z)):
            return np.inf
        terms = self._At.absolute_products(z, candidate.x)[0]
        return max_abs(self._At.times(z)) / max(max_abs(terms), margin)

    def _descent(self, candidate: Candidate) -> float:
        """Ax + s = 0, Px = 0 and q'x < 0."""
        x = candidate.x
        margin = -dot(self._q, x)
        if not margin > ROUNDING * dot(abs(self._q), abs(x)):
            return np.inf
        terms = self._At.absolute_products(candidate.z, x)[1]
        error = max_abs(self._At.transpose_times(x) + candidate.s) / max(max_abs(terms), margin)
        if self._P is not None:
            terms = self._P.absolute_products(x, x)[0]
            error += max_abs(self._P.times(x)) / max(max_abs(terms), margin)
        return error


def _floor(data: Vector) -> float:
    """What stands for 1 in a relative error: less, where all the data are smaller."""
    return min(max_abs(data), 1) or 1
