"""The dual of an epigraph's cone, which has no closed form.

z = (w, y) is inside it when w > 0 and the level w f(v) + <y, v> is positive for every v. Its shadow
is (f(v) + 1 / w, v), at the v that minimises the level less log det v. So Newton's method need not
follow the cone's curved boundary, and any v whose level is not positive shows that z is outside.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.epigraph.function import Function, Root, inner, joined
from cvxpy_nonsym.cones.epigraph.spectrum import Spectrum
from cvxpy_nonsym.linalg.rounding import NEAR_UNDERFLOW

MOST_STEPS, MOST_HALVINGS = 60, 10
# The next two are Newton decrements.
FULL_STEP = 0.5  # below it, Newton's own step is safe
NOISY = 1e-3  # below it, only rounding can make Newton's own step slow
SLOW = 0.7  # the ratio of a decrement to the one before
TO_BOUNDARY = 0.8  # the share of the way that a long step may go


class Shadow(NamedTuple):
    """-F*'(z), with the function and the root of the last Newton matrix on the way to it.

    Those two are at the shadow divided by `scale`.
    """

    point: Vector
    z: Vector
    scale: Vector
    f: Function
    root: Root

    def reach(self, dz: Vector) -> float:
        """An estimate of the longest step along dz, which is exact for a quadratic or linear f.

        y + w f'(v) is the inverse of v now, and must stay semidefinite while v follows Newton's
        direction. The second-order loss of the level is spread evenly over its eigenvalues.
        """
        f, w, dw = self.f, self.z[..., :1], dz[..., :1]
        change = self.scale * (f.turned(dz[..., 1:]) + dw * f.gradient)
        line = -self.root.solve(self.root.solve(change, transposed=True))
        rates = f.each(Spectrum.rates, line)
        fall, rise = rates.max(axis=-1, keepdims=True), dw / w
        loss = self.scale * w * abs(inner(line, f.hessian_times(line))) / (2 * rates.shape[-1])
        # The least positive root of (1 - step fall) (1 + step rise) = step^2 loss.
        rate = ((fall - rise + np.sqrt((fall + rise) ** 2 + 4 * loss)) / 2).max()
        return np.inf if rate <= 0 else float(np.nan_to_num(1 / rate))


class _Trial(NamedTuple):
    """A v, the function there, and the multiple of v that is nearest to being the shadow's."""

    v: Vector
    f: Function
    scale: Vector

    @property
    def inside(self) -> bool:
        return bool(np.all((self.scale > 0) & (self.scale < np.inf)))


def shadow_of(
    z: Vector, v: Vector, f: Function, at: Callable[[Vector], Function], tolerance: float
) -> Shadow | None:
    """From v, where the function is f; None unless every z is found inside.

    The best length of v is known, so long steps are judged by n log(level) - log det v. Once
    steps are short, Broyden's updates take the place of new factorisations.
    """
    w, y, n = z[..., :1], z[..., 1:], f.A.packing.side + f.B.packing.side

    def trial(v: Vector, f: Function) -> _Trial:
        return _Trial(v, f, n / (w * f.value + inner(y, v)))

    taken: list[Vector] = []  # the steps since the last factorisation, in its frame
    here, previous = trial(v, f), np.inf
    for _ in range(MOST_STEPS):
        if not (here.inside and np.all(w > 0)):
            return None
        v, f, scale = here
        if not taken:
            base, root = here, Root(f, scale * w, f.barrier_weights)
        slope = scale * y + f.turned(scale * w * f.gradient - f.inverse, back=True)
        framed = _broyden(-root.solve(base.f.turned(slope), transposed=True), taken)
        decrements, line = np.sqrt(inner(framed, framed)), root.solve(framed)
        decrement, direction = decrements.max(), base.f.turned(line, back=True)
        rate = decrement / min(previous, 1)
        at_noise = len(taken) == 1 and rate > SLOW and decrement < NOISY
        if rate * decrement < tolerance or at_noise:
            t = f.value + inner(f.gradient, f.turned(direction))
            point = joined(scale * t + 1 / w, scale * (v + direction))
            return Shadow(point, z, base.scale, base.f, root)

        previous, steps, far = decrement, np.ones_like(w), decrements > FULL_STEP
        if far.any():
            fall = -base.f.each(Spectrum.rates, line).min(axis=-1, keepdims=True)
            steps /= np.maximum(fall / TO_BOUNDARY, 1)
        for _ in range(MOST_HALVINGS):
            moved = v + steps * direction
            here = trial(moved, at(moved))
            worse = far & (n * np.log(scale / here.scale) > here.f.log_det - f.log_det)
            if not worse.any():
                break
            steps[worse] /= 2
        else:
            return None
        taken = [] if decrement > FULL_STEP or (taken and rate > SLOW) else [*taken, framed]
    return None


def _broyden(step: Vector, taken: list[Vector]) -> Vector:
    """Broyden's step, from that of the first Jacobian and the full steps that were taken since."""

    def share(earlier: Vector) -> Vector:
        return inner(earlier, step) / (inner(earlier, earlier) + NEAR_UNDERFLOW)

    for earlier, later in pairwise(taken):
        step = step + share(earlier) * later
    return step / (1 - np.minimum(share(taken[-1]), 0.5)) if taken else step
