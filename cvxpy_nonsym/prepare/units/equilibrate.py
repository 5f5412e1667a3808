"""Choose units for the variables, the rows, b and the objective.

A tiny entry is either a small unit or a negligible term, and the data cannot say which. Hence
two ways. The first trusts the caller's units, and only evens out the largest entries. The second
trusts no unit: a least-squares fit brings log|entry| near zero over [A b; q' 0] and the diagonal of
P, with every freedom that the cones have (the three rows of an exponential cone, for one, need not
share a factor).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import ACCUMULATED, NEAR_UNDERFLOW
from cvxpy_nonsym.linalg.vectors import in_units, with_pairs_mixed
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.step import Step
from cvxpy_nonsym.prepare.units import _equilibrate as kernel
from cvxpy_nonsym.prepare.units.faint_parts import faint_columns
from cvxpy_nonsym.settings import Settings

ROUGH_TOLERANCE, FIT_TOLERANCE = 0.3, 0.03  # how far a unit's logarithm may still want to move
FIT_STEPS, FITS = 100, 5
SMALL_ENTRY = 6.0  # how far below its fit, in log, an entry starts to lose weight
BOUND_WEIGHT, NOISE_WEIGHT = 1e-2, 1e-6
NOISE_SIZE, NOISE_SHARE = math.log(1e-9), math.log(ACCUMULATED)  # noise is below both
UNEXPLAINED = 0.05  # the share of the entries that a good fit may leave negligible
SWEEPS, BALANCING_SWEEPS = 3, 4
LARGEST_UNIT = 1 / NEAR_UNDERFLOW


class Units(NamedTuple):
    """The logarithms of the factors on A's rows and columns, on b, and on the objective."""

    rows: Vector
    columns: Vector
    b: float
    objective: float

    def then(self, later: Units) -> Units:
        """Return the units that these give, followed by the `later` ones."""
        rows, columns = self.rows + later.rows, self.columns + later.columns
        return Units(rows, columns, self.b + later.b, self.objective + later.objective)

    def after(self, earlier: Units) -> Units:
        """Return the units that lead from the `earlier` ones to these."""
        return self.then(Units(-earlier.rows, -earlier.columns, -earlier.b, -earlier.objective))

    @property
    def of_variables(self) -> Vector:
        """What one unit of each rescaled variable is in the model as given."""
        return np.exp(self.columns - self.b)

    def of(self, solution: Candidate) -> Candidate:
        """Return the solution in these units."""
        rows, columns = np.exp(self.rows), np.exp(self.columns)
        primal, dual = np.exp(self.b), np.exp(self.objective)
        x, s, z, tau = solution
        x, z = in_units(x, primal, columns, divided=True), in_units(z, dual, rows, divided=True)
        return Candidate(x, in_units(s, primal, rows), z, tau)


def first_units(model: Model, settings: Settings) -> Units:
    if settings.equilibrate_enable:
        return balanced_units(model)
    return Units(np.zeros(model.b.size), np.zeros(model.q.size), 0.0, 0.0)


def balanced_units(model: Model) -> Units:
    """Even out the caller's units, once any faint columns are at full size."""
    parts, bounds = [np.arange(model.cones.equalities + 1)], model.cones.inequalities
    for batch, rows in model.cones.parts:
        parts.append(rows.start + batch.starts[1:])
    starts = np.concatenate(parts)
    if (shares := faint_columns(model, starts, bounds.start, bounds.stop)) is None:
        return _by_sweeps(model, starts)
    lifted = _at_full_size(model, starts, shares)
    return lifted.then(_by_sweeps(rescale(model, lifted)[0], starts))


def _at_full_size(model: Model, starts: Indices, shares: Vector) -> Units:
    """Return the units in which the faint columns count in full, and their cones are no larger."""
    A, columns = model.A, 1 / np.where(shares > 0, shares, 1)
    lifted = np.where(shares[A.indices] > 0, abs(A.data) * columns[A.indices], 0)
    cone_of_row = np.arange(starts.size - 1).repeat(np.diff(starts))
    largest = np.ones(starts.size - 1)
    np.maximum.at(largest, cone_of_row[A.row_indices()], lifted)
    return Units(-np.log(largest)[cone_of_row], np.log(columns), 0.0, 0.0)


def _by_sweeps(model: Model, starts: Indices) -> Units:
    """Ruiz's sweeps, with one bounded factor for each cone; cone k starts at starts[k]."""
    data = model.A, model.P, model.b, model.q
    rows, columns, b, objective = kernel.balance(*data, starts, BALANCING_SWEEPS)
    for batch, own in model.cones.parts:
        if batch.is_rotated:  # so that the start is on the caller's axis
            rows[own] = with_pairs_mixed(rows[own], batch.starts[:-1], 0.5**0.5, 0, 0, 2**0.5)
    return Units(np.log(rows), np.log(columns), math.log(b), math.log(objective))


def fitted_units(model: Model, *, whole_cones: bool = False) -> Units:
    """With `whole_cones`, the rows of each cone keep their ratios."""
    m, n = model.b.size, model.q.size
    logs, weights = kernel.bordered_logs(model.A, model.b, model.q, model.P)
    own = [Batch.freedom(b) if whole_cones else b.freedom() for b, _ in model.cones.parts]
    freedom = _freedom(model, own)
    if sum(f.columns for f in own) > sum(batch.count for batch, _ in model.cones.parts):
        unknown = _fit_whole_cones(model, logs, weights, freedom)
    else:
        unknown = np.zeros(freedom.columns)
    _fit(model, logs, weights, freedom, unknown)
    kernel.sweep(logs, freedom, unknown, SWEEPS)
    bound = math.log(LARGEST_UNIT)
    rows, unknown = freedom.times(unknown).clip(-bound, bound), unknown.clip(-bound, bound)
    return Units(rows[:m], unknown[:n], float(unknown[n]), float(rows[m]))


def scaling_fits(units: Units, A: Matrix) -> bool:
    """Whether few entries stay negligible in these units, as they would if all came from units."""
    rows = A.row_indices()
    logs = np.log(abs(A.data)) + units.rows[rows] + units.columns[A.indices]
    largest = np.full(A.rows, -np.inf)
    np.maximum.at(largest, rows, logs)
    return bool(np.count_nonzero(logs < largest[rows] + NOISE_SHARE) <= UNEXPLAINED * logs.size)


def _fit_whole_cones(model: Model, logs: Matrix, weights: Vector, freedom: Matrix) -> Vector:
    """A rough fit with one factor for each cone; what the data leave open then stays there."""
    shared = _freedom(model, [Batch.freedom(batch) for batch, _ in model.cones.parts])
    rough = np.zeros(shared.columns)
    kernel.fit(logs, logs.with_data(weights), shared, rough, ROUGH_TOLERANCE, FIT_STEPS)
    unknown = np.empty(freedom.columns)
    unknown[freedom.indices] = shared.times(rough)[freedom.row_indices()]
    unknown[: logs.columns], unknown[-1] = rough[: logs.columns], rough[-1]
    return unknown


def _fit(model: Model, logs: Matrix, prior: Vector, freedom: Matrix, unknown: Vector) -> None:
    """An entry that stays far below the rest shows a conflict; then the doubtful ones give way.

    Each fit starts from the last, so a unit that only doubtful entries decide stays decided.
    """
    weights = prior.copy()
    for count in range(FITS):
        kernel.fit(logs, logs.with_data(weights), freedom, unknown, FIT_TOLERANCE, FIT_STEPS)
        if not kernel.discount_small(logs, freedom, unknown, prior, SMALL_ENTRY, weights):
            break
        if count == 0 and _discount_suspects(model, logs, prior):
            weights[:] = prior


def _freedom(model: Model, of_batches: list[Matrix]) -> Matrix:
    """The map from the unknowns [columns | b | equalities | cones | objective] to the rows.

    The last row is sqrt(diag P), whose factor is the root of the objective's over b's.
    """
    n, equalities = model.q.size, model.cones.equalities
    first = n + 1 + equalities
    lengths = [np.zeros(1, np.intp), np.ones(equalities, np.intp)]
    indices, values = [np.arange(n + 1, first)], [np.ones(equalities)]
    for own in of_batches:
        lengths.append(own.indptr[1:] - own.indptr[:-1])
        indices.append(own.indices + first)
        values.append(own.data)
        first += own.columns
    return Matrix(
        np.concatenate([*lengths, (1, 2)]).cumsum(),
        np.concatenate([*indices, (first, n, first)]),
        np.concatenate([*values, (1, -0.5, 0.5)]),
        first + 1,
    )


def _discount_suspects(model: Model, logs: Matrix, weights: Vector) -> bool:
    """Lower the weights of doubtful entries of b and q, and say whether there are any.

    A bound that the origin satisfies may be a placeholder like 1e18, and an entry at the level of
    the others' rounding may be what is left of a zero.
    """
    rows = model.cones.inequalities
    starts, ends = logs.indptr[rows], logs.indptr[1:][rows]
    weights[ends[(ends - starts == 2) & (model.b[rows] > 0)] - 1] = BOUND_WEIGHT
    for places in logs.indptr[1:-2][model.b != 0] - 1, np.arange(*logs.indptr[-3:-1]):
        sizes = logs.data[places]
        if sizes.min(initial=0) < NOISE_SIZE:
            weights[places[sizes < min(NOISE_SIZE, sizes.max() + NOISE_SHARE)]] = NOISE_WEIGHT
    return bool(weights.min() < 1)


def rescale(model: Model, units: Units) -> tuple[Model, Step]:
    """Return the model in these units."""
    rows, columns = np.exp(units.rows), np.exp(units.columns)
    primal, dual = np.exp(units.b), np.exp(units.objective)
    batches = [batch.rescaled(units.rows[own]) for batch, own in model.cones.parts]
    unit = min(max(abs(model.unit / (primal * dual)), 1 / LARGEST_UNIT), LARGEST_UNIT)

    def undo(candidate: Candidate) -> Candidate:
        x, s, z, tau = candidate
        x, z = in_units(x, 1 / primal, columns), in_units(z, 1 / dual, rows)
        return Candidate(x, in_units(s, 1 / primal, rows, divided=True), z, tau)

    def carry(q: Vector, b: Vector) -> tuple[Vector, Vector]:
        return in_units(q, dual, columns), in_units(b, primal, rows)

    P, A = model.P.scaled(columns, columns, dual / primal), model.A.scaled(rows, columns)
    q, b = carry(model.q, model.b)
    cones = ConeProduct(model.cones.equalities, batches)
    scaled = Model(P, q, A, b, cones, math.copysign(unit, model.unit), model.constant)
    return scaled, Step(undo, units.of, carry)
