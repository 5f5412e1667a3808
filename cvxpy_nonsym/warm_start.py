"""What a caller keeps between solves."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from cvxpy_nonsym.arrays import Vector

Held = TypeVar("Held")


class WarmStart:
    """Pass one to each `solve` of a sequence of problems with the same sparsity and cones.

    It keeps the ordering, the buffers and the last solution. It only ever saves time: if it does
    not fit or does not help, the solve starts afresh. A copy or a pickle of it is empty.
    """

    def __init__(self) -> None:
        self._kept: list[Any] = []  # the work of the last continuous solve, unless it is in use
        self._integers: Vector | None = None  # their values in the last integer problem's answer

    def _start_from(self, integers: Vector) -> None:
        """Take these values in place of the last answer's, unless all are NaN."""
        if not np.isnan(integers).all():
            self._integers = integers

    def __reduce__(self) -> tuple[type[WarmStart], tuple[()]]:
        return WarmStart, ()


def take(holder: list[Held]) -> Held | None:
    """Remove what the list holds while it is in use, so that two threads never share it."""
    try:
        return holder.pop()
    except IndexError:
        return None
