"""How a long batch is cut up, and where the pieces are worked on."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any, TypeVar

from cvxpy_nonsym.linalg.cores import available_cores
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

# The rows, columns and entries in a chunk. In smaller ones Python's share shows, and larger ones
# leave the cache.
CHUNK_SIZE = 60_000
MOST_PENDING = 128  # chunks that an executor holds at once

Found = TypeVar("Found")
Job = Callable[[slice, Settings], Callable[[], Found]]  # what to run for a chunk; it can be pickled


def chunks_of(form: Problem, count: int) -> list[slice]:
    """They depend on the batch alone, so that no answer depends on the machine's cores."""
    size = sum(form.A.shape) + form.A.nnz + (0 if form.P is None else form.P.nnz)
    pieces = min(math.ceil(count * size / CHUNK_SIZE), count)
    ends = [count * k // max(pieces, 1) for k in range(pieces + 1)]
    return [slice(*pair) for pair in pairwise(ends)]


def each_chunk(
    job: Job[Found], chunks: list[slice], settings: Settings, executor: Any = None
) -> Iterator[tuple[slice, Found]]:
    """Yield the results in order. Without an executor, the chunks share the threads."""
    threads = min(settings.max_threads or available_cores(), len(chunks))
    single = replace(settings, max_threads=1)
    if executor is not None:
        yield from _submitted(job, chunks, settings if settings.max_threads else single, executor)
    elif threads > 1 and not settings.callback:
        with ThreadPoolExecutor(threads) as pool:
            yield from _submitted(job, chunks, single, pool, 2 * threads)
    else:
        yield from ((chunk, job(chunk, settings)()) for chunk in chunks)


def _submitted(
    job: Job[Found], chunks: list[slice], settings: Settings, to: Any, most: int = MOST_PENDING
) -> Iterator[tuple[slice, Found]]:
    waiting = ((chunk, to.submit(job(chunk, settings))) for chunk in chunks)
    pending = deque(islice(waiting, most))
    try:
        while pending:
            chunk, future = pending.popleft()
            yield chunk, future.result()
            pending.extend(islice(waiting, 1))
    finally:
        for _, future in pending:
            future.cancel()
