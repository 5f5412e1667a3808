"""When the run on a node has shown enough: a proven bound, and a point to branch at."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.algorithms import certificates
from cvxpy_nonsym.algorithms._errors import Errors
from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point, candidate_at
from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.driver.run import Rule, Run
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.proofs import (
    as_function_of_integers,
    hides_no_gain,
    proven_bound,
    proves_infeasible,
)
from cvxpy_nonsym.integers.record import Record
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.step import Steps

SMALLEST_MU = 1e-24  # a node that needs less is better branched on
NEARLY_WHOLE = 0.05
# A node that will be branched on needs its objective only to a share of its gain on its parent,
# within two shares of its distance to the cutoff. Without a cutoff, the last is a share of itself.
OF_GAIN, LEAST_OF_DISTANCE, MOST_OF_DISTANCE, OF_OBJECTIVE = 0.6, 0.02, 0.3, 1e-4
# To tell one value of a large integer from the next, it needs this share of what a step may cost.
LARGE_INTEGER, OF_STEP = 100, 0.01
ROUGHLY_FEASIBLE = 1e-2  # and its rows only to this residual
NEAR_CERTIFICATE = 1e-4  # a residual from which the node's box may do the rest
UNDO_ROUNDING = 100  # times the cancellation of a certificate on the presolved model


class Proof(NamedTuple):
    """At the integers y, the objective is at least `intercept` + `slopes` y.

    For a certificate, that is positive only where there is no point.
    """

    slopes: Vector
    intercept: float
    is_certificate: bool


class Relaxed(NamedTuple):
    """`bound` is proven. The rest guides the search, and is None where the solve gave none.

    `value` estimates the optimum, at which the integers are `y`.
    """

    bound: float
    value: float
    y: Vector | None = None
    point: Candidate | None = None
    proof: Proof | None = None


class Goal(NamedTuple):
    """A bound at `cutoff` settles a node. No node needs a finer objective than `accuracy`."""

    cutoff: float
    accuracy: float
    parents_value: float
    is_for_cuts: bool = False  # which need the full accuracy

    def allowed_error(self, value: float, *, is_whole: bool) -> float:
        if is_whole or self.is_for_cuts:
            return self.accuracy
        if self.cutoff == math.inf:
            return max(self.accuracy, OF_OBJECTIVE * abs(value))
        distance, gain = self.cutoff - value, value - self.parents_value
        share = min(max(OF_GAIN * gain, LEAST_OF_DISTANCE * distance), MOST_OF_DISTANCE * distance)
        return max(self.accuracy, share)


class NodeModel(NamedTuple):
    """A node's model before presolve, and the box of its variables. Claims are checked on these.

    The integers are its `columns`. Their lower bounds and then their upper are its `bound_rows`.
    """

    model: Model
    box: Box
    columns: Indices
    bound_rows: slice


class UntilBounded(Rule):
    """`best` is the most that the iterates have shown. `steps` lead from the node to the run."""

    def __init__(self, node: NodeModel, steps: Steps, run: Run, goal: Goal, record: Record) -> None:
        self._node, self._steps, self._goal, self._record = node, steps, goal, record
        self._embedding, self._tolerances = run.embedding, run.settings.tolerances
        self.best = Relaxed(-math.inf, -math.inf)
        n, m = run.model.q.size, run.model.b.size
        # What one of the run's units is, for each of the node's variables.
        self._units = abs(steps.undo(Candidate(np.ones(n), np.zeros(m), np.zeros(m), 0.0)).x)

    def with_proof(self, whole_units: Vector) -> Relaxed:
        """What this node's presolve has fixed has no unit here, but moves in other nodes."""
        best = self.best
        if not best.point:
            return best
        units = whole_units + self._units
        function = as_function_of_integers(self._node, best.point, units, best.bound)
        return best._replace(proof=Proof(*function, is_certificate=best.bound == math.inf))

    def stops_at(self, iterate: Iterate) -> bool:
        self._record.check_time()
        if iterate.point.kappa > iterate.point.tau and (proof := self._certificate(iterate)):
            self.best = Relaxed(math.inf, math.inf, point=proof)
            return True
        return self._has_enough(iterate) or not iterate.mu > SMALLEST_MU

    def _has_enough(self, iterate: Iterate) -> bool:
        """Prove a bound if the iterate is near enough, and say whether that meets the goal."""
        node, model, r = self._node, self._embedding.model, iterate.residuals
        lower, upper = model.unit * r.lower + model.constant, model.unit * r.upper + model.constant
        error = max(abs(upper - lower), model.unit * r.sz / iterate.point.tau**2)
        cutoff = self._goal.cutoff
        # Until there is a point, nothing else keeps an optimum of zero from asking for every digit.
        finest = self._tolerances.gap_rel * max(abs(upper), model.unit if cutoff == math.inf else 0)
        goal = self._goal._replace(accuracy=max(self._goal.accuracy, finest))
        is_feasible = r.primal_error < ROUGHLY_FEASIBLE
        is_accurate = is_feasible and error <= goal.allowed_error(upper, is_whole=False)
        if not (is_accurate or lower >= cutoff):
            return False
        point = _dual_feasible(self._embedding, iterate, self._tolerances.feas)
        if not point:
            return False

        found = self._steps.undo(candidate_at(point))
        unit, tolerance = min(model.unit, 1), self._tolerances.feas
        bound = proven_bound(node.model, node.box, found.x, found.z, self._units, unit, tolerance)
        if bound >= cutoff:
            self.best = Relaxed(bound, bound, point=found)
            return True
        if not bound > self.best.bound:
            return False
        y = found.x[node.columns]
        self.best = Relaxed(bound, max(bound, (lower + upper) / 2), y, found)
        allowed = goal.allowed_error(upper, is_whole=max_abs(y - y.round()) < NEARLY_WHOLE)
        if (largest := max_abs(y)) > LARGE_INTEGER:
            allowed = min(allowed, max(finest, OF_STEP * abs(upper) / largest))
        return is_accurate and max(error, (upper - bound) / 2) <= allowed

    def _certificate(self, iterate: Iterate) -> Candidate | None:
        node, tolerances, point, r = self._node, self._tolerances, iterate.point, iterate.residuals
        if not r.Atz_max < -NEAR_CERTIFICATE * r.bz:
            return None
        whole = self._steps.undo(Candidate(0 * point.x, 0 * point.s, point.z, 0.0))
        if proves_infeasible(node.model, node.box, whole.z):
            return whole
        if r.Atz_max > -tolerances.infeas_rel * r.bz:
            return None
        errors, trimmed = certificates.infeasibility(self._embedding.model, iterate, tolerances)
        if not Errors(errors).required <= 1:
            return None
        whole, cancellation = self._steps.undo(trimmed), UNDO_ROUNDING * tolerances.cancellation
        return whole if proves_infeasible(node.model, node.box, whole.z, cancellation) else None


def _dual_feasible(embedding: Embedding, current: Iterate, tolerance: float) -> Point | None:
    """Return the iterate with no dual residual to speak of, if it can lose that within the cones.

    That makes its dual objective a bound several iterations early. The last factor serves.
    """
    point, n = current.point, embedding.model.q.size

    def holds(iterate: Iterate) -> bool:
        is_small = iterate.residuals.dual_error <= tolerance
        return is_small and hides_no_gain(embedding.model, iterate.point)

    if holds(current):
        return point
    for _ in range(2 * embedding.system.is_factored):  # the second undoes the regularisation
        f = current.residuals.negated.copy()
        f[n:] = 0
        direction = Point(embedding.system.estimate(f, np.zeros(f.size - n)), n, 0.0, 0.0)
        direction.s[:] = 0
        if not embedding.max_step(current.point, direction, 2.0) > 1:
            break
        current = embedding.evaluate(current.point.moved(1.0, direction))
        if holds(current):
            return current.point if embedding.centrality(current.point) > 0 else None
    return None
