"""One run of the algorithm on a model: its units, its Newton system, its loop and its finish.

A solve, a node of a search and a stack of problems differ only in their start and in their `Rule`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TypeAlias

from cvxpy_nonsym.algorithms.conditions import SETTLED, Conditions
from cvxpy_nonsym.algorithms.embedding import EXTENDED_FLOPS, Embedding, Iterate, Point, Stalled
from cvxpy_nonsym.algorithms.partition import guess_from
from cvxpy_nonsym.algorithms.polish import Patience, newton_steps
from cvxpy_nonsym.algorithms.registry import algorithm_named
from cvxpy_nonsym.algorithms.starts import stationary_point
from cvxpy_nonsym.driver import handover
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.rounding import EXACT
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.pipeline import prepare
from cvxpy_nonsym.prepare.step import Step, Steps
from cvxpy_nonsym.prepare.units.equilibrate import Units, first_units, rescale
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

Path: TypeAlias = Iterator[tuple[int, Iterate]]  # each with the number of steps that led there


class Rule:
    """When a run stops, and what it has found by then."""

    is_interrupted = False  # by one of the caller's limits
    budget = math.inf  # of iterations, which not even the finish may exceed
    first_try = handover.FIRST_ERROR  # the error at which the finish is first tried
    patience: Patience | None = None  # of the finish; None leaves that to the model's size

    def note(self, iterate: Iterate) -> None:
        """See each point that the run comes to, those of the finish included."""

    def stops_at(self, iterate: Iterate) -> bool:
        """Whether this interior point ends the run."""
        raise NotImplementedError

    def accepts(self, iterate: Iterate) -> bool:
        """Whether this point, at which a try of the finish has ended, ends the run."""
        raise NotImplementedError


class Run:
    """It works on `model` in these `units`, and `rescaling` leads back to the model as given.

    An `earlier` run hands on its Newton system, if the two models have the same form. A `careful`
    run solves for its directions more accurately.
    """

    def __init__(
        self,
        model: Model,
        units: Units,
        settings: Settings,
        earlier: Run | None = None,
        *,
        careful: bool = False,
        may_finish: bool = True,
    ) -> None:
        self.model, self.units, self.settings = model, units, settings
        scaled, self.rescaling = _rescaled(model, units, earlier)
        is_alike = earlier and model.has_form_of(earlier.model)
        system = earlier.embedding.system if earlier and is_alike else _system(scaled, settings)
        self.embedding: Embedding = Embedding(scaled, system, careful=careful)
        self.has_finish = may_finish and handover.is_wanted(model, settings)
        self.iterations = 0  # the finish's factorisations count too
        self._steps = 0  # along the path
        self._next_try = math.inf if self.has_finish else 0.0  # the error at which that is due
        self._conditions: Conditions | None = None  # of the last try of the finish
        self.tried: Point | None = None  # where that try began
        self._finish_embedding: Embedding | None = None
        self.previous: Point
        self.last: Point

    def path(self, start: Point | None = None) -> Path:
        """Return the algorithm's iterates from `start`, or else from the centre, for `follow`."""
        embedding, settings = self.embedding, self.settings
        if not (start or embedding.cones.parts) and settings.has_default_algorithm:
            start = stationary_point(embedding)
        self.previous = self.last = start or embedding.central_point()
        self._steps = 0
        algorithm = algorithm_named(settings.algorithm)
        return enumerate(algorithm.iterate(embedding, self.last, settings))

    def follow(self, path: Path, rule: Rule, most_iterations: float) -> str | None:
        """Go on until the rule is met, and return None; or return why the run can go no further.

        Each time that the errors have fallen far enough, the finish is tried.
        """
        try:
            for steps, iterate in path:
                self.iterations += steps - self._steps
                self._steps = steps
                self.previous, self.last = self.last, iterate.point
                rule.note(iterate)
                is_due = iterate.residuals.error < min(self._next_try, rule.first_try)
                if is_due and self._hands_over(iterate, rule):
                    return None
                if rule.stops_at(iterate):
                    return None
                if rule.is_interrupted or self.iterations >= most_iterations:
                    return f"{most_iterations} iterations did not meet the tolerances"
        except Stalled as stall:
            return str(stall)
        return "the algorithm ended"

    def finish_from_interior(self, point: Point, rule: Rule) -> bool:
        """Try the finish from one of the path's points, and say whether the rule accepts it."""
        return self._try_from(point, rule) is None

    def _hands_over(self, iterate: Iterate, rule: Rule) -> bool:
        """Try the finish if the iterate is ready for it, and say whether that ends the run."""
        if not (rule.patience or handover.is_ready(self.model, iterate, self.previous)):
            return False
        if (fall := self._try_from(iterate.point, rule)) is not None:
            self._next_try = fall * iterate.residuals.error
        return fall is None

    def _try_from(self, point: Point, rule: Rule) -> float | None:
        """Return None if the rule accepts the finish, or else how far the errors should fall."""
        if not self.has_finish or point is self.tried or self._must_stop(rule):
            return 1.0
        previous = self.previous if point is self.last and point is not self.previous else None
        start = self._projected(guess_from(self.model, point, previous))
        patience = rule.patience or handover.patience_on(self._of_finish())
        if fall := handover.fall_to_wait_for(start, patience):
            return fall
        self.tried = point
        return None if self._finish(start, patience, rule) else handover.FALL

    def finish_from_solution(self, point: Point, rule: Rule) -> bool:
        """Try the finish alone, from the solution of a similar model in the same units."""
        self.previous = self.last = point
        rule.note(self.embedding.on_boundary(point))
        start = self._projected(guess_from(self.model, point))
        return not rule.is_interrupted and self._finish(start, handover.FROM_SOLUTION, rule)

    def limit_for_finish(self) -> int:
        """Return the iteration up to which the path is worth following, for the finish's sake."""
        for_small = self.iterations + handover.spare_iterations(self._of_finish())
        return max(for_small, round((1 + handover.SPARE_SHARE) * self._steps))

    def factored_conditions(self) -> Conditions:
        """Return the optimality conditions at the point that the finish ended at."""
        assert self._conditions
        system, model = self._conditions.embedding.system, self._conditions.embedding.model
        if system.A is not model.A:  # a later run has had it
            system.update(model.P, model.A)
        if not (system.is_factored and self._conditions.has_near_factor):
            self._conditions.factor(0.0)
            system.regain_digits(EXTENDED_FLOPS)  # at a cone's apex, the factor may grow
        return self._conditions

    def _projected(self, guess: Point) -> Iterate:
        self._conditions = Conditions(self._of_finish(), guess)
        return self._conditions.projected(guess)

    def _finish(self, step: Iterate, patience: Patience, rule: Rule) -> bool:
        """Take Newton's steps on the optimality conditions, from the last projected guess."""
        assert self._conditions
        embedding = self._conditions.embedding
        if step.residuals.backward_error > (SETTLED if embedding.cones.parts else EXACT):
            steps = newton_steps(self._conditions, step, patience)
            with embedding.system.borrowed():
                for step in steps:
                    self.iterations += 1
                    rule.note(step)
                    if self._must_stop(rule):
                        break
        return rule.accepts(step)

    def _must_stop(self, rule: Rule) -> bool:
        return rule.is_interrupted or self.iterations >= rule.budget

    def _of_finish(self) -> Embedding:
        """The other methods' weights may have other forms, so the finish needs its own system."""
        if self.settings.has_default_algorithm and not self.settings.scaling:
            return self.embedding
        if not self._finish_embedding:
            self._finish_embedding = embedding_of(self.embedding.model, self.settings)
        return self._finish_embedding


def first_run(problem: Problem, settings: Settings) -> tuple[Run, Steps]:
    """Return the run with which a solve would begin, and the steps to its rescaled model."""
    prepared = prepare(problem, settings)
    run = Run(prepared.model, first_units(prepared.model, settings), settings)
    return run, prepared.steps.then(run.rescaling)


def embedding_of(model: Model, settings: Settings) -> Embedding:
    """Return that of a model as it stands, with a Newton system of its own."""
    return Embedding(model, _system(model, settings))


def _system(model: Model, settings: Settings) -> NewtonSystem:
    return NewtonSystem(model.P, model.A, model.cones.equalities, settings.linear_solver)


def _rescaled(model: Model, units: Units, earlier: Run | None) -> tuple[Model, Step]:
    """Where only q and b are new, the earlier run's matrices and cones serve again."""
    if not (earlier and units is earlier.units and model.shares_matrices_with(earlier.model)):
        return rescale(model, units)
    old, step = earlier.embedding.model, earlier.rescaling
    assert step.carry
    q, b = step.carry(model.q, model.b)
    return Model(old.P, q, old.A, b, old.cones, old.unit, model.constant), step
