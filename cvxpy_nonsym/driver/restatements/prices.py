"""Prohibitive prices, beside which the other costs are lost in rounding.

What they price is first made as small as it can be, which is mostly zero. The other costs are then
minimised with it held there. The sum of the two solves' multipliers proves the point optimal at the
true prices, unless those were low enough to be worth paying.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.driver.restatements.protocol import Case
from cvxpy_nonsym.driver.restatements.tight import sides_of, solved_tight, with_multipliers_added
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status

HELD = "some prices are prohibitive, so what they price is held at its least"
ALONE = "what has a prohibitive price may not be zero"
WIDE, GAP = 1e7, 1e4  # the ratio of the largest cost to the least, and of two neighbours
LEAST_MULTIPLIER = 1e-9  # of the largest; the price would magnify a smaller one, which is noise
EXCESS = 1e-7  # the share by which more than the least may be paid
SMALL_OBJECTIVE = 1e-4  # the absolute tolerance leaves a smaller one four digits at most
HIDING = 1e10  # beside such a price, an answer can meet the tolerances and ignore the other costs


def hold_what_is_priced(case: Case) -> Outcome | None:
    problem, first = case.problem, case.outcome
    if first.is_final and not may_hide_costs(problem, first.errors.objective):
        return None
    if not (prices := prohibitive_prices(problem)).any():
        return None
    sides, outcome = sides_of(case), None
    if at_bounds := _at_bounds(problem, prices, sides):
        outcome = _held(case, prices, *at_bounds)
    is_paid = not outcome or outcome.errors.objective is None
    if is_paid and (at_least := _at_least(case, prices, sides)):
        outcome = _held(case, prices, *at_least)
    return outcome


def may_hide_costs(problem: Problem, objective: float | None) -> bool:
    """Whether some cost is vast, or vast beside a small objective."""
    if objective is None:
        return False
    largest, size = max_abs(problem.q), abs(objective)
    return largest >= HIDING or size < min(SMALL_OBJECTIVE, largest / GAP)


def prohibitive_prices(problem: Problem) -> Vector:
    """Return the entries of q above the highest gap among the costs, and zero for the others."""
    costs = abs(problem.q)
    sizes = np.unique(costs if problem.P is None else np.append(costs, abs(problem.P.diagonal())))
    sizes = sizes[(sizes > 0) & (sizes <= max_abs(costs))]
    below_gaps = sizes[:-1][sizes[1:] >= GAP * sizes[:-1]]
    if not (below_gaps.size and sizes[-1] > WIDE * sizes[0]):
        return np.zeros(costs.size)
    return np.where(costs > below_gaps[-1], problem.q, 0)


def _at_bounds(
    problem: Problem, prices: Vector, sides: sp.csr_array
) -> tuple[sp.csr_array, Vector] | None:
    """Return the bound that each price pushes its variable to, and the z that balances them."""
    A, b = sides @ problem.A, sides @ problem.b
    single = np.flatnonzero(np.diff(A.indptr) == 1)
    columns, entries = A.indices[A.indptr[single]], A.data[A.indptr[single]]
    weights = (prices if problem.maximize else -prices)[columns] / entries
    tightest_first = np.argsort(b[single] / abs(entries), kind="stable")
    opposing = tightest_first[weights[tightest_first] > 0]
    chosen = opposing[np.unique(columns[opposing], return_index=True)[1]]
    if chosen.size < np.count_nonzero(prices):
        return None
    return sides[single[chosen]], weights[chosen] @ sides[single[chosen]]


def _at_least(
    case: Case, prices: Vector, sides: sp.csr_array
) -> tuple[sp.csr_array, Vector] | None:
    """Return the sides that the prices alone make tight, and the z that balances them."""
    unit = max_abs(prices)
    least = case.solve(replace(case.problem, q=prices / unit, P=None, constant=0.0), ALONE)
    if least.status is not Status.OPTIMAL:
        return None
    _, s, z, _ = least.candidate
    z = np.where(abs(z) > LEAST_MULTIPLIER * max_abs(z), z, 0)
    return sides[sides @ z > sides @ s], unit * z


def _held(case: Case, prices: Vector, tight: sp.csr_array, y: Vector) -> Outcome:
    """Minimise the other costs with these sides at zero, where y balances the prices."""
    problem = case.problem
    rest = replace(problem, q=problem.q - prices)
    outcome = solved_tight(case, rest, tight, HELD)[0]
    if outcome.status.startswith("optimal") and _pays_more(problem, prices, y, outcome):
        outcome = outcome._replace(status=Status.SOLVER_ERROR)
    if outcome.status is Status.OPTIMAL:
        margins = _margins(problem, prices, y, outcome.candidate.x)
        outcome = _with_slack(case, rest, tight, margins) or outcome
    return case.checked(with_multipliers_added(outcome, outcome.candidate.tau * y))


def _pays_more(problem: Problem, prices: Vector, y: Vector, outcome: Outcome) -> bool:
    """Whether it pays more than the least, as it may where only a curved cone would hold that."""
    x, sign = outcome.candidate.x, -1 if problem.maximize else 1
    size = max(dot(abs(prices), abs(x)), abs(outcome.errors.objective or 0))
    return sign * dot(prices, x) + dot(problem.b, y) > EXCESS * size


def _margins(problem: Problem, prices: Vector, y: Vector, x: Vector) -> Vector:
    """Return a slack of some last bits for the other rows of what is priced, if any needs it.

    A caller who wrote pos(e) evaluates it from e, and the price would multiply e's rounding.
    """
    sizes = abs(problem.A)
    is_priced = (problem._row_kinds == RowKind.INEQUALITY) & (sizes @ abs(prices) > 0) & (y == 0)
    margins = NOISE * (sizes @ abs(x) + abs(problem.b)) * is_priced
    is_sum = (sizes != 0) @ (x != 0).astype(float) > 1
    excess = problem.A @ x - problem.b
    return margins * (excess > -margins * is_sum).any(where=is_priced)


def _with_slack(case: Case, rest: Problem, tight: sp.csr_array, margins: Vector) -> Outcome | None:
    if not margins.any():
        return None
    outcome = solved_tight(case, replace(rest, b=rest.b - margins), tight, HELD)[0]
    if outcome.status is not Status.OPTIMAL:
        return None
    return outcome.mapped(lambda found: found._replace(s=found.s + margins))
