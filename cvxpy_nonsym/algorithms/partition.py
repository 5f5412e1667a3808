"""Which linear rows are tight and which are slack: the guess at that, and how steps change it."""

from __future__ import annotations

from cvxpy_nonsym.algorithms._partition import count_changed, count_falling, drop_falling
from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.cones.nonnegative import NonnegativeBatch
from cvxpy_nonsym.linalg.vectors import dot, scaled
from cvxpy_nonsym.model import Model

# Of mu's fall: in a decided row one of the two has the power 0, and in an undecided one both 1/2.
STILL_FALLING = 0.2
JUST_PAST = 1 + 1e-9


def guess_from(model: Model, point: Point, earlier: Point | None = None) -> Point:
    """Return the solution that an interior point stands for.

    Of a row's slack and multiplier, the one that is still falling since the `earlier` point is on
    its way to zero, whatever their units (El-Bakry, Tapia and Zhang, 1994).
    """
    guess = Point(scaled(1 / point.tau, point.vector), point.x.size, 1.0, 0.0)
    if earlier:
        rows = model.cones.inequalities
        drop_falling(guess.s[rows], guess.z[rows], earlier.s[rows], earlier.z[rows], earlier.tau)
    return guess


def undecided_rows(model: Model, point: Point, earlier: Point) -> int:
    """Count the rows whose slack and multiplier have both fallen since the `earlier` point."""
    rows, growth = model.cones.inequalities, point.tau / earlier.tau
    s, z, earlier_s, earlier_z = point.s[rows], point.z[rows], earlier.s[rows], earlier.z[rows]
    if not s.size:
        return 0
    fall = dot(s, z) / dot(earlier_s, earlier_z) / (growth * growth)
    return count_falling(s, z, earlier_s, earlier_z, fall**STILL_FALLING * growth)


def changed_rows(model: Model, before: Point, after: Point) -> int:
    """Count the rows that are tight at only one of two projected points."""
    rows = model.cones.inequalities
    return count_changed(before.s[rows], after.s[rows])


def step_to_first_change(model: Model, point: Point, tangent: Point) -> float:
    """Return the step that just changes one row, as in the simplex method's ratio test."""
    rows = model.cones.inequalities
    s, z, ds, dz = point.s[rows], point.z[rows], tangent.s[rows], tangent.z[rows]
    return JUST_PAST * NonnegativeBatch(s.size).max_step(s, z, ds, dz, 1.0)
