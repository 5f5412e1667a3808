# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Approximate minimum degree (Amestoy, Davis and Duff, 1996), adapted to Newton matrices.

Nodes are ranked by an estimate of the fill that they would make, which favours those that stand for
many (Rothberg and Eisenstat, 1998). On grids that saves a third of the factorisation's work.

Two things differ from both papers. A node with a zero diagonal *waits*: it ranks as if its degree
were higher until a neighbour is eliminated, which gives it a safe pivot. And a node with a long
list is *deferred* while far cheaper pivots remain: it counts in its neighbours' degrees, but its own
list is not updated. That keeps the time linear on data matrices, whose few dense columns touch
every row. Such columns then have equal lists, and become one node.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcmp, memcpy, memset
from numpy cimport NPY_INT, NPY_INTP, import_array

from cvxpy_nonsym.linalg.access cimport address, empty, reserve, reserve_zeros
from cvxpy_nonsym.linalg.threads cimport checkpoint

import_array()

cdef enum:
    CURRENT, DEFERRED, MERGED, ELEMENT, ABSORBED

cdef enum:
    WAIT_FACTOR = 4, WAIT_OFFSET = 16  # a waiting node ranks as degree * factor + offset
    SMALL_DEGREE = 8  # up to it, the degree ranks as well as the fill
    SHORT_LIST = 24  # a list this long is cheap to update
    EARLY = 12  # below this ceiling most pivots go, so only a list this long is
    FAR_OFF = 4  # a degree this many times the ceiling has a long wait ahead
    EXACT_DEGREE_WORK = 8  # a deferred node's degree is counted exactly up to this work per list entry
    BETWEEN_CHECKPOINTS = 1 << 20  # entries of patterns


@cython.final
cdef class QuotientGraph:
    """Orders the symmetric pattern that has these entries (either triangle, repeats allowed).

    Pivot k eliminates the nodes order[pivot_start[k]:pivot_start[k + 1]] together. The rows below
    them in the factor are members[pattern_start[k]:pattern_start[k + 1]], each of which by then
    stands for `weight` places in the order, from `node` on.

    It orders only as far as `costs_at_most` needs, and is complete once that has been true.
    """

    def __init__(self, Py_ssize_t size, const int[::1] rows, const int[::1] columns,
                 const unsigned char[::1] waits):
        self.workspace = scratch = []
        self.size = self.remaining = size
        self.ceiling, self.room = 4, rows.shape[0] + 2 * size
        self.member_storage = empty(self.room)
        self.members = <Member *> address(self.member_storage)
        self.node = <Node *> reserve_zeros(scratch, size + 1, sizeof(Node))
        self.adjacent = <int *> reserve(scratch, 2 * rows.shape[0], sizeof(int))
        self.bucket = <int *> reserve(scratch, 5 * (size + 1), sizeof(int))
        self.hashed, self.scratch = self.bucket + size + 1, self.bucket + 2 * (size + 1)
        self.pivots, self.deferred = self.bucket + 3 * (size + 1), self.bucket + 4 * (size + 1)
        memset(self.bucket, -1, 3 * (size + 1) * sizeof(int))
        self.storage = []
        self.order = <int *> reserve(self.storage, size, sizeof(int))
        self.pivot_start = <int *> reserve_zeros(self.storage, size + 1, sizeof(int))
        self.pattern_start = <Py_ssize_t *> reserve_zeros(self.storage, size + 2, 8)
        with nogil:
            self.connect(rows, columns, waits)

    cpdef bint costs_at_most(self, double flops) except -1:
        """Whether one factorisation in this order takes no more flops than these."""
        if self.workspace is not None:
            with nogil:
                self.eliminate_until(flops)
                if not self.remaining:
                    self.write_order()
            if not self.remaining:
                self.workspace = None
        return self.least_flops <= flops

    cdef void connect(self, const int[::1] rows, const int[::1] columns,
                      const unsigned char[::1] waits) noexcept nogil:
        cdef Node *node = self.node
        cdef Py_ssize_t *start = self.pattern_start  # free until the order is written
        cdef int *adjacent = self.adjacent
        cdef int *seen = self.scratch
        cdef Py_ssize_t p, to
        cdef int i, j
        list_neighbours(self.size, rows, columns, start, adjacent)
        for i in range(self.size - 1, -1, -1):
            node[i].start = to = start[i]
            for p in range(to, start[i + 1]):
                j = adjacent[p]
                if seen[j] != i:
                    seen[j], adjacent[to] = i, j
                    to += 1
            node[i].length = node[i].degree = to - node[i].start
            node[i].weight, node[i].waits = 1, waits[i]
            node[i].next_merged, node[i].last_merged = -1, i
            self.enlist(i)

    cdef inline int rank_of(self, int i) noexcept nogil:
        cdef Node *v = &self.node[i]
        cdef double degree = v.degree, joined = min(v.joined, v.degree)
        cdef Py_ssize_t rank = v.degree
        if joined and degree > SMALL_DEGREE:  # the fill, on the scale of a degree
            rank = 1 + <Py_ssize_t> sqrt((degree * degree - joined * joined) / sqrt(v.weight))
        if v.waits:
            rank = rank * WAIT_FACTOR + WAIT_OFFSET
        return min(rank, self.size)

    cdef inline void enlist(self, int i) noexcept nogil:
        """Put a variable in its bucket, or defer it."""
        cdef Node *v = &self.node[i]
        v.rank = self.rank_of(i)
        cdef int short_list = SHORT_LIST if self.ceiling >= EARLY else EARLY
        if v.length > short_list and v.rank > self.ceiling:
            v.state, self.deferred[self.deferrals] = DEFERRED, i
            self.deferrals += 1
            return
        v.previous, v.following = -1, self.bucket[v.rank]
        if v.following >= 0:
            self.node[v.following].previous = i
        self.bucket[v.rank] = i
        self.lowest = min(self.lowest, v.rank)

    cdef inline void delist(self, int i) noexcept nogil:
        cdef Node *v = &self.node[i]
        if v.following >= 0:
            self.node[v.following].previous = v.previous
        if v.previous >= 0:
            self.node[v.previous].following = v.following
        else:
            self.bucket[v.rank] = v.following

    cdef int eliminate_until(self, double flops) except -1 nogil:
        cdef Py_ssize_t checked = self.used
        while self.remaining and self.least_flops <= flops:
            if self.used > checked + BETWEEN_CHECKPOINTS:
                checked = self.used
                checkpoint()
            while self.lowest < self.size and self.bucket[self.lowest] < 0:
                self.lowest += 1
            if self.lowest > self.ceiling or self.bucket[self.lowest] < 0:
                self.next_stage()
                continue
            if self.used + self.remaining > self.room:
                with gil:
                    grown = empty(2 * self.room)
                    memcpy(address(grown), self.members, self.used * sizeof(Member))
                    self.members, self.room = <Member *> address(grown), 2 * self.room
                    self.member_storage = grown
            self.eliminate(self.bucket[self.lowest])
        return 0

    cdef void next_stage(self) noexcept nogil:
        """Raise the ceiling, and resume the deferred nodes that have become cheap or competitive."""
        cdef Py_ssize_t k, count = self.deferrals, lowest = self.lowest
        for k in range(count):
            if self.node[self.deferred[k]].is_stale:
                self.refresh(self.deferred[k])
            lowest = min(lowest, self.rank_of(self.deferred[k]))
        self.ceiling, self.deferrals = lowest + lowest // 2 + 1, 0
        for k in range(1, count):  # they were deferred last first, and so will be in their order
            if self.same_list(self.deferred[k - 1], self.deferred[k]):
                self.merge(self.deferred[k], self.deferred[k - 1])
        for k in range(count):
            if self.node[self.deferred[k]].state == DEFERRED:
                self.node[self.deferred[k]].state = CURRENT
                self.enlist(self.deferred[k])

    cdef inline bint same_list(self, int i, int j) noexcept nogil:
        """Whether two deferred nodes have one list, whose nodes will go first and so join them."""
        cdef Node *v = &self.node[i]
        cdef Node *w = &self.node[j]
        return (
            v.degree > FAR_OFF * max(self.ceiling, v.weight + w.weight)
            and v.length == w.length and v.waits == w.waits
            and not memcmp(self.adjacent + v.start, self.adjacent + w.start, v.length * sizeof(int))
        )

    cdef void refresh(self, int i) noexcept nogil:
        """Bring a deferred node's list and degree up to date."""
        cdef Node *node = self.node
        cdef Node *v = &node[i]
        cdef Py_ssize_t p, q, to = v.start, degree = 0, work = 0
        cdef int j, root, absorber, variables = 0
        self.stamp += 1
        for p in range(v.start, v.start + v.length):
            j = root = self.adjacent[p]
            while node[root].state == ABSORBED:
                root = node[root].following
            while j != root:
                absorber, node[j].following = node[j].following, root
                j = absorber
            if node[root].mark == self.stamp or node[root].state == MERGED:
                continue
            node[root].mark = self.stamp
            if node[root].state != ELEMENT:
                self.scratch[variables] = root
                variables += 1
                degree += node[root].weight
            elif node[root].degree > v.weight:
                self.adjacent[to] = root
                to += 1
                work += node[root].degree - v.weight
        v.elements = to - v.start
        v.length = v.elements + variables
        for j in range(variables):
            self.adjacent[to + j] = self.scratch[j]
        if work <= EXACT_DEGREE_WORK * <Py_ssize_t> v.length:
            v.mark, work = self.stamp, 0
            for p in range(v.start, to):
                root = self.adjacent[p]
                for q in range(node[root].start, node[root].start + node[root].length):
                    j = self.members[q].node
                    if node[j].mark != self.stamp and node[j].state <= DEFERRED:
                        node[j].mark = self.stamp
                        work += node[j].weight
        v.degree, v.joined, v.is_stale = min(degree + work, self.remaining - v.weight), 0, False

    cdef inline void join_pattern(self, int i) noexcept nogil:
        cdef Node *v = &self.node[i]
        if v.state <= DEFERRED and v.weight > 0:
            if v.state == CURRENT:
                self.delist(i)
            v.weight, v.waits, v.is_stale = -v.weight, False, True
            self.members[self.used].node = i
            self.used += 1

    cdef inline void merge(self, int into, int i) noexcept nogil:
        self.node[self.node[into].last_merged].next_merged = i
        self.node[into].last_merged = self.node[i].last_merged
        self.node[into].weight += self.node[i].weight
        self.node[i].state = MERGED

    cdef void eliminate(self, int pivot) noexcept nogil:
        cdef Node *node = self.node
        cdef Node *chosen = &node[pivot]
        cdef Py_ssize_t p, q, first = self.used, to
        cdef int i, e, width = 0
        self.delist(pivot)
        chosen.state, chosen.weight = ELEMENT, -chosen.weight
        for p in range(chosen.start, chosen.start + chosen.elements):
            e = self.adjacent[p]
            if node[e].state == ELEMENT:
                for q in range(node[e].start, node[e].start + node[e].length):
                    self.join_pattern(self.members[q].node)
                node[e].state, node[e].following = ABSORBED, pivot
        for p in range(chosen.start + chosen.elements, chosen.start + chosen.length):
            self.join_pattern(self.adjacent[p])

        self.update_neighbours(pivot, first)
        self.merge_twins(first)

        chosen.weight = -chosen.weight
        self.remaining -= chosen.weight
        to = first
        for p in range(first, self.used):
            i = self.members[p].node
            if node[i].state != MERGED:
                node[i].weight = -node[i].weight
                width += node[i].weight
                self.members[to].node, self.members[to].weight = i, node[i].weight
                to += 1
        self.used = to
        for p in range(first, to):
            i = self.members[p].node
            if node[i].state == CURRENT:
                node[i].degree = min(node[i].degree + width, self.remaining) - node[i].weight
                node[i].joined = width - node[i].weight
                self.enlist(i)
        chosen.start, chosen.length, chosen.degree = first, to - first, width
        self.pivots[self.pivot_count] = pivot
        self.pivot_count += 1
        self.least_flops = max(self.least_flops, self.flops + _dense_flops(width + chosen.weight))
        self.flops += _dense_flops(width + chosen.weight) - _dense_flops(width)

    cdef void update_neighbours(self, int pivot, Py_ssize_t first) noexcept nogil:
        """Prune the pattern's lists, and bound each one's degree outside the pattern."""
        cdef Node *node = self.node
        cdef Node *v
        cdef Py_ssize_t p, q, to, degree, base = self.stamp + 1
        cdef unsigned int checksum
        cdef int i, e, elements
        self.stamp += self.size + 2
        for p in range(first, self.used):
            v = &node[self.members[p].node]
            if v.state == CURRENT:
                for q in range(v.start, v.start + v.elements):
                    e = self.adjacent[q]
                    if node[e].mark < base:
                        node[e].mark = base + node[e].degree
                    node[e].mark += v.weight
        for p in range(first, self.used):
            i = self.members[p].node
            v = &node[i]
            if v.state != CURRENT:
                continue
            to, degree, checksum = v.start, 0, 0
            for q in range(v.start, v.start + v.elements):
                e = self.adjacent[q]
                if node[e].state != ELEMENT:
                    continue
                if node[e].mark == base:
                    node[e].state, node[e].following = ABSORBED, pivot
                else:
                    degree += node[e].mark - base
                    checksum += e
                    self.adjacent[to] = e
                    to += 1
            elements = to - v.start
            for q in range(v.start + v.elements, v.start + v.length):
                e = self.adjacent[q]
                if node[e].state <= DEFERRED and node[e].weight > 0:
                    degree += node[e].weight
                    checksum += e
                    self.adjacent[to] = e
                    to += 1
            if to == v.start:  # nothing outside the pattern: it goes with the pivot
                self.merge(pivot, i)
                continue
            # The list has lost the pivot or one of its elements, so there is room for the new one.
            self.adjacent[to] = self.adjacent[v.start + elements]
            self.adjacent[v.start + elements] = pivot
            v.elements, v.length = elements + 1, to + 1 - v.start
            v.degree = min(v.degree, degree)
            v.rank = checksum % <unsigned int> self.size
            v.following = self.hashed[v.rank]
            self.hashed[v.rank] = i

    cdef void merge_twins(self, Py_ssize_t first) noexcept nogil:
        """Variables with equal lists become one."""
        cdef Node *node = self.node
        cdef Py_ssize_t p, q
        cdef int i, j, slot
        for p in range(first, self.used):
            if node[self.members[p].node].state != CURRENT:
                continue
            slot = node[self.members[p].node].rank
            i = self.hashed[slot]
            self.hashed[slot] = -1
            while i >= 0 and node[i].following >= 0:
                if node[i].state == CURRENT:
                    self.stamp += 1
                    for q in range(node[i].start, node[i].start + node[i].length):
                        node[self.adjacent[q]].mark = self.stamp
                    j = node[i].following
                    while j >= 0:
                        if node[j].state == CURRENT and node[j].length == node[i].length:
                            for q in range(node[j].start, node[j].start + node[j].length):
                                if node[self.adjacent[q]].mark != self.stamp:
                                    break
                            else:
                                self.merge(i, j)
                        j = node[j].following
                i = node[i].following

    cdef void write_order(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef int i, count = 0
        cdef int *place = self.scratch
        for k in range(self.pivot_count):
            i = self.pivots[k]
            self.pattern_start[k + 1] = self.node[i].start + self.node[i].length
            while i >= 0:
                self.order[count], place[i] = i, count
                count += 1
                i = self.node[i].next_merged
            self.pivot_start[k + 1] = count
        # Merging only ever appends, so what a variable once stood for is still contiguous.
        for k in range(self.used):
            self.members[k].node = place[self.members[k].node]


cdef void list_neighbours(
    Py_ssize_t size, const int[::1] rows, const int[::1] columns, Py_ssize_t *start, int *adjacent
) noexcept nogil:
    """Node i's are adjacent[start[i]:start[i + 1]], with any repeats. `start` is size + 2 zeros.

    Terms mostly come by rows, so the row's cursor is held in a register while the row lasts.
    """
    cdef Py_ssize_t p, cursor
    cdef Py_ssize_t *end = start + 1
    cdef int j, i = 0
    for p in range(rows.shape[0]):
        if rows[p] != columns[p]:
            end[rows[p] + 1] += 1
            end[columns[p] + 1] += 1
    for p in range(size):
        end[p + 1] += end[p]
    cursor = 0
    for p in range(rows.shape[0]):
        if rows[p] != i:
            end[i], i = cursor, rows[p]
            cursor = end[i]
        j = columns[p]
        if j != i:
            adjacent[cursor], adjacent[end[j]] = j, i
            cursor += 1
            end[j] += 1
    end[i] = cursor


cdef inline double _dense_flops(double order) noexcept nogil:
    return order * order * order / 3


def minimum_degree(Py_ssize_t size, rows, columns, waits):
    """A `QuotientGraph`'s order, pivot_start, pattern_start and members, as arrays."""
    cdef QuotientGraph graph = QuotientGraph(size, rows, columns, waits)
    graph.costs_at_most(INFINITY)
    return (
        _copy(graph.order, size, NPY_INT),
        _copy(graph.pivot_start, graph.pivot_count + 1, NPY_INT),
        _copy(graph.pattern_start, graph.pivot_count + 1, NPY_INTP),
        _copy(graph.members, 2 * graph.used, NPY_INT).reshape(-1, 2),
    )


cdef object _copy(const void *source, Py_ssize_t count, int kind):
    array = empty(count, kind)
    memcpy(address(array), source, array.nbytes)
    return array
