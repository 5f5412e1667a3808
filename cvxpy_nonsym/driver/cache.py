"""What one solve hands to the next, inside a `WarmStart`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.arrays import Indices
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.linalg.vectors import identical
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.equilibrate import Units
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.warm_start import WarmStart


class SavedSolution(NamedTuple):
    """A solution in the units it was found in, and what the last cold start cost."""

    units: Units
    point: Point
    cold_iterations: int


@dataclass
class Cache:
    """`start` is what this model's solve starts from, and `solution` what it found."""

    model: Model
    method: tuple[str, str | None]
    system: NewtonSystem | None = None
    start: SavedSolution | None = None
    solution: SavedSolution | None = None


def take_cache(warm_start: WarmStart | None, model: Model, settings: Settings) -> Cache:
    """The buffers leave `warm_start` while in use, so that two threads never share them."""
    cache = Cache(model, (settings.algorithm, settings.scaling))
    try:
        last: Cache | None = warm_start._caches.pop() if warm_start else None
    except IndexError:
        last = None
    if last and last.method == cache.method and _same_structure(last.model, model):
        cache.system = last.system
        # The same data get the same start, and so the same bits.
        cache.start = last.start if _same_values(last.model, model) else last.solution
    return cache


def put_back(warm_start: WarmStart | None, cache: Cache) -> None:
    if warm_start:
        warm_start._caches = [cache]


def _pattern(model: Model) -> tuple[Indices, ...]:
    return model.A.indptr, model.A.indices, model.P.indptr, model.P.indices


def _same_structure(a: Model, b: Model) -> bool:
    return (
        all(map(identical, _pattern(a), _pattern(b)))
        and a.cones.equalities == b.cones.equalities
        and len(a.cones.parts) == len(b.cones.parts)
        and all(
            type(one) is type(other) and identical(one.starts, other.starts)
            for (one, _), (other, _) in zip(a.cones.parts, b.cones.parts, strict=True)
        )
    )


def _same_values(a: Model, b: Model) -> bool:
    return all(map(identical, (a.q, a.b, a.A.data, a.P.data), (b.q, b.b, b.A.data, b.P.data)))
