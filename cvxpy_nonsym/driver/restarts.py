"""The kinds of restart. Each rule reads the attempts on one problem, and may give a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.embedding import candidate_at, point_at
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.termination import LOST
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.driver.attempt import Attempt, Plan
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.pipeline import prepare
from cvxpy_nonsym.prepare.presolve.faces import on_faces
from cvxpy_nonsym.prepare.step import NO_STEPS, UNCHANGED, Step
from cvxpy_nonsym.prepare.subproblems import constraints_only, directions_only, main_entries_only
from cvxpy_nonsym.prepare.units.equilibrate import (
    Units,
    first_units,
    fitted_units,
    rescale,
    scaling_fits,
)
from cvxpy_nonsym.prepare.units.levels import at_other_levels
from cvxpy_nonsym.prepare.units.origin import least_squares_origin, shift_origin
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings

CERTIFICATE, RESCALED, RECENTRED, PREPARED = "certificate", "rescaled", "recentred", "prepared anew"
# Each rule's reason also marks it as tried.
NEARS_FACE = "a certificate is nearing a face of some cones"
NEEDS_PART = "a certificate converges faster without the rest of the problem"
BAD_UNITS = "the data may be badly scaled"
EXTREME = "an exponential is at an extreme"
OFFSET = "an offset may hide the last digits"
TINY_ENTRIES = "negligible entries may hide structure from presolve"
PRESOLVE = "presolve may have cost digits"

MOST_ALIKE, ALIKE = 3, 100  # outcomes, and the ratio of their errors
UNEVEN_UNITS = math.log(1e4)  # the spread of a run's units
MOST_LEVELS = 3  # each change reaches about 25 further in the exponent
FURTHEST_ORIGIN, NEARER = 1e4, 0.1  # in the units of the run that found it, and what it leaves of b


class History(NamedTuple):
    """The attempts on one problem, their best outcome, and the `last` that is worth building on."""

    attempts: Sequence[Attempt]
    best: Outcome
    last: Attempt
    settings: Settings

    @property
    def problem(self) -> Problem:
        return self.last.plan.problem

    def tried(self, reason: str, model: Model | None = None) -> int:
        """Return how many attempts had this reason; on this model, if one is given."""
        plans = [attempt.plan for attempt in self.attempts if attempt.plan.reason == reason]
        return len([plan for plan in plans if model is None or plan.model is model])

    @property
    def falls_short(self) -> bool:
        """Whether another run could do better. None can mend the rounding of the caller's terms."""
        errors = self.best.errors
        is_lost = self.best.message is LOST and errors.named["rounding"] >= errors.required
        return self.best.falls_short and not is_lost

    @property
    def is_limited_by_units(self) -> bool:
        """If several runs end at much the same accuracy, the limit is the model's own."""
        outcomes = [attempt.outcome for attempt in self.attempts]
        errors = [own.errors.desired for own in outcomes if own.status.startswith("optimal")]
        least = min([self.best.errors.desired, *errors])
        alike = [error for error in errors if error < ALIKE * least]
        return self.falls_short and len(alike) < MOST_ALIKE

    def in_units(self, reason: str, units: Units) -> Plan:
        """Return the plan for the last attempt's model in other units."""
        return self.last.plan._replace(name=RESCALED, reason=reason, units=units, start=None)

    def after_last(self, name: str, reason: str, model: Model, step: Step) -> Plan:
        """Return the plan for the model that this step makes of the last attempt's."""
        plan, units = self.last.plan, first_units(model, self.settings)
        steps = plan.steps.then(step)
        return plan._replace(
            name=name, reason=reason, model=model, steps=steps, units=units, start=None
        )

    def anew(self, reason: str, variant: Problem, step: Step = UNCHANGED) -> Plan:
        """Return the plan for a variant of the problem; the problem itself still judges claims."""
        prepared = prepare(variant, self.settings, presolved=reason != PRESOLVE)
        model, steps = prepared.model, NO_STEPS.then(step, *prepared.steps)
        keeps_fit = self.last.plan.reason == BAD_UNITS and reason == NEEDS_PART
        units = fitted_units(model) if keeps_fit else first_units(model, self.settings)
        return Plan(PREPARED, reason, self.problem, model, steps, units)


def seek_certificate(history: History) -> Plan | None:
    """Solve only the part that it depends on, or make the cones linear where it nears a face."""
    plan, point = history.last.plan, history.last.last
    if history.best.is_final or not point.kappa > point.tau:
        return None
    bz = dot(plan.model.b * np.exp(plan.units.rows + plan.units.b), point.z)
    qx = dot(plan.model.q * np.exp(plan.units.columns + plan.units.objective), point.x)
    part = _deciding_part(history, bz, qx)
    # Under a quadratic cost, the embedding makes Px fall only like the root of mu.
    is_slow_ray = history.problem.P is not None and qx < bz
    on_face = None if part and is_slow_ray else _linear_on_faces(history, is_ray=not bz < qx)
    found = on_face or part
    return found._replace(name=CERTIFICATE, seeks_certificate=True) if found else None


def _deciding_part(history: History, bz: float, qx: float) -> Plan | None:
    """A ray does not depend on b, nor a certificate of infeasibility on the objective."""
    problem, last = history.problem, history.last
    if last.plan.seeks_certificate or history.tried(NEEDS_PART):
        return None
    is_curved = problem.P is not None
    is_near = last.outcome.status.startswith(("infeasible", "unbounded"))
    if qx < bz and (is_curved or (is_near and problem.b.any())):
        return history.anew(NEEDS_PART, *directions_only(problem))
    if bz < qx and is_near and (is_curved or problem.q.any()):
        return history.anew(NEEDS_PART, constraints_only(problem))
    return None


def _linear_on_faces(history: History, *, is_ray: bool) -> Plan | None:
    attempt = history.last
    has_failed = history.tried(NEARS_FACE) and not attempt.plan.seeks_certificate
    if has_failed or attempt is not history.attempts[-1]:
        return None
    side = "primal" if is_ray else "dual"
    linear = on_faces(attempt.plan.model, attempt.earlier, attempt.last, side)
    return history.after_last(CERTIFICATE, NEARS_FACE, *linear) if linear else None


def fit_units(history: History) -> Plan | None:
    """Fit the units to the logarithms of the entries.

    Badly scaled, an objective or a residual that looks like zero may only be small.
    """
    plan = history.last.plan
    if not history.settings.equilibrate_enable or plan.name == RECENTRED:
        return None
    if history.tried(BAD_UNITS, plan.model) or history.tried(TINY_ENTRIES):
        return None
    if not (_is_doubtful_optimum(history) or history.is_limited_by_units):
        return None
    units = fitted_units(plan.model)
    is_good_fit = scaling_fits(units, plan.model.A)  # or it takes tiny entries for small units
    return history.in_units(BAD_UNITS, units) if is_good_fit else None


def _is_doubtful_optimum(history: History) -> bool:
    """Whether the best outcome is the last one's optimum, which unsuited units may explain."""
    best, units = history.best, history.last.plan.units
    if not (best is history.last.outcome and best.status is Status.OPTIMAL):
        return False
    if best.has_faint_part:
        return True
    spreads = (float(np.ptp(logs)) for logs in (units.rows, units.columns) if logs.size)
    return best.scale_sensitive and max(spreads, default=0) > UNEVEN_UNITS


def follow_exponentials(history: History) -> Plan | None:
    """Fit the units to the last run's exponentials.

    An optimum at which one of them is very large or small looks like a certificate. If it was found
    and only lost digits, the finish alone goes on from it.
    """
    best, attempt = history.best, history.last
    if not history.settings.equilibrate_enable:
        return None
    if best.is_diverging or history.tried(EXTREME) == MOST_LEVELS:
        return None
    if not (attempt.outcome.has_lost_digits or (history.falls_short and not best.is_final)):
        return None
    units = at_other_levels(attempt.plan.model, attempt.plan.units, attempt.last)
    if not units:
        return None
    plan = history.in_units(EXTREME, units)
    if attempt.outcome.has_lost_digits:
        solution = units.after(attempt.plan.units).of(candidate_at(attempt.outcome.point))
        plan = plan._replace(start=point_at(solution))
    return plan


def recentre(history: History) -> Plan | None:
    """At the best point, unless it is so far out that anything looks feasible; or least squares."""
    best, model = history.best, history.last.plan.model
    tries, most_tries = history.tried(OFFSET), 1 if best.is_final or best.is_diverging else 2
    if tries >= most_tries or not history.is_limited_by_units:
        return None
    origin, units = _best_point(history, model)
    if tries or not max_abs(origin) < FURTHEST_ORIGIN:
        units = first_units(model, history.settings)
        scaled, _ = rescale(model, units)
        origin = least_squares_origin(scaled)
        if not max_abs(scaled.b - scaled.A.times(origin)) < NEARER * max_abs(scaled.b):
            return None
    if not 0 < max_abs(origin) < FURTHEST_ORIGIN:
        return None
    shifted, step = shift_origin(model, origin * units.of_variables)
    return history.after_last(RECENTRED, OFFSET, shifted, step)


def _best_point(history: History, model: Model) -> tuple[Vector, Units]:
    """Return the x of the best attempt on this model, and its units. A certificate comes last."""
    on_model = [attempt for attempt in history.attempts if attempt.plan.model is model]
    with_points = [attempt for attempt in on_model if attempt.outcome.candidate.tau]
    best = min(with_points or on_model, key=lambda attempt: attempt.outcome.rank)
    return best.outcome.point.x / best.outcome.point.tau, best.plan.units


def prepare_otherwise(history: History) -> Plan | None:
    """Presolve may leave a model that needs vast multipliers, or miss what tiny entries hide."""
    if not history.falls_short or history.best.is_diverging:
        return None
    is_open = not (history.best.is_final or history.tried(TINY_ENTRIES))
    if is_open and (main := main_entries_only(history.problem)):
        return history.anew(TINY_ENTRIES, main)
    if history.tried(PRESOLVE):
        return None
    plan = history.anew(PRESOLVE, history.problem)
    return None if plan.model.has_form_of(history.attempts[0].plan.model) else plan


RULES = (
    seek_certificate, fit_units, follow_exponentials, recentre, prepare_otherwise,
)  # fmt: skip
