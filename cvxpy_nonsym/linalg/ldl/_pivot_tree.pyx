# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The elimination tree of an ordering, and which of its pivots are factored together."""

from libc.math cimport INFINITY
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport reserve, reserve_zeros

import_array()

cdef enum:
    THIN_HEIGHT = 10  # a column's list of targets grows with the square of its height


cdef class PivotTree:
    """The ordering's pivots, sorted into thin ones and supernodes."""

    def __init__(self, QuotientGraph graph not None):
        graph.costs_at_most(INFINITY)
        self.graph, self.order, self.pivot_start = graph, graph.order, graph.pivot_start
        self.pattern_start, self.ranges = graph.pattern_start, graph.members
        self.count = graph.pivot_count
        cdef Py_ssize_t k, count = self.count
        cdef list scratch = []
        self.storage = []
        self.height = <int *> reserve_zeros(self.storage, 5 * count, sizeof(int))
        self.parent, self.sequence = self.height + count, self.height + 2 * count
        self.widths, self.heads = self.height + 3 * count, self.height + 4 * count
        cdef int *owner = <int *> reserve(scratch, graph.size, sizeof(int))
        cdef int *child = <int *> reserve(scratch, 2 * (count + 1), sizeof(int))
        with nogil:
            for k in range(2 * (count + 1)):
                child[k] = -1
            self.link(owner, child, child + count + 1)
            self.postorder(child, child + count + 1)
            self.halve_thin(child + count + 1, owner)
            self.merge_chains()
            self.merge_twins(child, owner)

    cdef void link(self, int *owner, int *child, int *sibling) noexcept nogil:
        """Find parents; list the thin pivots, and hang the others up with the tallest first."""
        cdef Py_ssize_t k, p
        cdef int lowest, above, tallest
        for k in range(self.count):
            self.widths[k] = self.pivot_start[k + 1] - self.pivot_start[k]
            for p in range(self.pivot_start[k], self.pivot_start[k + 1]):
                owner[p] = k
        for k in range(self.count):
            lowest = self.graph.size
            for p in range(self.pattern_start[k], self.pattern_start[k + 1]):
                lowest = min(lowest, self.ranges[p].node)
                self.height[k] += self.ranges[p].weight
            above = self.parent[k] = owner[lowest] if self.height[k] else self.count
            if child[k] < 0 and self.widths[k] + self.height[k] <= THIN_HEIGHT:
                self.sequence[self.thin_pivots] = k
                self.thin_pivots += 1
                continue
            tallest = child[above]
            if tallest >= 0 and self.height[tallest] > self.height[k]:
                sibling[k] = sibling[tallest]
                sibling[tallest] = k
            else:
                sibling[k] = tallest
                child[above] = k

    cdef void postorder(self, int *child, int *sibling) noexcept nogil:
        cdef Py_ssize_t at = self.count
        cdef int k = child[self.count]
        while k >= 0:  # a preorder, written from the back
            at -= 1
            self.sequence[at] = k
            if child[k] >= 0:
                k = child[k]
                continue
            while k != self.count and sibling[k] < 0:
                k = self.parent[k]
            k = sibling[k]

    cdef void halve_thin(self, int *half, int *second) noexcept nogil:
        """Put whole trees of thin pivots in two runs of about equal length."""
        cdef Py_ssize_t at, seen = 0, entries = 0, moved = 0
        cdef int k
        self.thin_half = self.thin_pivots
        for at in range(self.thin_pivots):
            entries += self.height[self.sequence[at]]
        if entries < WORTH_HALVING:
            return
        for at in range(self.count + 1):
            half[at] = -1
        for at in range(self.thin_pivots - 1, -1, -1):  # each pivot's root, for now
            k = self.sequence[at]
            half[k] = k if half[self.parent[k]] < 0 else half[self.parent[k]]
            self.heads[half[k]] += self.height[k]
        for at in range(self.thin_pivots):  # `heads` is free until the twins are merged
            k = self.sequence[at]
            if half[k] == k:
                seen += self.heads[k]
                self.heads[k] = 2 * seen > entries
        for at in range(self.thin_pivots):
            k = self.sequence[at]
            if self.heads[half[k]]:
                second[moved] = k
                moved += 1
            else:
                self.sequence[at - moved] = k
        self.thin_half = self.thin_pivots - moved
        for at in range(moved):
            self.sequence[self.thin_half + at] = second[at]

    cdef void merge_chains(self) noexcept nogil:
        """Merge a pivot into its parent where few zeros result.

        Afterwards widths[k] is the width of the supernode that ends with pivot k, or 0.
        """
        cdef Py_ssize_t at
        cdef int k, above, width
        cdef double zeros = 0, added, merged
        for at in range(self.thin_pivots, self.count - 1):
            k, above = self.sequence[at], self.sequence[at + 1]
            width = self.widths[k] + self.widths[above]
            added = <double> self.widths[k] * (
                self.widths[above] + self.height[above] - self.height[k]
            )
            merged = width * (0.5 * width + self.height[above])
            if self.parent[k] == above and zeros + added <= merged * (0.3 if width <= 16 else 0.08):
                self.widths[above], self.widths[k] = width, 0
                zeros += added
            else:
                zeros = 0

    cdef void merge_twins(self, int *child, int *seen) noexcept nogil:
        """Merge single leaves into the next leaf, where that has the same pattern."""
        cdef Py_ssize_t at, p, q
        cdef int k, last = -1, shared, mark = -1
        for at in range(self.thin_pivots, self.count):
            k = self.sequence[at]
            self.heads[k] = self.widths[k]
            if child[k] >= 0 or self.widths[k] != 1:
                last = -1
                continue
            shared = 0
            for p in range(self.pattern_start[k], self.pattern_start[k + 1]):
                for q in range(self.ranges[p].node, end_of(self.ranges[p])):
                    shared += seen[q] == mark
                    seen[q] = mark - 1
            mark -= 1
            if last >= 0 and shared == self.height[k] == self.height[last] and (
                self.widths[last] < WIDEST_PANEL
            ):
                self.widths[k], self.widths[last] = self.widths[last] + 1, 0
            last = k
