"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952)."""

from __future__ import annotations

from collections.abc import Callable

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.vectors import combine, dot, max_abs

# Of the residual, in the preconditioner's norm. Refinement supplies any further digits.
REDUCTION = 1e-8


def conjugate_gradients(
    times: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    rhs: Vector,
    allowed: float,
    restarts: int = 1,
) -> Vector:
    """The x with times(x) = rhs, for a definite matrix of either sign; `times` may raise to stop.

    It ends early once no entry of the residual exceeds `allowed`.

    The matrix may also be quasi-definite, if the preconditioner has the same rows for the nodes of
    one sign. The start then meets their equations, and every step keeps to them.
    """
    x = precondition(rhs)
    residual = combine(rhs, -1, times(x))
    direction = correction = precondition(residual)
    energy = dot(residual, correction)
    enough = REDUCTION**2 * abs(energy)
    while abs(energy) > enough and max_abs(residual) > allowed:
        image = times(direction)
        curvature = dot(direction, image)
        if not energy * curvature > 0:  # rounding has led the steps off those equations
            if restarts and max_abs(left := combine(rhs, -1, times(x))) < max_abs(rhs):
                x += conjugate_gradients(times, precondition, left, allowed, restarts - 1)
            return x
        combine(x, energy / curvature, direction, out=x)
        combine(residual, -energy / curvature, image, out=residual)
        correction = precondition(residual)
        previous, energy = energy, dot(residual, correction)
        combine(correction, energy / previous, direction, out=direction)
    return combine(x, 1, correction)  # the energy hardly sees an error in those nodes' multipliers
