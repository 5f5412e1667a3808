"""Keep the BLAS to one thread.

NumPy and SciPy each bring a BLAS whose idle threads spin. Code that alternates between the two on
middle-sized matrices then runs several times slower than on one thread.
"""

from __future__ import annotations

import threading
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController  # it searches the loaded libraries

    return ThreadpoolController()


class _OneThread:
    """The limit is the process's, so the last of any concurrent users lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


ONE_BLAS_THREAD = _OneThread()
