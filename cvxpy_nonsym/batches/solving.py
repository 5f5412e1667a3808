"""Solve the members of a chunk: in stacks where that works, and alone where it does not."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Indices
from cvxpy_nonsym.batches.members import Answers, Members
from cvxpy_nonsym.batches.stack import Stack, can_be_stacked
from cvxpy_nonsym.batches.stacked_run import MOST_ITERATIONS, StackedRun
from cvxpy_nonsym.driver.resources import resources_for
from cvxpy_nonsym.linalg.threads import OutOfTime
from cvxpy_nonsym.prepare.reformulation.convexity import NotConvexError
from cvxpy_nonsym.records import DataWarning, Status
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.solver import solve_quietly

SMALLEST_STACK = 4
MOST_ROUNDS = 4  # of stacks that a member is tried in
WITH_SOLUTION = Status.OPTIMAL, Status.OPTIMAL_INACCURATE


class Solved(NamedTuple):
    answers: Answers
    warnings: list[tuple[int, DataWarning]]  # each with its member


def solve_members(members: Members, settings: Settings, first: int) -> Solved:
    """An error or a warning names a member by its number, counted from `first`."""
    answers, finite = Answers.missing(members.form, members.size), members.without_free_rows()
    if _allows_stacks(members, settings):
        deadline = perf_counter() + settings.time_limit
        with contextlib.suppress(OutOfTime), resources_for(members.form, settings, deadline):
            _in_stacks(finite, np.flatnonzero(can_be_stacked(finite)), settings, answers)
    alone, warnings = vars(replace(settings, verbose=False)), []
    for k in np.flatnonzero(answers.status != Status.OPTIMAL).tolist():
        try:
            result = solve_quietly(finite.problem(k), **alone)
        except ValueError as error:
            raise ValueError(f"member {first + k}: {error}") from None
        answers.status[k] = result.status
        warnings += [(first + k, warning) for warning in result.warnings]
        if result.status in WITH_SOLUTION:
            answers.x[k], answers.s[k], answers.z[k] = result.x, result.s, result.z
            answers.objective[k] = result.objective
    return Solved(answers, warnings)


def _allows_stacks(members: Members, settings: Settings) -> bool:
    """A stack needs the finish. The other settings here speak of one problem's iterations."""
    return (
        settings.has_default_algorithm
        and settings.has_finish
        and not (settings.callback or members.form.integer.size)
        and (settings.max_iter is None or settings.max_iter >= MOST_ITERATIONS)
        and members.form._has_projections
    )


def _in_stacks(
    members: Members, chosen: Indices, settings: Settings, answers: Answers, rounds: int = 1
) -> None:
    """What fails is tried again without the members at fault, or in halves if none is known."""
    if chosen.size < SMALLEST_STACK or rounds > MOST_ROUNDS:
        return
    try:
        run = StackedRun(Stack(members.only(chosen)), settings)
    except NotConvexError:  # alone, the member at fault will be named
        return
    left_out = run.solve()
    answers.enter(chosen[run.solved], run.answers.only(run.solved))
    rest = chosen[~run.solved & ~left_out]
    del run
    for part in np.array_split(rest, 1 if left_out.any() else 2):
        _in_stacks(members, part, settings, answers, rounds + 1)
