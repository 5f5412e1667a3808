"""Solve the members of a chunk: in stacks where that works, and alone where it does not."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from time import perf_counter

import numpy as np

from cvxpy_nonsym.arrays import Indices
from cvxpy_nonsym.batches.members import Answers, Members
from cvxpy_nonsym.batches.stack import Stack, can_be_stacked
from cvxpy_nonsym.batches.together import MOST_ITERATIONS, Together
from cvxpy_nonsym.driver.resources import resources_for
from cvxpy_nonsym.integers.solver import solve_with
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.prepare.reformulation.convexity import NotConvexError
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings

SMALLEST_STACK = 4
MOST_ROUNDS = 4  # of stacks that a member is tried in
WITH_SOLUTION = Status.OPTIMAL, Status.OPTIMAL_INACCURATE


def solve_members(members: Members, settings: Settings, first: int) -> Answers:
    """Return their answers. An error names a member by its number, counted from `first`."""
    answers, finite = Answers.missing(members.form, members.size), members.without_free_rows()
    if _allows_stacks(members, settings):
        deadline = perf_counter() + settings.time_limit
        with contextlib.suppress(OutOfTime), resources_for(members.form, settings, deadline):
            _in_stacks(finite, np.flatnonzero(can_be_stacked(finite)), settings, answers)
    alone = replace(settings, verbose=False)
    for k in np.flatnonzero(answers.status != Status.OPTIMAL).tolist():
        try:
            result = solve_with(finite.problem(k), alone, None)
        except ValueError as error:
            raise ValueError(f"member {first + k}: {error}") from None
        answers.status[k] = result.status
        if result.status in WITH_SOLUTION:
            answers.x[k], answers.s[k], answers.z[k] = result.x, result.s, result.z
            answers.objective[k] = result.objective
    return answers


def _allows_stacks(members: Members, settings: Settings) -> bool:
    """The other settings speak of the iterations of a single problem."""
    return (
        settings.algorithm == "predictor_corrector"
        and not (settings.scaling or settings.callback or members.form.integer.size)
        and (settings.max_iter is None or settings.max_iter >= MOST_ITERATIONS)
        and all(cone._has_projection for cone in members.form.cones)
    )


def _in_stacks(
    members: Members, chosen: Indices, settings: Settings, answers: Answers, rounds: int = 1
) -> None:
    """What fails is tried again without the suspects, or in halves if there are none."""
    if chosen.size < SMALLEST_STACK or rounds > MOST_ROUNDS:
        return
    try:
        together = Together(Stack(members.only(chosen)), settings)
    except NotConvexError:  # alone, the member at fault will be named
        return
    together.run()
    answers.enter(chosen[together.solved], together.answers.only(together.solved))
    rest = chosen[~together.solved & ~together.suspects]
    for part in np.array_split(rest, 1 if together.suspects.any() else 2):
        _in_stacks(members, part, settings, answers, rounds + 1)
