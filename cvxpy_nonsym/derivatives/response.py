"""How one optimal solution moves with the data: by projections, or else on the central path."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.derivatives.central import CentralResponse
from cvxpy_nonsym.derivatives.located import locate
from cvxpy_nonsym.derivatives.projected import NotSmooth, NotUnique, ProjectedResponse
from cvxpy_nonsym.derivatives.sensitivity import NOT_UNIQUE
from cvxpy_nonsym.driver.attempt import Attempt, Plan
from cvxpy_nonsym.driver.continuous import Kept, solve_continuous
from cvxpy_nonsym.linalg.vectors import all_finite
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.warm_start import WarmStart, take


class Derivative(NamedTuple):
    """The change of x and z, and the x and z at which it was taken."""

    dx: Vector
    dz: Vector
    x: Vector
    z: Vector


class Response:
    """That of the run which found the solution, if `memory` still holds it, or of a new one.

    There is a `doubt` if the `watched` variables are not unique, or not smooth along this `change`
    of the residuals. `problem` gives the problem, which is needed only for a new run.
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
        self._watched, self._change = watched, change
        self.doubt: str | None = None
        self._plan: Plan | None = None
        self._is_smooth = False
        self._idle: list[CentralResponse] = []  # each serves one thread at a time
        self._memory, self._found = memory, solution
        if not self._examine():
            self._memory = WarmStart()
            result = solve_continuous(problem(), settings, self._memory)
            self._found = Candidate(result.x, result.s, result.z, 1.0)
            if not (result.status is Status.OPTIMAL and self._examine()):
                self._problem, _ = remove_infinities(problem())
        self._solution = solution._replace(s=np.where(np.isinf(solution.s), 1.0, solution.s))

    def _examine(self) -> bool:
        """Learn what the run in memory can do, and say whether there is one."""
        with self._borrowed() as answer:
            if not answer:
                return False
            self._problem, self._plan = answer.plan.problem, answer.plan
            if response := _by_projections(answer):
                try:
                    response.probe(answer.outcome.candidate, self._watched, self._change)
                    self._is_smooth = True
                except NotUnique:
                    self.doubt = NOT_UNIQUE
                except NotSmooth:
                    pass
            return True

    @np.errstate(all="ignore")
    def to(self, f: Callable[[Vector, Vector], Vector]) -> Derivative:
        """Return the response to the change f(x, z) of the residuals; or raise Stalled."""
        x, z = self._found.x, self._found.z
        with self._borrowed() as answer:
            if answer and self._is_smooth and (response := _by_projections(answer)):
                dx, dz = response.to(f(x, z))
                if all_finite(dx) and all_finite(dz):
                    return Derivative(dx, dz, x, z)
        central = take(self._idle) or self._on_central_path()
        dx, dz = central.to(f(central.x, central.z))
        self._idle.append(central)
        return Derivative(dx, dz, central.x, central.z)

    def _on_central_path(self) -> CentralResponse:
        located = locate(self._problem, self._solution, self._watched, self._plan)
        central = CentralResponse(self._problem, located, self._watched, self._change)
        self.doubt = self.doubt or central.doubt
        return central

    @contextlib.contextmanager
    def _borrowed(self) -> Iterator[Attempt | None]:
        """Lend the attempt that found the solution, unless it is gone or another thread has it."""
        held = self._memory._kept
        kept: Kept | None = take(held)
        try:
            yield kept.answer if kept and kept.answer.outcome.candidate.x is self._found.x else None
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
