"""The algorithms by name."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from functools import cache
from typing import Protocol, cast

from cvxpy_nonsym.algorithms.embedding import Embedding, Iterate, Point
from cvxpy_nonsym.settings import Settings


class Algorithm(Protocol):
    """What the module of each name in `settings.ALGORITHMS` provides."""

    def iterate(self, embedding: Embedding, point: Point, settings: Settings) -> Iterator[Iterate]:
        """Yield `point`, then each iterate, for as long as the caller asks; or raise Stalled."""

    def iteration_limit(self, embedding: Embedding, settings: Settings) -> int:
        """The limit when the caller sets none."""


@cache
def algorithm_named(name: str) -> Algorithm:
    """Imported on first use, so that the methods nobody asks for cost nothing."""
    module = name if name == "predictor_corrector" else f"papers.{name}"
    return cast(Algorithm, importlib.import_module(f"cvxpy_nonsym.algorithms.{module}"))
