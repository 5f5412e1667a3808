"""Redundant rows that disagree with the others in their last digits.

Read to the letter, the difference is one more constraint, which rounding made up. It shows in vast
multipliers, or in a certificate whose margin is those digits.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.driver.restatements.protocol import Case
from cvxpy_nonsym.driver.restatements.tight import (
    least_multiple,
    solved_tight,
    with_multipliers_added,
)
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.prepare.redundancy import Redundancy, disagreement_in
from cvxpy_nonsym.prepare.rows import without_rows
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import DataWarning, Status

IMPLIED = "some rows repeat others but for their last digits"
CAUSE = (
    "these depend on each other but for their last digits, which would decide the answer. They "
    "were taken to agree. Leave out the redundant ones, or give the data in full"
)
VAST_CONDITION = 1e4
VAST_SHARE = 1e-3  # of the largest multiplier, for an inequality to be part of its cause
SLIM_MARGIN = 1e-6  # of a certificate's terms
MOVED = 1e-6  # of the objective


def drop_implied_rows(case: Case) -> Outcome | None:
    problem, first = case.problem, case.outcome
    if not _may_rest_on_last_digits(problem, first):
        return None
    if not (found := disagreement_in(problem, _suspects(problem, first))):
        return None
    (rows, A, redundancy, conflict), implied = found, found.implied()
    y = redundancy.unseen(first.candidate.z[rows])
    outcome = _agreed(case, rows, implied, conflict, y)
    if outcome.status is not Status.OPTIMAL and outcome.errors.objective is not None:
        conflict = _conflict_at(outcome.candidate.x, A, problem.b[rows])
        outcome = min(outcome, _agreed(case, rows, implied, conflict, y), key=lambda o: o.rank)
    if outcome.status is Status.SOLVER_ERROR or not _differ(first, outcome):
        return None if first.is_final else outcome
    return outcome._replace(warnings=(*outcome.warnings, DataWarning(CAUSE, rows.tolist())))


def _may_rest_on_last_digits(problem: Problem, first: Outcome) -> bool:
    if first.status.startswith("infeasible"):
        b, z = problem.b, first.candidate.z
        return -dot(b, z) < SLIM_MARGIN * dot(1 + abs(b), abs(z))
    return first.falls_short or first.errors.condition > VAST_CONDITION


def _suspects(problem: Problem, first: Outcome) -> Mask:
    """Mark the equalities, and the inequalities that bear a certificate or vast multipliers."""
    kinds = problem._row_kinds
    is_suspect = kinds == RowKind.EQUALITY
    if first.errors.condition > VAST_CONDITION or first.status.startswith("infeasible"):
        weights = abs(first.candidate.z) * abs(problem.A).sum(axis=1)
        is_suspect |= (kinds == RowKind.INEQUALITY) & (weights > VAST_SHARE * max_abs(weights))
    return is_suspect


def _conflict_at(x: Vector, A: sp.csr_array, b: Vector) -> Vector:
    """Return the conflict with that of A's last digits, shared as the rows' tolerances are."""
    lengths = np.sqrt((1 + abs(b) + abs(A) @ abs(x)) * abs(A).max(axis=1).toarray().ravel())
    return Redundancy(Matrix.from_scipy(A), lengths).conflict(b - A @ x)


def _agreed(case: Case, rows: Indices, implied: Indices, conflict: Vector, y: Vector) -> Outcome:
    """Solve with the conflict shared among the rows, and without those that are then implied.

    The inequalities among them are equalities in disguise. y is a combination that shows it.
    """
    problem = case.problem
    b, combination = problem.b.copy(), np.zeros(problem.b.size)
    b[rows], combination[rows] = b[rows] - conflict, y
    agreed, step = without_rows(problem._unchecked(b=b), implied)
    disguised = np.flatnonzero((problem._row_kinds == RowKind.INEQUALITY) & (combination > 0))
    tight = np.setdiff1d(disguised, implied)
    sides = sp.eye_array(b.size, format="csr")[tight]
    outcome, multipliers = solved_tight(case, agreed, sides, IMPLIED)
    multiple = least_multiple(combination[tight], multipliers)
    return case.checked(with_multipliers_added(outcome.undone(step.undo), multiple * combination))


def _differ(first: Outcome, agreed: Outcome) -> bool:
    """Whether the two readings of the data may have different answers."""
    literal, value = first.errors.objective, agreed.errors.objective
    if literal is None or value is None or not first.status.startswith("optimal"):
        return not (first.is_final and first.status is agreed.status)
    return abs(literal - value) > MOVED * abs(value)
