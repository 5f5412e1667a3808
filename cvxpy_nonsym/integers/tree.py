"""The open nodes of the search, lowest bound first."""

from __future__ import annotations

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.integers.bounding import Relaxed
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.linalg.memory import available_memory

SOLUTION_BYTES = 2**26  # for the solutions that open nodes keep; the others are solved again
NODE_BYTES = 600  # of Python's objects around a stored node's arrays
CHECKED_BYTES = 2**24  # the tree asks how much memory is left each time that it has grown by this
RESERVE = 2**27  # what it leaves for the solves and for the caller


class Node(NamedTuple):
    """No point within `bounds`, which are the integers', has an objective below `bound`."""

    bound: float
    bounds: Box
    relaxed: Relaxed | None

    @property
    def value(self) -> float:
        """An estimate of the relaxation's optimum."""
        return max(self.relaxed.value, self.bound) if self.relaxed else self.bound


class _Stored(NamedTuple):
    """A node with only the bounds that differ from the root's, in the order of the search."""

    bound: float
    newest_first: int
    changed: Indices
    bounds: Vector
    relaxed: Relaxed | None


class Tree:
    def __init__(self, root: Box) -> None:
        self._root, self._numbers = np.concatenate(root), count(0, -1)
        self._heap: list[_Stored] = []
        self._solution_bytes = self._unchecked_bytes = 0

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0].bound if self._heap else math.inf

    def push(self, node: Node) -> None:
        bounds = np.concatenate(node.bounds)
        changed = np.flatnonzero(bounds != self._root).astype(np.intc)
        relaxed = node.relaxed if self._solution_bytes < SOLUTION_BYTES else None
        stored = _Stored(node.bound, next(self._numbers), changed, bounds[changed], relaxed)
        heapq.heappush(self._heap, stored)
        self._solution_bytes += _bytes(relaxed)
        self._unchecked_bytes += NODE_BYTES + 3 * changed.nbytes + _bytes(relaxed)

    def pop(self) -> Node:
        stored, bounds = heapq.heappop(self._heap), self._root.copy()
        self._solution_bytes -= _bytes(stored.relaxed)
        bounds[stored.changed] = stored.bounds
        return Node(stored.bound, Box(*bounds.reshape(2, -1)), stored.relaxed)

    def clear(self) -> None:
        self._heap, self._solution_bytes = [], 0

    def has_room(self) -> bool:
        if self._unchecked_bytes < CHECKED_BYTES:
            return True
        self._unchecked_bytes = 0
        return available_memory() > RESERVE


def _bytes(relaxed: Relaxed | None) -> int:
    point = relaxed and relaxed.point
    return 3 * NODE_BYTES + 2 * (point.x.nbytes + point.s.nbytes + point.z.nbytes) if point else 0
