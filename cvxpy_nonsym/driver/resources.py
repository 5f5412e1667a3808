"""The threads, the BLAS and the deadline with which any solve works."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from cvxpy_nonsym.linalg.blas import ONE_BLAS_THREAD, allocate_blas_buffers
from cvxpy_nonsym.linalg.cores import available_cores
from cvxpy_nonsym.linalg.threads import Limits
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

# In rows, columns and entries. With fewer, counting the cores costs more than they save.
LEAST_FOR_THREADS = 5000


@contextmanager
def resources_for(problem: Problem, settings: Settings, deadline: float) -> Iterator[None]:
    """Within it, overflow is silent: it shows in the results."""
    entries = problem.A.data.size + (0 if problem.P is None else problem.P.data.size)
    is_small = problem.b.size + problem.q.size + entries < LEAST_FOR_THREADS
    limits = Limits(settings.max_threads or (1 if is_small else available_cores()), deadline)
    allocate_blas_buffers()
    mixes_blas = any(cone._mixes_blas for cone in problem.cones)
    with limits, ONE_BLAS_THREAD if mixes_blas else nullcontext(), np.errstate(all="ignore"):
        yield
