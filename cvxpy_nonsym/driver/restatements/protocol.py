"""What a restatement is given, and what they share."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.problem import Problem

WIDE, GAP = 1e7, 1e4  # the ratio of the largest size to the least, and of two neighbours


class Case(NamedTuple):
    """A `problem`, and the outcome of the `first` attempt at it.

    `solve` takes another problem and the reason for it, and `solve_plainly` does not restate that
    again. `checked` takes an outcome whose candidate is in the terms of `problem`, and gives it the
    status that it has there.
    """

    problem: Problem
    first: Outcome
    solve: Callable[[Problem, str], Outcome]
    solve_plainly: Callable[[Problem, str], Outcome]
    checked: Callable[[Outcome], Outcome]


# It returns a checked outcome, or None where it does not apply.
Restatement: TypeAlias = Callable[[Case], Outcome | None]


def far_above_the_rest(values: Vector, others: Vector | tuple[()] = ()) -> Mask:
    """Mark the values above the highest gap in the sizes of these and the others."""
    sizes = np.unique(abs(np.append(values, others)))
    sizes = sizes[(sizes > 0) & (sizes <= abs(values).max(initial=0))]
    below_gaps = sizes[:-1][sizes[1:] >= GAP * sizes[:-1]]
    if not (below_gaps.size and sizes[-1] > WIDE * sizes[0]):
        return np.zeros(values.size, bool)
    return abs(values) > below_gaps[-1]
