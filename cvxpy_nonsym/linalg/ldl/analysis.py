"""Analysis of a sparse symmetric pattern, refused in good time if its factor cannot fit."""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask
from cvxpy_nonsym.linalg.ldl._structure import Structure
from cvxpy_nonsym.linalg.memory import require_memory

MOST_ENTRIES = 2**31 - 1  # positions in the factor are 32-bit


def analyse(size: int, rows: Indices, columns: Indices, waits: Mask) -> Structure:
    """Order and lay out the factor; `waits` marks the nodes whose diagonal is zero."""
    return Structure(size, rows, columns, waits.view(np.uint8), _check_size)


def _check_size(entries: int) -> None:
    require_memory(8 * entries, "the factor of the Newton matrix")
    if entries > MOST_ENTRIES:
        raise MemoryError(
            f"the factor of the Newton matrix needs {8 * entries / 2**30:.1f} GiB, and NONSYM "
            "can address 16 GiB; try a sparser formulation or a first-order solver"
        )
