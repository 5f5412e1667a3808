"""The dual of an epigraph's cone, which has no closed form.

z = (w, y) is inside it when w > 0 and the level w f(v) + <y, v> is positive for every v. Its shadow
is (f(v) + 1 / w, v), at the v that minimises the level less log det v. So Newton's method need not
follow the cone's curved boundary, and any v whose level is not positive shows that z is outside.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.epigraph.function import Function, Root, inner, joined
from cvxpy_nonsym.cones.epigraph.spectrum import Spectrum

MOST_STEPS, MOST_HALVINGS = 100, 30
# The next three are Newton decrements.
FULL_STEP = 0.3  # below it, Newton's own step is safe
SAME_HESSIAN = 1e-2  # below it, the last factorisation serves
CONVERGED = 1e-13  # for the error that a step leaves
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


def shadow_of(z: Vector, v: Vector, f: Function, at: Callable[[Vector], Function]) -> Shadow | None:
    """From v, where the function is f; None unless every z is found inside.

    The best length of v is known, so the search is along the potential n log(level) - log det v.
    """
    w, y, n = z[..., :1], z[..., 1:], f.A.packing.side + f.B.packing.side
    level, previous, drift = w * f.value + inner(y, v), np.inf, np.inf
    for _ in range(MOST_STEPS):
        if not np.all((level > 0) & (w > 0)):
            return None
        scale = n / level
        if drift > SAME_HESSIAN:
            root, drift = Root(f, scale * w, f.barrier_weights), 0.0
            base, base_scale = f, scale
        slope = base.turned(scale * y + f.turned(scale * w * f.gradient - f.inverse, back=True))
        framed = root.solve(slope, transposed=True)
        decrements, line = np.sqrt(inner(framed, framed)), -root.solve(framed)
        decrement, direction = decrements.max(), base.turned(line, back=True)
        drift += decrement
        if decrement * drift < CONVERGED or previous / 2 < decrement < FULL_STEP > previous:
            t = f.value + inner(f.gradient, f.turned(direction))
            point = joined(scale * t + 1 / w, scale * (v + direction))
            return Shadow(point, z, base_scale, base, root)
        if not decrement < np.inf:
            return None
        previous, steps, far = decrement, np.ones_like(w), decrements > FULL_STEP
        if far.any():
            fall = -base.each(Spectrum.rates, line).min(axis=-1, keepdims=True)
            steps /= np.maximum(fall / TO_BOUNDARY, 1)
        for _ in range(MOST_HALVINGS):
            moved = v + steps * direction
            there = at(moved)
            new_level = w * there.value + inner(y, moved)
            worse = far & (n * np.log(new_level / level) > there.log_det - f.log_det)
            if not worse.any():
                break
            steps[worse] /= 2
        v, f, level = moved, there, new_level
    return None
