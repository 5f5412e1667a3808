"""The cliques of a chordal graph that contains a given one (Vandenberghe and Andersen, 2015)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask
from cvxpy_nonsym.linalg.ldl._ordering import minimum_degree


def ranges(firsts: Indices | int, counts: Indices) -> Indices:
    """The ranges that start at `firsts`, one after another."""
    return np.arange(counts.sum()) + np.repeat(firsts - (counts.cumsum() - counts), counts)


def packed_place(i: Indices, j: Indices) -> Indices:
    """Where entry ij of a symmetric matrix is in its upper triangle by columns."""
    later = np.maximum(i, j)
    return later * (later + 1) // 2 + np.minimum(i, j)


def entry_at(places: Indices) -> tuple[Indices, Indices]:
    """The i <= j of each packed place."""
    j = (np.sqrt(8 * places + 1).astype(np.intp) - 1) // 2
    return places - j * (j + 1) // 2, j


class Entries(NamedTuple):
    """The entries of all the cliques' packed blocks, one after another."""

    places: Indices  # in the whole packed matrix
    repeated: Mask  # whether the parent has the entry too
    in_parent: Indices  # for those, which entry that is


class CliqueTree(NamedTuple):
    """Parents come before their children. Vertex v is row `order[v]` of the matrix.

    Clique k has the ascending vertices members[starts[k]:starts[k + 1]]. The first `separators[k]`
    of them are in its parent too. The others are its *own*, and follow all earlier cliques' own.
    """

    order: Indices
    starts: Indices
    members: Indices
    separators: Indices
    parents: Indices  # -1 for a root

    @property
    def sides(self) -> Indices:
        return np.diff(self.starts)

    def owners(self) -> Indices:
        """The clique that owns each row of the matrix."""
        owners = np.empty_like(self.order)
        owners[self.order] = np.arange(self.parents.size).repeat(self.sides - self.separators)
        return owners

    def entries(self) -> Entries:
        sides, rows = self.sides, self.order[self.members]
        clique, local = np.arange(sides.size).repeat(sides), ranges(0, sides)
        i, j = ranges(self.starts[clique], local + 1), np.arange(rows.size).repeat(local + 1)
        repeated = (local < self.separators[clique])[j]
        parent = self.parents[clique]
        local = self._search(parent, self.members) - self.starts[parent]
        sizes = sides * (sides + 1) // 2
        first = (sizes.cumsum() - sizes)[parent[j[repeated]]]
        in_parent = first + packed_place(local[i[repeated]], local[j[repeated]])
        return Entries(packed_place(rows[i], rows[j]), repeated, in_parent)

    def _search(self, cliques: Indices, vertices: Indices) -> Indices:
        """Where in `members` each clique has its vertex, or would have it."""
        n = self.order.size
        keys = n * np.arange(self.parents.size).repeat(self.sides) + self.members
        return keys.searchsorted(n * cliques + vertices)

    def regrouped(self, heads: Indices, groups: Indices, parents: Indices) -> CliqueTree:
        """Clique k becomes part of the new clique groups[k].

        That has the separator of the clique in `heads`, and its parent holds the one in `parents`.
        """
        separators = self.separators[heads]
        owners = groups.repeat(self.sides - self.separators)
        by_owner = owners.argsort(kind="stable")
        shared = by_owner.argsort()[self.members[ranges(self.starts[heads], separators)]]
        parents = np.where(parents < 0, -1, groups[parents])
        return _assembled(self.order[by_owner], owners[by_owner], shared, separators, parents)

    def with_siblings_in_chains(self) -> CliqueTree:
        """A clique becomes the child of the sibling before it, if that holds its separator.

        Otherwise the cliques of an arrow would all meet in one, whose Newton matrix is dense.
        """
        count = self.parents.size
        clique = np.arange(count).repeat(self.separators)
        shared = self.members[ranges(self.starts[:-1], self.separators)]
        checksums = np.bincount(clique, np.sqrt(shared), count)  # equal separators come together
        heads = np.lexsort((checksums, -self.separators, self.parents))
        rank = heads.argsort()
        before = heads[rank - 1]
        found = self._search(before[clique], shared).clip(max=self.members.size - 1)
        missing = np.bincount(clique, self.members[found] != shared, count)
        chained = (self.parents >= 0) & (self.parents[before] == self.parents) & (missing == 0)
        return self.regrouped(heads, rank, np.where(chained, before, self.parents)[heads])


def clique_tree(side: int, i: Indices, j: Indices) -> CliqueTree:
    """For the graph with the edges ij: the cliques that elimination by minimum degree makes."""
    order, pivot_starts, pattern_starts, runs = minimum_degree(
        side, i.astype(np.intc), j.astype(np.intc), np.zeros(side, np.uint8)
    )
    below = ranges(runs[:, 0], runs[:, 1])
    separators = np.diff(np.append(0, runs[:, 1].cumsum())[pattern_starts])[::-1]
    owners = np.arange(separators.size).repeat(np.diff(pivot_starts)[::-1])
    tree = _assembled(
        order[::-1].astype(np.intp), owners, side - 1 - below[::-1], separators, 0 * separators
    )
    last_shared = tree.members[tree.starts[:-1] + separators - 1]
    return tree._replace(parents=np.where(separators > 0, owners[last_shared], -1))


def _assembled(
    order: Indices, owners: Indices, shared: Indices, separators: Indices, parents: Indices
) -> CliqueTree:
    """From each vertex's owner, and the vertices of one separator after another."""
    n = order.size
    cliques = np.concatenate([np.arange(parents.size).repeat(separators), owners])
    members = np.sort(n * cliques + np.concatenate([shared, np.arange(n)])) % n
    starts = np.append(0, np.bincount(cliques).cumsum())
    return CliqueTree(order, starts, members, np.ascontiguousarray(separators), parents)
