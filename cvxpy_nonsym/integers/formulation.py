"""From the caller's problem to the one that is searched."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.integers.domain import Box, Domain
from cvxpy_nonsym.integers.perspective import in_perspective
from cvxpy_nonsym.integers.probing import probe, with_least_coefficients
from cvxpy_nonsym.integers.substitution import (
    without_copies,
    without_definitions,
    without_idle_rows,
    without_implied_equalities,
)
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.prepare.reformulation.convexity import convex_part
from cvxpy_nonsym.problem import Problem


class Formulation(NamedTuple):
    """A minimisation whose integer points lie in `box`, with the caller's values up to sign."""

    problem: Problem
    domain: Domain
    box: Box


@np.errstate(all="ignore")  # an infinite bound or a NaN marks where a rule does not apply
def formulate(problem: Problem, *, strengthen: bool) -> Formulation | None:
    """Return None if the linear rows alone allow no integer point."""
    if problem.maximize:
        P = None if problem.P is None else -problem.P
        problem = replace(problem, q=-problem.q, P=P, constant=-problem.constant, maximize=False)
    if problem.P is not None:  # checked here, so that an error names the caller's entries
        convex_part(Matrix.from_scipy(problem.P), problem.q)
    problem = without_implied_equalities(problem)
    if strengthen:
        problem = without_definitions(without_copies(problem))
    domain = Domain(problem)
    if not (strengthen and domain.box):
        return domain.box and Formulation(problem, domain, domain.box)
    box, switches = probe(domain, domain.box)
    if not box:
        return None
    problem = without_idle_rows(with_least_coefficients(problem, box), box)
    box = _with_unused_fixed(problem, box)
    problem = in_perspective(problem, switches, box)
    domain = Domain(problem, box)
    return domain.box and Formulation(problem, domain, domain.box)


def _with_unused_fixed(problem: Problem, box: Box) -> Box:
    """A relaxation leaves an integer that nothing mentions halfway, where it invites branching."""
    uses = abs(problem.q) + sum(abs(M).sum(axis=0) for M in (problem.A, problem.P) if M is not None)
    value = np.clip(0, *box)
    return Box(*(np.where(uses == 0, value, bounds) for bounds in box))


def bound_by_box(problem: Problem, box: Box) -> float:
    """Return the bound that needs no solve. It is exact for a sum of squares that can be zero."""
    has_cost = problem.q != 0
    terms = problem.q[has_cost] * np.where(problem.q > 0, box.lower, box.upper)[has_cost]
    terms = np.append(terms, problem.constant)
    return float(terms.sum() - ACCUMULATED * abs(terms).sum())


def objective_step(problem: Problem) -> float:
    """Return a number that divides every difference of two integer points' objectives, or 0."""
    costs = problem.q[problem.integer]
    is_whole = (costs == costs.round()).all() and abs(costs).max() < 2**53
    if problem.P is None and np.count_nonzero(problem.q) == np.count_nonzero(costs) and is_whole:
        return math.gcd(*costs.astype(np.int64).tolist())
    return 0
