"""From the caller's problem to the one that is searched."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.integers.big_m import with_least_coefficients
from cvxpy_nonsym.integers.domain import Box, Domain
from cvxpy_nonsym.integers.lattices import lattices_of, objective_step, with_rounded_limits
from cvxpy_nonsym.integers.norms import Scale, with_heads_at_limits, with_norms_as_squares
from cvxpy_nonsym.integers.perspective import in_perspective
from cvxpy_nonsym.integers.substitution import (
    without_copies,
    without_definitions,
    without_idle_rows,
    without_implied_equalities,
)
from cvxpy_nonsym.integers.switches import probe
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.prepare.reformulation.convexity import convex_part
from cvxpy_nonsym.problem import Problem


class Formulation(NamedTuple):
    """A minimisation whose integer points lie in `box`, with the caller's values on a `scale`.

    Two of those values differ by a multiple of `step`, if that is not 0.
    """

    problem: Problem
    domain: Domain
    box: Box
    scale: Scale
    step: float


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
        return _strengthened(problem)
    domain, step = Domain(problem), objective_step(problem, lattices_of(problem))
    return domain.box and Formulation(problem, domain, domain.box, Scale(), step)


def _strengthened(problem: Problem) -> Formulation | None:
    simple = without_copies(problem)
    problem, scale = with_norms_as_squares(with_heads_at_limits(simple))
    problem = without_definitions(problem if problem is simple else without_copies(problem))
    lattices = lattices_of(problem)
    problem, step = with_rounded_limits(problem, lattices), objective_step(problem, lattices)
    domain = Domain(problem)
    if not (probed := domain.box and probe(problem, domain, domain.box)):
        return None
    box, switches = probed
    problem = without_idle_rows(with_least_coefficients(problem, box), box)
    box = _with_unused_fixed(problem, box)
    problem = in_perspective(problem, switches, box)
    domain = Domain(problem, box)
    return domain.box and Formulation(problem, domain, domain.box, scale, step)


def _with_unused_fixed(problem: Problem, box: Box) -> Box:
    """A relaxation leaves an integer that nothing mentions halfway, where it invites branching."""
    uses = abs(problem.q) + sum(abs(M).sum(axis=0) for M in (problem.A, problem.P) if M is not None)
    value = np.clip(0, *box)
    return Box(*(np.where(uses == 0, value, bounds) for bounds in box))


def bound_by_box(formulation: Formulation) -> float:
    """Return the bound that needs no solve. It is exact for a sum of squares that can be zero."""
    problem, box = formulation.problem, formulation.box
    has_cost = problem.q != 0
    terms = problem.q[has_cost] * np.where(problem.q > 0, box.lower, box.upper)[has_cost]
    terms = np.append(terms, problem.constant)
    bound = float(terms.sum() - ACCUMULATED * abs(terms).sum())
    return max(bound, 0) if formulation.scale.is_square else bound
