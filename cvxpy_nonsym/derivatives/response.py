"""How one optimal solution moves with the data: by projections, or else on the central path."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.derivatives.central import CentralResponse
from cvxpy_nonsym.derivatives.projected import NotSmooth, NotUnique, ProjectedResponse
from cvxpy_nonsym.derivatives.sensitivity import NOT_UNIQUE
from cvxpy_nonsym.driver.attempt import Attempt
from cvxpy_nonsym.driver.attempts import Kept
from cvxpy_nonsym.driver.continuous import solve_continuous
from cvxpy_nonsym.linalg.vectors import all_finite
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.warm_start import WarmStart, take


class Derivative(NamedTuple):
    """The change of x and z, and the x and z at which it was taken."""

    dx: Vector
    dz: Vector
    x: Vector
    z: Vector


class Response:
    """By the factor that polished the solution, where that is smooth; or else by the barrier.

    If `memory` does not hold that factor, the problem is solved again for one; `problem` makes it,
    as it is seldom needed. There is a `doubt` if the `watched` variables are not unique, or not
    smooth along this `change` of the residuals.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        problem: Callable[[], Problem],
        solution: Candidate,
        watched: Mask,
        change: Vector,
        memory: WarmStart,
        settings: Settings,
    ) -> None:
        self._on_central_path = lambda: CentralResponse(problem(), solution, watched, change)
        self._idle: list[CentralResponse] = []  # each serves one thread at a time
        self.doubt: str | None = None
        self._memory, self._x, self._z = memory, solution.x, solution.z
        if not memory._kept and settings.has_finish and (own := problem())._has_projections:
            self._memory = WarmStart()
            result = solve_continuous(own, settings, self._memory)
            self._x, self._z = result.x, result.z
        self._is_smooth = False
        with self._borrowed() as response, contextlib.suppress(NotSmooth):
            if response:
                try:
                    response.probe(solution, watched, change)
                    self._is_smooth = True
                except NotUnique:
                    self.doubt = NOT_UNIQUE

    @np.errstate(all="ignore")
    def to(self, f: Callable[[Vector, Vector], Vector]) -> Derivative:
        """Return the response to the change f(x, z) of the residuals; or raise Stalled."""
        with self._borrowed() as response:
            if response and self._is_smooth:
                dx, dz = response.to(f(self._x, self._z))
                if all_finite(dx) and all_finite(dz):
                    return Derivative(dx, dz, self._x, self._z)
        central = take(self._idle) or self._on_central_path()
        self.doubt = self.doubt or central.doubt
        dx, dz = central.to(f(central.x, central.z))
        self._idle.append(central)
        return Derivative(dx, dz, central.x, central.z)

    @contextlib.contextmanager
    def _borrowed(self) -> Iterator[ProjectedResponse | None]:
        """Lend the response of the run that found x, unless it is gone or another thread has it."""
        held = self._memory._kept
        kept: Kept | None = take(held)
        try:
            is_same = kept and kept.answer.outcome.candidate.x is self._x
            yield _by_projections(kept.answer) if kept and is_same else None
        finally:
            if kept and not held:
                held.append(kept)


def _by_projections(answer: Attempt) -> ProjectedResponse | None:
    """None unless the attempt was polished, and each step of its preparation is differentiable."""
    run, plan = answer.run, answer.plan
    if not (run and plan.steps.is_differentiable):
        return None
    steps = plan.steps.then(run.rescaling)
    return ProjectedResponse(plan.problem, steps, run.factored_conditions(), answer.outcome.point)
