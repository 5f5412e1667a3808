"""The linear inequalities that the cones imply, and a solve with some of them held tight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import placed
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.driver.restatements.protocol import Case
from cvxpy_nonsym.linalg.rounding import ROUNDING
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import DataWarning


def sides_of(case: Case) -> sp.csr_array:
    """Return an S with Ss >= 0 throughout the cones. So S'w is in their duals for any w >= 0."""
    counts = case.rows_that_count()
    lengths, rows, weights = [np.zeros(1, int)], [np.empty(0, int)], [np.empty(0)]
    for cone, own in placed(case.problem.cones):
        if cone.rows and (forms := cone._sides()):
            firsts = np.arange(own.start, own.stop, cone.rows // cone._count)
            firsts = firsts[counts[firsts]]
            lengths.append(np.tile([len(form) for form in forms], firsts.size))
            rows.append(np.add.outer(firsts, [place for form in forms for place in form]).ravel())
            weights.append(np.tile([w for form in forms for w in form.values()], firsts.size))
    starts = np.concatenate(lengths).cumsum()
    arrays = np.concatenate(weights), np.concatenate(rows), starts
    return sp.csr_array(arrays, (starts.size - 1, counts.size))


def solved_tight(
    case: Case, problem: Problem, sides: sp.csr_array, reason: str
) -> tuple[Outcome, Vector]:
    """Solve with these sides at zero, and return the multipliers of that apart.

    The outcome is in the terms of `problem`. Its z includes them, and so may be outside its cones.
    """
    m = problem.b.size
    A, b = sp.vstack([problem.A, sides @ problem.A]), np.append(problem.b, sides @ problem.b)
    cones = (*problem.cones, ZeroCone(sides.shape[0]))
    outcome = case.solve(replace(problem, A=A, b=b, cones=cones), reason)
    x, s, z, tau = outcome.candidate
    named = [(warning.cause, [i for i in warning.rows if i < m]) for warning in outcome.warnings]
    warnings = [DataWarning(cause, rows) for cause, rows in named if rows]
    found = Candidate(x, s[:m], z[:m] + z[m:] @ sides, tau)
    return outcome._replace(candidate=found, warnings=tuple(warnings)), z[m:]


def with_multipliers_added(outcome: Outcome, y: Vector) -> Outcome:
    return outcome.mapped(lambda found: found._replace(z=found.z + y))


def least_multiple(weights: Vector, multipliers: Vector) -> float:
    """Return the least t for which multipliers + t weights is safely nonnegative."""
    return (1 + ROUNDING) * float((-multipliers / weights).max(initial=0))
