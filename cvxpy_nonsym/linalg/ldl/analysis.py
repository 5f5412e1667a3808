"""Analysis of a sparse symmetric pattern, refused in good time if its factor cannot fit."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask
from cvxpy_nonsym.linalg.ldl._ordering import QuotientGraph
from cvxpy_nonsym.linalg.ldl._structure import Structure
from cvxpy_nonsym.linalg.memory import require_memory

MOST_ENTRIES = 2**31 - 1  # positions in the factor are 32-bit
MOST_FLOPS = (2 * MOST_ENTRIES) ** 1.5 / 3  # of a dense factor, which has the most for its entries
TOO_LARGE = (
    "the factor of the Newton matrix is too large, as NONSYM can address 16 GiB; "
    "try a sparser formulation or a first-order solver"
)


def analyse(size: int, rows: Indices, columns: Indices, waits: Mask) -> Structure:
    """Order and lay out the factor; `waits` marks the nodes whose diagonal is zero."""
    return lay_out(ordering_of(size, rows, columns, waits))


def ordering_of(size: int, rows: Indices, columns: Indices, waits: Mask) -> QuotientGraph:
    """An ordering that proceeds only as far as it is asked about its work."""
    return QuotientGraph(size, rows, columns, waits.view(np.uint8))


def lay_out(ordering: QuotientGraph) -> Structure:
    if not ordering.costs_at_most(MOST_FLOPS):
        raise MemoryError(TOO_LARGE)
    return Structure(ordering, _check_size)


def _check_size(entries: int) -> None:
    require_memory(8 * entries, "the factor of the Newton matrix")
    if entries > MOST_ENTRIES:
        raise MemoryError(TOO_LARGE)
