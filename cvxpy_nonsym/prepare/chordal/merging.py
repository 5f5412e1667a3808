"""Merge cliques while that makes an iteration cheaper (after Garstka, Cannon and Goulart, 2020).

A clique costs dense work on matrices of its side, and a dense block of the Newton matrix. That
block has a row for each of the problem's own *unknowns* that the clique touches, and one for each
entry that it shares with a neighbour. Merging two cliques trades the second cost for the first.
"""

from __future__ import annotations

import heapq
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices
from cvxpy_nonsym.prepare.chordal.clique_tree import CliqueTree

# Microseconds an iteration on one core, with a share of the set-up; only their ratios matter.
PER_SIDE_SQUARED, PER_SIDE_CUBED = 1.0, 2.5e-3  # factors, eigenvalues and products
PER_ROW_SQUARED, PER_ROW_CUBED = 0.015, 1.5e-5  # forming the Newton matrix, and factoring it
PER_BATCH = 100.0  # for each different side
STALE = 1.1  # a queued merge whose key has grown by this factor goes back into the queue


def clique_cost(side: int, rows: int) -> float:
    dense_work = side * side * (PER_SIDE_SQUARED + PER_SIDE_CUBED * side)
    return dense_work + rows * rows * (PER_ROW_SQUARED + PER_ROW_CUBED * rows)


def merged(tree: CliqueTree, cliques: Indices, unknowns: Indices) -> tuple[CliqueTree, float]:
    """The merged tree and its cost. Each of `cliques` touches its one of `unknowns`."""
    groups = _Groups(tree, cliques, unknowns)
    while groups.merge_all():
        pass
    head_of = np.array([groups.head(k) for k in range(tree.parents.size)])
    heads, group_of = np.unique(head_of, return_inverse=True)
    tree = tree.regrouped(heads, group_of, tree.parents[heads])
    return tree, sum(groups.costs[k] for k in heads) + PER_BATCH * np.unique(tree.sides).size


class _Groups:
    """Cliques that have become one. The figures of a group are kept at its *head*, the first."""

    def __init__(self, tree: CliqueTree, cliques: Indices, unknowns: Indices) -> None:
        count = tree.parents.size
        shape = count, unknowns.max(initial=0) + 1
        touched = sp.csr_array((np.ones(cliques.size, bool), (cliques, unknowns)), shape)
        listed = touched.indices.tolist()
        self._unknowns = [set(listed[a:b]) for a, b in pairwise(touched.indptr.tolist())]
        overlaps = tree.separators * (tree.separators + 1) // 2
        overlaps += np.bincount(tree.parents + 1, overlaps, count + 1)[1:].astype(np.intp)
        self._overlaps, self._sides = overlaps.tolist(), tree.sides.tolist()
        self._parents, self._separators = tree.parents.tolist(), tree.separators.tolist()
        self._merged_into = list(range(count))
        rows = overlaps + np.diff(touched.indptr)
        self.costs = list(map(clique_cost, self._sides, rows.tolist()))

    def head(self, k: int) -> int:
        into = self._merged_into
        while into[k] != k:
            into[k] = into[into[k]]
            k = into[k]
        return k

    def merge_all(self) -> bool:
        """Offer each group to its parent's, and say whether any was taken.

        Those go first whose union is least beside their separator, so that groups grow evenly and
        the separators that remain are small.
        """
        queue = [(self._key(k), k) for k, into in enumerate(self._merged_into)
                 if into == k and self._separators[k]]  # fmt: skip
        heapq.heapify(queue)
        changed = False
        while queue:
            old_key, child = heapq.heappop(queue)
            if (key := self._key(child)) > STALE * old_key:
                heapq.heappush(queue, (key, child))
            else:
                changed |= self._merge_if_cheaper(child)
        return changed

    def _key(self, child: int) -> float:
        sides = self._sides[child] + self._sides[self.head(self._parents[child])]
        return float(sides / self._separators[child] - 1)

    def _merge_if_cheaper(self, child: int) -> bool:
        parent, separator = self.head(self._parents[child]), self._separators[child]
        side = self._sides[child] + self._sides[parent] - separator
        overlaps = self._overlaps[child] + self._overlaps[parent] - separator * (separator + 1)
        fewer, more = sorted((self._unknowns[child], self._unknowns[parent]), key=len)
        cost = clique_cost(side, overlaps + len(more) + len(fewer - more))
        if cost >= self.costs[child] + self.costs[parent]:
            return False
        more |= fewer
        self._sides[parent], self._overlaps[parent], self.costs[parent] = side, overlaps, cost
        self._unknowns[parent], self._merged_into[child] = more, parent
        return True
