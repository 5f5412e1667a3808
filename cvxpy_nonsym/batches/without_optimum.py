"""Which members of a stack have no optimum.

The stack's own certificate shows only the worst of them. So each kind gets a stack that always has
an optimum, whose value tells the members apart. It is only a guess: they are then solved alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms.embedding import Iterate, candidate_at
from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.batches.stack import Stack
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.driver.run import Rule, first_run
from cvxpy_nonsym.prepare.subproblems import directions_only
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

MOST_ITERATIONS, ROUGH = 40, 1e-8
LEAST_DESCENT = 1e-5  # along a ray of size one


def infeasible_members(stack: Stack, settings: Settings) -> Mask:
    """The largest share of its b that a member can meet is all of it, or else none."""
    problem, (count, m) = stack.problem, stack.members.b.shape
    owners = stack.joined(np.arange(float(count)).repeat(m).reshape(count, m)).astype(np.intp)
    shares = sp.csc_array((problem.b, (np.arange(owners.size), owners)), (owners.size, count))
    one = sp.eye_array(count)
    A = sp.block_array([[problem.A, -shares], [None, one], [None, -one]])
    q = np.repeat([0, -1], [problem.q.size, count])
    b = np.repeat([0, 1, 0], [owners.size, count, count])
    x = _rough_solution(Problem(q, A, b, [*problem.cones, NonnegativeCone(2 * count)]), settings)
    return x[-count:] < 0.5


def unbounded_members(stack: Stack, settings: Settings) -> Mask:
    """Those whose objective falls along some direction within the unit box."""
    rays = directions_only(stack.problem)[0]
    one, n = sp.eye_array(rays.q.size), rays.q.size
    A, b = sp.vstack([rays.A, one, -one]), np.append(rays.b, np.ones(2 * n))
    x = _rough_solution(Problem(rays.q, A, b, [*rays.cones, NonnegativeCone(2 * n)]), settings)
    return stack.apart(rays.q * x)[0].sum(axis=1) < -LEAST_DESCENT


class _UntilRough(Rule):
    def stops_at(self, iterate: Iterate) -> bool:
        return iterate.residuals.error < ROUGH


def _rough_solution(problem: Problem, settings: Settings) -> Vector:
    run, steps = first_run(problem, replace(settings, polish_enable=False))
    run.follow(run.path(), _UntilRough(), MOST_ITERATIONS)
    return steps.undo(candidate_at(run.last)).x
