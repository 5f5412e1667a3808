"""The four kinds of restart. Each rule reads the runs on one problem, and may give a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.termination import LOST
from cvxpy_nonsym.driver.run import Plan, Run
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.pipeline import prepare
from cvxpy_nonsym.prepare.presolve.consistency import TYPED_DIGITS, with_consistent_equalities
from cvxpy_nonsym.prepare.presolve.faces import on_faces
from cvxpy_nonsym.prepare.step import UNCHANGED, Undo, in_reverse
from cvxpy_nonsym.prepare.subproblems import constraints_only, directions_only, main_entries_only
from cvxpy_nonsym.prepare.units.equilibrate import first_units, fitted_units, rescale, scaling_fits
from cvxpy_nonsym.prepare.units.levels import at_other_levels
from cvxpy_nonsym.prepare.units.origin import least_squares_origin, shift_origin
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import Settings

CERTIFICATE, RESCALED, RECENTRED, PREPARED = "certificate", "rescaled", "recentred", "prepared anew"
# Each rule's reason also marks it as tried.
TYPED = "the equalities conflict in the last digits of b"
NEARS_FACE = "a certificate is nearing a face of some cones"
NEEDS_PART = "a certificate converges faster without the rest of the problem"
BAD_UNITS = "the data may be badly scaled"
EXTREME = "an exponential is at an extreme"
OFFSET = "an offset may hide the last digits"
NEGLIGIBLE = "negligible entries may hide structure from presolve"
PRESOLVE = "presolve may have cost digits"

WORTH_A_RESTART = 10  # times the desired accuracy
MOST_ALIKE, ALIKE = 3, 100  # outcomes, and the ratio of their errors
WIDE_SPREAD = math.log(1e4)  # of a run's units
MOST_LEVELS = 3  # each change reaches about 25 further in the exponent
FURTHEST_ORIGIN, NEARER = 1e4, 0.1  # in the units of the run that found it, and what it leaves of b


class History(NamedTuple):
    """The runs on one problem, their best outcome, and the `last` run that is worth building on."""

    runs: Sequence[Run]
    best: Outcome
    last: Run
    settings: Settings

    def tried(self, reason: str, model: Model | None = None) -> int:
        plans = (run.plan for run in self.runs if run.plan.reason == reason)
        return sum(model is None or plan.model is model for plan in plans)

    @property
    def falls_short(self) -> bool:
        """Whether another run could do better. None can mend the rounding of the caller's terms."""
        errors = self.best.errors
        if self.best.status is Status.OPTIMAL:
            return errors.desired > WORTH_A_RESTART
        is_lost = self.best.message is LOST and errors.named["rounding"] >= errors.required
        return not (self.best.is_final or is_lost)

    @property
    def is_limited_by_units(self) -> bool:
        """If several runs end at much the same accuracy, the limit is the model's own."""
        optima = [r.outcome.errors.desired for r in self.runs if r.outcome.status.startswith("opt")]
        least = min([self.best.errors.desired, *optima])
        is_settled = sum(error < ALIKE * least for error in optima) >= MOST_ALIKE
        return self.falls_short and not is_settled

    def after_last(self, name: str, reason: str, model: Model, undo: Undo) -> Plan:
        """Return the plan for a model from which `undo` leads back to the last run's."""
        plan = self.last.plan
        units, undo = first_units(model, self.settings), in_reverse([plan.undo, undo])
        return Plan(name, reason, plan.problem, model, undo, units, plan.seeks_certificate)

    def anew(self, reason: str, variant: Problem, undo: Undo = UNCHANGED.undo) -> Plan:
        """Return the plan for a variant of the problem; the problem itself still judges claims."""
        if self.tried(TYPED) and (mended := with_consistent_equalities(variant)):
            variant, undo = mended[0], in_reverse([undo, mended[1]])
        prepared = prepare(variant, self.settings, presolved=reason != PRESOLVE)
        plan, model, undo = self.last.plan, prepared.model, in_reverse([undo, prepared.undo])
        keeps_fit = plan.reason == BAD_UNITS and reason == NEEDS_PART
        units = fitted_units(model) if keeps_fit else first_units(model, self.settings)
        return Plan(PREPARED, reason, plan.problem, model, undo, units)


def mend_equalities(history: History) -> Plan | None:
    problem, best = history.last.plan.problem, history.best
    is_due = history.falls_short
    if best.status is Status.INFEASIBLE:
        b, z = problem.b, best.candidate.z
        is_due = -dot(b, z) < TYPED_DIGITS * dot(1 + abs(b), abs(z))
    mended = len(history.runs) == 1 and is_due and with_consistent_equalities(problem)
    return history.anew(TYPED, *mended) if mended else None


def seek_certificate(history: History) -> Plan | None:
    """Solve only the part that it depends on, or make the cones linear where it nears a face.

    Under a quadratic cost, the embedding makes Px fall only like the root of mu.
    """
    (plan, outcome, _, earlier, last, _), problem = history.last, history.last.plan.problem
    if history.best.is_final or not last.kappa > last.tau:
        return None
    bz = dot(plan.model.b * np.exp(plan.units.rows + plan.units.b), last.z)
    qx = dot(plan.model.q * np.exp(plan.units.columns + plan.units.objective), last.x)
    is_curved, is_near = problem.P is not None, outcome.status.startswith(("inf", "unb"))
    part = None
    if not (plan.seeks_certificate or history.tried(NEEDS_PART)):
        if qx < bz and (is_curved or (is_near and problem.b.any())):
            part = history.anew(NEEDS_PART, *directions_only(problem))
        elif bz < qx and is_near and (is_curved or problem.q.any()):
            part = history.anew(NEEDS_PART, constraints_only(problem))
    if not (part and is_curved and qx < bz) and history.last is history.runs[-1]:
        linear = on_faces(plan.model, earlier, last, "dual" if bz < qx else "primal")
        if linear and (plan.seeks_certificate or not history.tried(NEARS_FACE)):
            part = history.after_last(CERTIFICATE, NEARS_FACE, *linear)
    return part and part._replace(name=CERTIFICATE, seeks_certificate=True)


def rescale_model(history: History) -> Plan | None:
    """Fit the units to the logarithms of the entries, and then to the last run's exponentials.

    Badly scaled, an objective or a residual that looks like zero may only be small. And an optimum
    at which an exponential is very large or small looks like a certificate.
    """
    best, (plan, outcome, _, _, last, _) = history.best, history.last
    if not history.settings.equilibrate_enable:
        return None
    plan = Plan(RESCALED, BAD_UNITS, *plan[2:6], plan.seeks_certificate)
    is_doubtful = best is outcome and best.status is Status.OPTIMAL and best.scale_sensitive
    is_doubtful = is_doubtful and any(v.size and np.ptp(v) > WIDE_SPREAD for v in plan.units[:2])
    may_fit = not (history.tried(BAD_UNITS, plan.model) or history.tried(NEGLIGIBLE))
    if (
        may_fit
        and history.last.plan.name != RECENTRED
        and (is_doubtful or history.is_limited_by_units)
    ):
        units = fitted_units(plan.model)
        if scaling_fits(units, plan.model.A):  # or it takes negligible entries for small units
            return plan._replace(units=units)
    is_due = outcome.is_blurred or (history.falls_short and not best.is_final)
    if best.is_diverging or history.tried(EXTREME) == MOST_LEVELS:
        return None
    levels = is_due and at_other_levels(plan.model, plan.units, last)
    return plan._replace(reason=EXTREME, units=levels) if levels else None


def recentre(history: History) -> Plan | None:
    """At the best point, unless it is so far out that anything looks feasible; or least squares."""
    count, best, model = history.tried(OFFSET), history.best, history.last.plan.model
    if count >= (1 if best.is_final or best.is_diverging else 2) or not history.is_limited_by_units:
        return None
    own = (run for run in history.runs if run.plan.model is model)
    run = min(own, key=lambda run: (not run.outcome.candidate.tau, run.outcome.rank))
    units, origin = run.plan.units, run.outcome.point.x / run.outcome.point.tau
    if count or not max_abs(origin) < FURTHEST_ORIGIN:
        units = first_units(model, history.settings)
        scaled = rescale(model, units)[0]
        origin = least_squares_origin(scaled)
        if not max_abs(scaled.b - scaled.A.times(origin)) < NEARER * max_abs(scaled.b):
            return None
    if not 0 < max_abs(origin) < FURTHEST_ORIGIN:
        return None
    shifted = shift_origin(model, origin * np.exp(units.columns - units.b))
    return history.after_last(RECENTRED, OFFSET, *shifted)


def prepare_otherwise(history: History) -> Plan | None:
    """Presolve may leave a model that needs vast multipliers, or miss what tiny entries hide."""
    problem, first = history.last.plan.problem, history.runs[0].plan.model
    if not history.falls_short or history.best.is_diverging:
        return None
    is_open = not (history.best.is_final or history.tried(NEGLIGIBLE))
    if is_open and (main := main_entries_only(problem)):
        return history.anew(NEGLIGIBLE, main)
    plan = None if history.tried(PRESOLVE) else history.anew(PRESOLVE, problem)
    return None if plan and plan.model.has_form_of(first) else plan


RULES = mend_equalities, seek_certificate, rescale_model, recentre, prepare_otherwise
