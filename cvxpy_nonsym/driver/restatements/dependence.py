"""Redundant rows that disagree with the others in their last digits.

Read to the letter, the difference is one more constraint, which rounding made up. It shows in vast
multipliers, or in a certificate whose margin is those digits.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.driver.restatements.protocol import Case
from cvxpy_nonsym.driver.restatements.tight import (
    least_multiple,
    solved_tight,
    with_multipliers_added,
)
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.prepare.redundancy import Disagreement, Redundancy, disagreement_in, shares_left
from cvxpy_nonsym.prepare.rows import without_rows
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import DataWarning, Status

IMPLIED = "some rows repeat others but for their last digits"
_CAUSE = "the rows depend on each other but for their last digits, and those decide the answer."
TAKEN_TO_AGREE = f"{_CAUSE} They were taken to agree. Leave out the redundant ones"
TAKEN_AS_GIVEN = f"{_CAUSE} They were taken as given. Leave out or centre some of them"
VAST_CONDITION = 1e4  # a multiplier times its row's terms, over the objective's
VAST_SHARE = 1e-3  # of the largest multiplier, for an inequality to be part of its cause
EXACTLY_CANCELLED, NEARLY_CANCELLED = 1e-12, 1e-2  # of a column's terms in A'z
SLIM_MARGIN = 1e-6  # of a certificate's terms
MOVED = 1e-6  # of the objective


def drop_implied_rows(case: Case) -> Outcome | None:
    """The rows are taken to agree if they were rounded, or if they conflict. Else they stand."""
    problem, literal = case.problem, case.outcome
    if not _may_rest_on_last_digits(problem, literal):
        return None
    found = _disagreement(case)
    is_conflict = literal.status.startswith("infeasible")
    if not (found and (found.is_rounded or is_conflict or literal.is_final)):
        return None
    agreed = _agreed(case, found)
    if not _differ(literal, agreed):
        return None if literal.is_final else agreed
    has_answer = agreed.status is not Status.SOLVER_ERROR
    if has_answer and (found.is_rounded or is_conflict):
        return _warned(agreed, TAKEN_TO_AGREE, found)
    return _warned(literal, TAKEN_AS_GIVEN, found) if literal.is_final or is_conflict else None


def _warned(outcome: Outcome, cause: str, found: Disagreement) -> Outcome:
    return outcome._replace(warnings=(*outcome.warnings, DataWarning(cause, found.rows.tolist())))


def _may_rest_on_last_digits(problem: Problem, first: Outcome) -> bool:
    if first.status.startswith("infeasible"):
        b, z = problem.b, first.candidate.z
        return -dot(b, z) < SLIM_MARGIN * dot(1 + abs(b), abs(z))
    return first.falls_short or first.errors.condition > VAST_CONDITION


def _disagreement(case: Case) -> Disagreement | None:
    """Seek one among the equalities, and then with the inequalities that bear the most.

    That takes a factorisation, so a plain status must first show it in its own multipliers.
    """
    problem, outcome = case.problem, case.outcome
    z = outcome.candidate.z
    kinds = np.where(case.rows_that_count(), problem._row_kinds, RowKind.CURVED)
    is_equality = kinds == RowKind.EQUALITY
    cancels = not outcome.is_final or (_left_by(problem, z * is_equality) < NEARLY_CANCELLED).any()
    if cancels and (found := disagreement_in(problem, is_equality)):
        return found
    if not (outcome.errors.condition > VAST_CONDITION or outcome.status.startswith("infeasible")):
        return None
    weights = abs(z) * np.bincount(problem.A.indices, abs(problem.A.data), z.size)
    bears = (kinds == RowKind.INEQUALITY) & (weights > VAST_SHARE * max_abs(weights))
    left = _left_by(problem, z * (is_equality | bears))[bears]
    cancels = ((left > EXACTLY_CANCELLED) & (left < NEARLY_CANCELLED)).any()
    return disagreement_in(problem, is_equality | bears) if cancels else None


def _left_by(problem: Problem, z: Vector) -> Vector:
    """Return for each row the most that A'z leaves of its columns' terms; 1 if its z is zero."""
    A, left = problem.A, np.where(z == 0, 1.0, 0.0)
    np.maximum.at(left, A.indices, shares_left(A, z)[columns_of(A)])
    return left


def _agreed(case: Case, found: Disagreement) -> Outcome:
    """Solve without the implied rows. If the conflict is too much for those, all share it."""
    problem, rows, implied = case.problem, found.rows, found.implied()
    combination = np.zeros(problem.b.size)
    combination[rows] = found.redundancy.unseen(case.outcome.candidate.z[rows])
    outcome = case.checked(_without(case, implied, problem.b, combination))
    if outcome.status is Status.OPTIMAL:
        return outcome
    outcomes, redundancy, conflict = [], found.redundancy, found.conflict
    if outcome.errors.objective is not None:
        outcomes.append(outcome)
        redundancy, conflict = _conflict_at(outcome.candidate.x, problem, found)
    b, unseen = problem.b.copy(), np.zeros(problem.b.size)
    b[rows] -= conflict
    shared = _without(case, implied, b, combination)
    unseen[rows] = redundancy.unseen(shared.candidate.z[rows])  # it would multiply the conflict
    outcomes += [case.checked(own) for own in (shared, with_multipliers_added(shared, -unseen))]
    return min(outcomes, key=lambda other: other.rank)


def _conflict_at(x: Vector, problem: Problem, found: Disagreement) -> tuple[Redundancy, Vector]:
    """Return the conflict with that of A's last digits at x, shared as the rows' tolerances are."""
    A, b = found.A, problem.b[found.rows]
    lengths = np.sqrt((1 + abs(b) + abs(A) @ abs(x)) * abs(A).max(axis=1).toarray().ravel())
    redundancy = Redundancy(Matrix.from_scipy(A), lengths)
    return redundancy, redundancy.conflict(b - A @ x)


def _without(case: Case, implied: Indices, b: Vector, combination: Vector) -> Outcome:
    """The inequalities in the combination that vanishes are equalities in disguise."""
    problem = case.problem
    agreed, step = without_rows(problem._unchecked(b=b), implied)
    disguised = np.flatnonzero((problem._row_kinds == RowKind.INEQUALITY) & (combination > 0))
    tight = np.setdiff1d(disguised, implied)
    sides = sp.eye_array(b.size, format="csr")[tight]
    outcome, multipliers = solved_tight(case, agreed, sides, IMPLIED)
    y = least_multiple(combination[tight], multipliers) * combination
    return with_multipliers_added(outcome.mapped(step.undo), y)


def _differ(first: Outcome, agreed: Outcome) -> bool:
    """Whether the two readings of the data may have different answers."""
    literal, value = first.errors.objective, agreed.errors.objective
    if literal is None or value is None or not first.status.startswith("optimal"):
        return first.status.removesuffix("_inaccurate") != agreed.status.removesuffix("_inaccurate")
    return abs(literal - value) > MOVED * abs(value)
