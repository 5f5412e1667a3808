"""The continuous problem within a node's bounds, solved only as far as the search needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.algorithms.embedding import Embedding, Point, candidate_at
from cvxpy_nonsym.algorithms.predictor_corrector import NEIGHBOURHOOD
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.driver.run import Run
from cvxpy_nonsym.integers.bounding import Goal, NodeModel, Relaxed, UntilBounded
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.record import Record
from cvxpy_nonsym.linalg.vectors import dot, max_abs, scaled
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.pipeline import prepare
from cvxpy_nonsym.prepare.presolve.rounds import presolve_once
from cvxpy_nonsym.prepare.step import NO_STEPS, UNCHANGED, Step
from cvxpy_nonsym.prepare.units.equilibrate import Units, first_units, fitted_units
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

# A node that needs more is better branched on; but without a bound at the root, nothing is proved.
MOST_ITERATIONS, MOST_AT_ROOT = 80, 200
# A child starts this share of the way from its parent's point to the centre. The figures gave the
# fewest iterations on public problems.
PULL_PER_RESIDUAL, LEAST_PULL, MOST_PULL = 10, 1e-4, 0.2
# A gap of many times the distance to the cutoff would only have to be closed again. To stay within
# this multiple, the pull may shrink to this share of itself.
OF_DISTANCE, LEAST_SHARE = 30, 0.1
# Microseconds for an iteration, and for each of its rows and entries; and a start, in iterations.
PER_ITERATION, PER_ROW, PER_ENTRY, TO_START = 22, 0.06, 0.008, 4


class Relaxation:
    """The problem is reformulated once, with two rows for the bounds of each integer.

    `work` estimates the microseconds that its `solves` have taken. Unlike a clock, it repeats.
    """

    def __init__(self, problem: Problem, record: Record) -> None:
        self._integer, self._record, self.solves, self.work = problem.integer, record, 0, 0.0
        # The other algorithms need the central start, and a bound needs no last digits.
        self._settings = replace(
            record.settings, algorithm=Settings.algorithm, proven_steps=False, polish_enable=False
        )
        k = problem.integer.size
        chosen = sp.eye_array(problem.q.size, format="csr")[problem.integer]
        bounded = replace(
            problem,
            A=sp.vstack([-chosen, chosen, problem.A]),
            b=np.append(np.ones(2 * k), problem.b),
            cones=(NonnegativeCone(2 * k), *problem.cones),
            integer=problem.integer[:0],
        )
        self._prepared = prepare(bounded, self._settings, presolved=False)
        self._model = model = self._prepared.whole
        self._whole_units = first_units(model, self._settings).of_variables
        self._last: Run | None = None  # whose analysis the next node may be able to use
        # The ways to choose a node's units. The one that served last comes first.
        self._units_for: list[Callable[[Model, Settings], Units]] = [first_units]
        if self._settings.equilibrate_enable:
            self._units_for.append(lambda model, _: fitted_units(model))
        # A model has its equalities first, and then the kind of cone that the problem lists first.
        self._bound_rows = slice(model.cones.equalities, model.cones.equalities + 2 * k)
        self._bound_entries = model.A.indptr[self._bound_rows]
        self._columns = model.A.indices[self._bound_entries[:k]].astype(np.intp)

    def solve(self, box: Box, goal: Goal, near: Relaxed | None) -> Relaxed:
        """Start from the point of a node that is `near`, and from the centre if that fails."""
        self._record.check_time()
        self.solves += 1
        bounds, settings = box.of(self._integer), self._settings
        node = NodeModel(
            self._within(bounds), self._box_of_model(bounds), self._columns, self._bound_rows
        )
        # Presolve removes what the fixed integers decide, which would leave no interior.
        model, reduction = node.model, UNCHANGED
        if settings.presolve_enable:
            model, reduction = presolve_once(model)
        units = self._units_for[0](model, settings)
        self._last = Run(model, units, settings, self._last)
        relaxed = self._bounded(node, reduction, self._last, goal, near.point if near else None)
        for units_for in self._units_for if relaxed.bound == -math.inf else ():
            self._last = Run(model, units_for(model, settings), settings, self._last, careful=True)
            relaxed = self._bounded(node, reduction, self._last, goal, None)
            if relaxed.bound > -math.inf:
                self._units_for.sort(key=lambda other: other is not units_for)
                break
        return relaxed

    def in_own_terms(self, point: Candidate) -> Candidate:
        """Return a node's point on the variables and rows of the problem."""
        x, s, z, tau = self._prepared.reformulation.undo(point)
        own = slice(2 * self._integer.size, None)
        return Candidate(x, s[own], z[own], tau)

    def _bounded(
        self, node: NodeModel, reduction: Step, run: Run, goal: Goal, near: Candidate | None
    ) -> Relaxed:
        began, embedding = perf_counter(), run.embedding
        steps = NO_STEPS.then(reduction, run.rescaling)
        warm = None
        if near and reduction.forward:
            warm = _warm_point(embedding, steps.forward(near), goal.cutoff - goal.parents_value)
        rule = UntilBounded(node, steps, run, goal, self._record)
        most = MOST_AT_ROOT if self.solves == 1 else MOST_ITERATIONS
        run.follow(run.path(warm or embedding.central_point()), rule, most)
        seconds = embedding.system.seconds
        cones = perf_counter() - began - sum(seconds.values())
        self._record.count_work(run.iterations, {**seconds, "cones": cones})
        A, P = node.model.A, node.model.P
        each = PER_ITERATION + PER_ROW * A.rows + PER_ENTRY * (A.entries + P.entries)
        self.work += (TO_START + run.iterations) * each
        if rule.best.bound == -math.inf and run.last.tau > run.last.kappa:
            y = steps.undo(candidate_at(run.last)).x[self._columns]
            if max_abs(y) < math.inf:  # with no bound, it still hints where to branch
                return rule.best._replace(y=y)
        return rule.with_proof(self._whole_units)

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


def _warm_point(embedding: Embedding, old: Candidate, distance: float) -> Point | None:
    """Return the old point mixed with the centre, if that is well inside.

    Its objective was this `distance` from the cutoff.
    """
    model, (x, s, z, _) = embedding.model, old
    s[: model.cones.equalities] = 0  # some were inequalities in the parent
    misfit = abs(model.A.times(x) + s - model.b).sum() / max(s.size, 1)
    centre = embedding.central_point()
    pull = min(PULL_PER_RESIDUAL * misfit, MOST_PULL)
    gap_per_pull = model.unit * (dot(s, centre.z) + dot(z, centre.s))
    if 0 < OF_DISTANCE * distance < pull * gap_per_pull:
        pull = max(OF_DISTANCE * distance / gap_per_pull, LEAST_SHARE * pull)
    pull = max(pull, LEAST_PULL)
    mixed = scaled(1 - pull, np.concatenate([x, z, s]), pull, centre.vector)
    point = Point(mixed, x.size, 1.0, 0.0)
    point.kappa = embedding.mu(point)
    return point if embedding.centrality(point) >= NEIGHBOURHOOD * point.kappa > 0 else None
