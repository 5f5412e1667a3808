"""The default method: Dahl and Andersen's predictor-corrector, with repeated corrections."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Newton, Point, Stalled, Target
from cvxpy_nonsym.cones._nonnegative import band_push
from cvxpy_nonsym.cones.product import ProductScaling
from cvxpy_nonsym.linalg.vectors import scaled
from cvxpy_nonsym.scalings.registry import SCALING_RULES
from cvxpy_nonsym.settings import Settings

# The figures below minimise the work on public LP, QP and exponential-cone problems.
NEIGHBOURHOOD = 1e-6  # the least centrality that a step may leave
LEAST_MARGIN, MOST_MARGIN = 1e-3, 0.08  # the share of the way to the boundary that a step leaves
FULL_REACH = 1 / (1 - LEAST_MARGIN)
BACKTRACK = 0.8
SHORT_STEP = 0.05  # below it, centring does more good than the predicted direction
SHORTEST_STEP = 1e-4
MOST_SIGMA, CAUTIOUS_SIGMA = 0.15, 0.8  # for a predicted step, and after a short one
MOST_REVISIONS = 3
GOOD_REACH = 0.92  # beyond it, another solve costs more than it gains
EXTRA_REACH = 0.45  # how much further than the present reach a revision aims


class Aim(NamedTuple):
    sigma: float  # the share of mu to leave
    band: tuple[float, float] = (0.5, 2.5)  # around that mu, for each cone's own
    least_revisions: int = 0


# On a curved cone a point off the path is wrong by sqrt(mu), and a central one by mu. So the method
# approaches to a gap of a few tolerances, and lands with one gentle step that also centres.
APPROACH_DISTANCE, LANDING_DISTANCE = 1.5, 6.0
LANDING = Aim(0.16, band=(1.0, 1.0), least_revisions=2)


def iterate(embedding: Embedding, point: Point, settings: Settings) -> Iterator[Iterate]:
    """Predictor-corrector steps along the central path; the caller decides when to stop."""
    step = 0.0
    while True:
        current = embedding.evaluate(point, step)
        yield current
        point, step = step_from(embedding, current, settings)


def step_from(embedding: Embedding, current: Iterate, settings: Settings) -> tuple[Point, float]:
    """Return the next point, and the length of the step to it."""
    point = current.point
    scaling = embedding.cones.scaling(point.s, point.z, SCALING_RULES[settings.scaling])
    newton = embedding.linearise(current, scaling)
    predictor, aim = predict(embedding, newton, current, scaling, settings.tolerances.gap(1))
    direction, reach = corrector(embedding, newton, current, scaling, predictor, aim)
    moved, step = step_within_neighbourhood(embedding, point, direction, reach, settings)
    if step < SHORT_STEP:
        direction = newton.solve(central_target(current, scaling, CAUTIOUS_SIGMA))
        reach = embedding.max_step(point, direction, FULL_REACH)
        moved, step = step_within_neighbourhood(embedding, point, direction, reach, settings)
    if step == 0:
        raise Stalled("no step stays near the central path")
    return moved, step


def iteration_limit(embedding: Embedding, settings: Settings) -> int:
    return 200


def affine_target(point: Point) -> Target:
    """Straight for mu = 0 (Badenbroek and Dahl, eq. 16)."""
    return Target(1.0, scaled(-1, point.z), -point.tau * point.kappa)


def predict(
    embedding: Embedding,
    newton: Newton,
    current: Iterate,
    scaling: ProductScaling,
    final_gap: float,
) -> tuple[Point, Aim]:
    """A first direction, and what to aim at: a small mu if that direction would leave little."""
    distance = current.residuals.gap_error / final_gap if embedding.cones.curved else 0
    if 1 < distance < LANDING_DISTANCE:
        return newton.solve(central_target(current, scaling, LANDING.sigma)), LANDING
    predictor = newton.solve(affine_target(current.point))
    step = embedding.max_step(current.point, predictor)
    left = 1 - step
    if current.residuals.xPx:  # only a quadratic objective gives mu a second-order term
        left = min(left + step**2 * abs(embedding.mu(predictor)) / current.mu, 1)
    least = APPROACH_DISTANCE / distance if distance > 1 else 0
    return predictor, Aim(max(left * min(left, MOST_SIGMA), least))


def central_target(current: Iterate, scaling: ProductScaling, sigma: float) -> Target:
    """For the point of the central path at sigma mu (Badenbroek and Dahl, eq. 18)."""
    point, mu = current.point, sigma * current.mu
    z = scaled(mu, scaling.shadow, -1, point.z)
    return Target(1 - sigma, z, mu - point.tau * point.kappa)


def corrector(
    embedding: Embedding,
    newton: Newton,
    current: Iterate,
    scaling: ProductScaling,
    predictor: Point,
    aim: Aim,
) -> tuple[Point, float]:
    """The direction to take, and its step to the boundary.

    It aims at the central target, less the second-order error that the predictor would make.
    While that lengthens the step, the correction is revised from the direction itself, and the
    cones that would leave the central band are pushed back (Gondzio, 1996).
    """
    point, central = current.point, central_target(current, scaling, aim.sigma)
    correction = scaling.correction(predictor.s, predictor.z)
    kappa_correction = predictor.tau * predictor.kappa
    direction = newton.solve(central.less(correction, kappa_correction))
    reach = embedding.max_step(point, direction, FULL_REACH)
    for count in range(MOST_REVISIONS):
        if reach > GOOD_REACH and count >= aim.least_revisions:
            break
        step = min(1.0, reach + EXTRA_REACH)
        mu = (1 - step * central.reduction) * current.mu
        low, high = aim.band[0] * mu, aim.band[1] * mu
        product = (point.tau + step * direction.tau) * (point.kappa + step * direction.kappa)
        kappa_correction -= band_push(product, low, high)
        scaling.revise(direction.s, direction.z, step, low, high, correction)
        revised = newton.solve(central.less(correction, kappa_correction))
        further = embedding.max_step(point, revised, FULL_REACH)
        if further <= reach and further < FULL_REACH:
            break
        direction, reach = revised, further
    return direction, reach


def step_within_neighbourhood(
    embedding: Embedding, point: Point, direction: Point, reach: float, settings: Settings
) -> tuple[Point, float]:
    """The further the boundary, the closer to it a step may go."""
    margin = min(max((1 - reach) / 2, LEAST_MARGIN), MOST_MARGIN)
    step = min(1.0, min(1 - margin, settings.max_step_fraction) * reach)
    while step > SHORTEST_STEP:
        moved = point.moved(step, direction)
        if embedding.centrality(moved) >= NEIGHBOURHOOD:
            return moved, step
        step *= BACKTRACK
    return point, 0.0
