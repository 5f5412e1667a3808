"""What a caller keeps between solves."""

from __future__ import annotations

from typing import Any


class WarmStart:
    """Pass one to each `solve` of a sequence of problems with the same sparsity and cones.

    It keeps the ordering, the buffers and the last solution. It only ever saves time: if it does
    not fit or does not help, the solve starts afresh. A copy or a pickle of it is empty.
    """

    def __init__(self) -> None:
        self._caches: list[Any] = []  # at most one; driver/cache.py knows what it holds

    def __reduce__(self) -> tuple[type[WarmStart], tuple[()]]:
        return WarmStart, ()
