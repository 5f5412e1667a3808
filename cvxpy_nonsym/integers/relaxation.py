"""The continuous problem within a node's bounds, solved only as far as the search needs."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms import certificates
from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point, Stalled
from cvxpy_nonsym.algorithms.outcome import Errors
from cvxpy_nonsym.algorithms.predictor_corrector import NEIGHBOURHOOD, iterate
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.proofs import proven_bound, proves_infeasible
from cvxpy_nonsym.integers.record import Record
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.vectors import in_units, max_abs, scaled
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.pipeline import prepare
from cvxpy_nonsym.prepare.presolve._rebuild import Layout
from cvxpy_nonsym.prepare.presolve._rules import apply_rules
from cvxpy_nonsym.prepare.presolve._state import Reductions
from cvxpy_nonsym.prepare.presolve.rounds import reduced_model, removal, shapes_of
from cvxpy_nonsym.prepare.step import UNCHANGED, Undo, in_reverse
from cvxpy_nonsym.prepare.units.equilibrate import Units, balanced_units, rescale
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

MOST_ITERATIONS, SMALLEST_MU = 80, 1e-24  # a node that needs more is better branched on
# A child starts this share of the way from its parent's point to the centre. The figures gave the
# fewest iterations on public problems.
PULL_PER_RESIDUAL, LEAST_PULL, MOST_PULL = 10, 1e-4, 0.2
NEARLY_WHOLE = 0.05
# A node that will be branched on needs its objective only to a share of its gain on its parent,
# within two shares of its distance to the cutoff. Without a cutoff, the last is a share of itself.
OF_GAIN, LEAST_OF_DISTANCE, MOST_OF_DISTANCE, OF_OBJECTIVE = 0.3, 0.02, 0.3, 1e-4
ROUGHLY_FEASIBLE = 1e-2  # and its rows only to this residual
NEAR_CERTIFICATE = 1e-4  # a residual from which the node's box may do the rest
UNDO_ROUNDING = 100  # times the cancellation of a certificate on the presolved model


class Relaxed(NamedTuple):
    """`bound` is proven. The rest guides the search, and is None where the solve gave none.

    `value` estimates the optimum, at which the integers are `y`. Each step that one of them takes
    from its lower or its upper bound adds its entry in that row of `prices` to the bound.
    """

    bound: float
    value: float
    y: Vector | None = None
    prices: Vector | None = None
    point: Candidate | None = None


class Goal(NamedTuple):
    """A bound at `cutoff` settles a node. No node needs a finer objective than `accuracy`."""

    cutoff: float
    accuracy: float
    parents_value: float

    def allowed_error(self, value: float, *, is_whole: bool) -> float:
        if is_whole:
            return self.accuracy
        if self.cutoff == math.inf:
            return max(self.accuracy, OF_OBJECTIVE * abs(value))
        distance, gain = self.cutoff - value, value - self.parents_value
        share = min(max(OF_GAIN * gain, LEAST_OF_DISTANCE * distance), MOST_OF_DISTANCE * distance)
        return max(self.accuracy, share)


class _Case(NamedTuple):
    """A node's model and box, on which claims are checked, and the way there from an iterate."""

    model: Model
    box: Box
    undo: Undo


class Relaxation:
    """The problem is reformulated once, with two rows for the bounds of each integer."""

    def __init__(self, problem: Problem, record: Record) -> None:
        self._integer, self._record, self.solves = problem.integer, record, 0
        self._settings = replace(
            record.settings, algorithm=Settings.algorithm, scaling=None, proven_steps=False
        )
        self._tolerances = self._settings.tolerances()
        k = problem.integer.size
        chosen = sp.eye_array(problem.q.size, format="csr")[problem.integer]
        bounded = replace(
            problem,
            A=sp.vstack([-chosen, chosen, problem.A]),
            b=np.append(np.ones(2 * k), problem.b),
            cones=(NonnegativeCone(2 * k), *problem.cones),
            integer=problem.integer[:0],
        )
        self._model = model = prepare(bounded, self._settings, presolved=False).whole
        self._last: Embedding | None = None  # whose analysis the next node may be able to use
        self._parts = shapes_of(model.cones)
        # A model has its equalities first, and then the kind of cone that the problem lists first.
        self._bound_rows = slice(model.cones.equalities, model.cones.equalities + 2 * k)
        self._bound_entries = model.A.indptr[self._bound_rows]
        self._columns = model.A.indices[self._bound_entries[:k]].astype(np.intp)

    def solve(self, box: Box, goal: Goal, near: Relaxed | None) -> Relaxed:
        """Start from the point of a node that is `near`, and from the centre if that fails."""
        self._record.check_time()
        self.solves += 1
        bounds = box.of(self._integer)
        model = self._within(bounds)
        small, undo, start = self._presolved(model, near.point if near else None)
        units = balanced_units(small)
        small, unscale = rescale(small, units)
        case = _Case(model, self._box_of_model(bounds), in_reverse([undo, unscale]))
        embedding = self._last = Embedding(small, self._system_for(small))
        warm = _warm_point(embedding, start, units) if start else None
        relaxed = self._run(case, embedding, warm or embedding.central_point(), goal)
        if relaxed.bound == -math.inf:
            embedding = Embedding(small, embedding.system, careful=True)
            relaxed = self._run(case, embedding, embedding.central_point(), goal)
        return relaxed

    def _system_for(self, model: Model) -> NewtonSystem:
        if self._last and model.has_form_of(self._last.model):
            return self._last.system
        return NewtonSystem(model.P, model.A, model.cones.equalities, self._settings.linear_solver)

    def _within(self, bounds: Box) -> Model:
        """An infinite bound becomes the row 0 <= 1."""
        model, b = self._model, self._model.b.copy()
        own = np.concatenate([-bounds.lower, bounds.upper])
        if (infinite := own == np.inf).any():
            data = model.A.data.copy()
            data[self._bound_entries[infinite]], own[infinite] = 0, 1
            model = model._replace(A=model.A.with_data(data))
        b[self._bound_rows] = own
        return model._replace(b=b)

    def _box_of_model(self, bounds: Box) -> Box:
        lower, upper = np.empty((2, self._model.q.size))
        lower[:], upper[:] = -np.inf, np.inf
        lower[self._columns], upper[self._columns] = bounds
        return Box(lower, upper)

    def _presolved(
        self, model: Model, start: Candidate | None
    ) -> tuple[Model, Undo, Candidate | None]:
        """One round removes what the fixed integers decide, which would leave no interior."""
        state = Reductions(model.A, model.P, model.b, model.b, self._parts)
        apply_rules(state, model.q)
        if not state.changes or state.undecided:
            return model, UNCHANGED.undo, start
        layout = Layout(state)
        undo = removal(model, state, layout, original=True).undo
        small = reduced_model(model, state, layout)[0]
        if not start or state.refuted:
            return small, undo, None
        x, s, z = start.x[layout.columns], start.s[layout.rows], start.z[layout.rows]
        return small, undo, Candidate(x, s, z, 1.0)

    def _run(self, case: _Case, embedding: Embedding, start: Point, goal: Goal) -> Relaxed:
        began, seconds, steps = perf_counter(), embedding.system.seconds, 0
        best, point = Relaxed(-math.inf, -math.inf), start
        with suppress(Stalled):
            for steps, current in enumerate(iterate(embedding, start, self._settings)):
                self._record.check_time()
                point = current.point
                best, is_done = self._judged(case, embedding, current, goal, best)
                if is_done or steps == MOST_ITERATIONS or not current.mu > SMALLEST_MU:
                    break
        cones = perf_counter() - began - sum(seconds.values())
        self._record.count_work(steps, {**seconds, "cones": cones})
        if best.bound == -math.inf and point.tau > point.kappa:
            y = case.undo(_candidate(point)).x[self._columns]
            return best._replace(y=y) if max_abs(y) < math.inf else best
        return best

    def _judged(
        self, case: _Case, embedding: Embedding, current: Iterate, goal: Goal, best: Relaxed
    ) -> tuple[Relaxed, bool]:
        """Return the best that the iterates so far have shown, and whether that is enough."""
        model, (point, r, *_) = embedding.model, current
        if point.kappa > point.tau and self._is_certificate(case, model, current):
            return Relaxed(math.inf, math.inf), True
        lower, upper = (model.unit * value + model.constant for value in (r.lower, r.upper))
        error = max(abs(upper - lower), model.unit * r.sz / point.tau**2)
        least_error = self._tolerances.gap(abs(upper))
        goal = Goal(goal.cutoff, max(goal.accuracy, least_error), goal.parents_value)
        is_accurate = error <= goal.allowed_error(upper, is_whole=False)
        is_accurate = is_accurate and r.primal_error < ROUGHLY_FEASIBLE
        if not (is_accurate or lower >= goal.cutoff):
            return best, False
        found = _dual_feasible(embedding, current, self._tolerances.feas)
        if not found:
            return best, False
        candidate = case.undo(_candidate(found))
        x, _, z, _ = candidate
        bound, d = proven_bound(case.model, case.box, x, z, self._tolerances.feas)
        if bound >= goal.cutoff:
            return Relaxed(bound, bound), True
        if not bound > best.bound:
            return best, False
        y = x[self._columns]
        prices = np.maximum(z[self._bound_rows].reshape(2, -1) - abs(d[self._columns]), 0)
        allowed = goal.allowed_error(upper, is_whole=max_abs(y - y.round()) < NEARLY_WHOLE)
        is_done = is_accurate and max(error, (upper - bound) / 2) <= allowed
        return Relaxed(bound, max(bound, (lower + upper) / 2), y, prices, candidate), is_done

    def _is_certificate(self, case: _Case, model: Model, current: Iterate) -> bool:
        (point, r, *_), tolerances = current, self._tolerances
        if not r.Atz_max < -NEAR_CERTIFICATE * r.bz:
            return False
        whole = case.undo(Candidate(0 * point.x, 0 * point.s, point.z, 0.0))
        if proves_infeasible(case.model, case.box, whole.z):
            return True
        if r.Atz_max > -tolerances.infeas_rel * r.bz:
            return False
        errors, trimmed = certificates.infeasibility(model, current, tolerances)
        return Errors.of(errors).required <= 1 and proves_infeasible(
            case.model, case.box, case.undo(trimmed).z, UNDO_ROUNDING * tolerances.cancellation
        )


def _candidate(point: Point) -> Candidate:
    factor = 1 / point.tau
    return Candidate(scaled(factor, point.x), scaled(factor, point.s), scaled(factor, point.z), 1.0)


def _warm_point(embedding: Embedding, old: Candidate, units: Units) -> Point | None:
    """Return the old point in these units, mixed with the centre, if that is well inside."""
    rows, primal, dual = np.exp(units.rows), math.exp(units.b), math.exp(units.objective)
    x = in_units(old.x, primal, np.exp(units.columns), divided=True)
    z, s = in_units(old.z, dual, rows, divided=True), in_units(old.s, primal, rows)
    model = embedding.model
    s[: model.cones.equalities] = 0  # some were inequalities in the parent
    misfit = abs(model.A.times(x) + s - model.b).sum() / max(s.size, 1)
    pull = min(max(PULL_PER_RESIDUAL * misfit, LEAST_PULL), MOST_PULL)
    centre = embedding.central_point().vector
    point = Point(scaled(1 - pull, np.concatenate([x, z, s]), pull, centre), x.size, 1.0, 0.0)
    point.kappa = embedding.mu(point)
    return point if embedding.centrality(point) >= NEIGHBOURHOOD * point.kappa > 0 else None


def _dual_feasible(embedding: Embedding, current: Iterate, tolerance: float) -> Point | None:
    """Return the iterate with no dual residual to speak of, if it can lose that within the cones.

    That makes its dual objective a bound several iterations early. The last factor serves.
    """
    point, n = current.point, embedding.model.q.size
    if current.residuals.dual_error <= tolerance:
        return point
    for _ in range(2 * embedding.system.is_factored):  # the second undoes the regularisation
        f = current.residuals.negated.copy()
        f[n:] = 0
        direction = Point(embedding.system.estimate(f, np.zeros(f.size - n)), n, 0.0, 0.0)
        direction.s[:] = 0
        if not embedding.max_step(current.point, direction, 2.0) > 1:
            break
        current = embedding.evaluate(current.point.moved(1.0, direction))
        if current.residuals.dual_error <= tolerance:
            return current.point if embedding.centrality(current.point) > 0 else None
    return None
