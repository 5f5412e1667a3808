"""What the methods with a narrow neighbourhood share: local norms, and the longest step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Embedding, Point, Stalled
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.product import ConeProduct
from cvxpy_nonsym.scalings.local import conjugate_hessian_at, hessian_at

LONGEST_STEP = 0.999  # of the way to mu = 0; the rest is too close to the boundary to measure
SMALLEST_MU = 1e-20  # an iteration limit leaves room to reach it at the proven rate
MOST_TRIALS = 30

Outcome = TypeVar("Outcome")
# From a step to its outcome, and the share of the neighbourhood's width that it uses. A step that
# leaves the cones has no outcome.
Trial = Callable[[float], tuple[Outcome, float] | None]


def dual_shadow(cones: ConeProduct, s: Vector) -> Vector:
    """-F'(s), and zero on the equalities."""
    shadow = np.zeros(cones.rows)
    for batch, rows in cones.parts:
        shadow[rows] = -batch.gradient(s[rows])
    return shadow


def primal_shadow(cones: ConeProduct, z: Vector) -> Vector:
    """-F*'(z), and zero on the equalities."""
    shadow = np.zeros(cones.rows)
    for batch, rows in cones.parts:
        shadow[rows] = -batch.conjugate_gradient(z[rows])
    return shadow


def norm_at_s(cones: ConeProduct, s: Vector, v: Vector) -> float:
    """In the metric F''(s)."""
    return _length([hessian_at(batch, s[rows]).framed(v[rows]) for batch, rows in cones.parts])


def dual_norm_at_s(cones: ConeProduct, s: Vector, v: Vector) -> float:
    """In the metric F''(s)^-1."""
    return _length([hessian_at(batch, s[rows]).dual_framed(v[rows]) for batch, rows in cones.parts])


def norm_at_z(cones: ConeProduct, z: Vector, v: Vector) -> float:
    """In the metric F*''(z)."""
    return _length(
        [conjugate_hessian_at(batch, z[rows]).framed(v[rows]) for batch, rows in cones.parts]
    )


def _length(parts: list[Vector]) -> float:
    return math.sqrt(sum(part @ part for part in parts))


def is_interior(embedding: Embedding, point: Point) -> bool:
    return embedding.centrality(point) > 0


def limit_for(embedding: Embedding, fall: float | None) -> int:
    """The iterations that bring mu down to nothing, if each takes off the share `fall`.

    Longest steps promise no more than proven ones, but take far fewer than a thousand iterations
    for each power of ten. Their limit, for a `fall` of None, ends a run that only crawls.
    """
    if fall is None:
        return 1000 + math.ceil(200 * math.sqrt(embedding.degree))
    return math.ceil(math.log(SMALLEST_MU) / math.log1p(-fall))


class Steps(Generic[Outcome]):
    """Chooses the share of mu that each iteration removes: the proven one, or the longest.

    A longest step uses at least the share `filled` of the neighbourhood's width.
    """

    def __init__(self, proven: float, *, fixed: bool, filled: float = 0.9) -> None:
        self._proven, self._fixed, self._filled = proven, fixed, filled
        self._odds = max(_log_odds(proven), _log_odds(0.1))  # where the next search starts

    def take(self, trial: Trial[Outcome]) -> tuple[Outcome, float]:
        """The outcome and the step."""
        if not self._fixed:
            return self._longest(trial)
        if (tried := trial(self._proven)) is None or not math.isfinite(tried[1]):
            raise Stalled("rounding errors took the proven step out of the cones")
        return tried[0], self._proven

    def _longest(self, trial: Trial[Outcome]) -> tuple[Outcome, float]:
        """A secant search: the width used is nearly a power of the odds step / (1 - step)."""
        least, most = _log_odds(self._proven), _log_odds(LONGEST_STEP)
        aim, resolution = math.log(self._filled) / 2, (1 - self._filled) / 4
        inside, outside, odds = -math.inf, math.inf, self._odds
        best, previous, power = None, None, 2.0
        for _ in range(MOST_TRIALS):
            step = 1 / (1 + math.exp(-odds))
            tried = trial(step)
            used = math.inf if tried is None or math.isnan(tried[1]) else max(tried[1], 1e-9)
            if tried is not None and used <= 1:
                best, inside = (tried[0], step), odds
            else:
                outside = odds
            settled = self._filled <= used <= 1 or outside - inside < resolution
            if settled or inside >= most or outside <= least:
                break
            if previous is not None and math.isfinite(rise := math.log(used) - previous[1]):
                power = min(max(rise / (odds - previous[0]), 0.25), 8.0)
            previous = odds, math.log(used)
            odds += min(max((aim - math.log(used)) / power, -1.0), 2.0)
            odds = min(max(odds, least), most)
            if not inside < odds < outside:
                odds = (inside + outside) / 2
        if best is None:
            raise Stalled("rounding errors left no step within the neighbourhood")
        self._odds = inside
        return best


def _log_odds(step: float) -> float:
    return math.log(step / (1 - step))
