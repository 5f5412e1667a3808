"""The threads and the buffers of the BLAS, which belong to the whole process.

NumPy and SciPy each bring a BLAS whose idle threads spin. Code that alternates between the two on
middle-sized matrices then runs several times slower than on one thread.
"""

from __future__ import annotations

import mmap
import os
import threading
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

BUFFER_BYTES = 33 * 2**20  # what the OpenBLAS of NumPy's and SciPy's wheels takes, rounded up


@cache
def allocate_blas_buffers() -> None:
    """Have each BLAS take its buffer, or raise MemoryError where it would end the process."""
    for factor in np.linalg.cholesky, dpotrf:
        try:
            mmap.mmap(-1, BUFFER_BYTES).close()  # an allocator might keep what it is given back
        except (MemoryError, OSError):
            raise MemoryError(
                f"the BLAS needs a buffer of {BUFFER_BYTES >> 20} MiB, and the memory limit "
                "leaves less"
            ) from None
        factor(np.eye(2))


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController  # it searches the loaded libraries

    return ThreadpoolController().select(user_api="blas")


def _set_threads(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # threadpoolctl now ignores all other threads, until this one leaves a block of its kind.
    with _libraries().limit(limits=None):
        pass


class _Limit(NamedTuple):
    """A library that had these `threads`, and is held to one for the threads in `users`."""

    library: Any
    threads: int
    users: list[int]


class _OneThread:
    """Within it, each BLAS runs on one thread.

    Some libraries have one setting for each thread, and others one for the process. A thread that
    finds a library already limited shares that limit, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._limits: list[_Limit] = []
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(
                before=self._lock.acquire,
                after_in_parent=self._lock.release,
                after_in_child=self._forget_other_threads,
            )

    def __enter__(self) -> None:
        user = threading.get_ident()
        with self._lock:
            for library in _libraries().lib_controllers:
                if (threads := library.num_threads or 1) > 1:
                    self._limits.append(_Limit(library, threads, [user]))
                    _set_threads(library, 1)
                elif shared := [limit for limit in self._limits if limit.library is library]:
                    max(shared, key=lambda limit: user in limit.users).users.append(user)

    def __exit__(self, *_: object) -> None:
        user = threading.get_ident()
        with self._lock:
            for limit in self._limits:
                if user in limit.users:
                    limit.users.remove(user)
            self._lift_unused()

    def _forget_other_threads(self) -> None:
        for limit in self._limits:
            limit.users[:] = [user for user in limit.users if user == threading.get_ident()]
        self._lift_unused()
        self._lock.release()

    def _lift_unused(self) -> None:
        for library, threads, users in self._limits:
            if not users and library.num_threads == 1:  # or else the program has set its own
                _set_threads(library, threads)
        self._limits = [limit for limit in self._limits if limit.users]


ONE_BLAS_THREAD = _OneThread()
