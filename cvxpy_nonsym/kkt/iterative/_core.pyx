# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The split of a quasi-definite matrix into local components and a core.

A local node with a neighbour in the core is an *interface* node. Components grow by taking in one
node at a time, as long as each keeps few interface nodes. Their factor then stays sparse, and their
inverse on the interface has small blocks.
"""

cimport cython

import numpy as np

from libc.math cimport sqrt
from numpy cimport NPY_BOOL, NPY_INT, import_array

from cvxpy_nonsym.linalg.access cimport address, empty, reserve, reserve_zeros
from cvxpy_nonsym.linalg.ldl._ordering cimport list_neighbours

import_array()

cdef enum:
    CORE = -1
    NONE = -1, SEVERAL = -2
    WIDEST_INTERFACE = 32  # each node of the widest costs one solve in every factorisation
    DENSE_DEGREE = 10  # times the root of the size, as in Amestoy, Davis and Duff's code

cdef struct Node:
    int parent  # towards the root of its component; or CORE
    int outside  # how many of its list's entries are in the core
    int interface  # for a root, how many interface nodes its component has
    int closing  # for a root, how many of those would leave it if the candidate joined


@cython.final
cdef class Graph:
    """Of the symmetric pattern that has these entries (either triangle, repeats allowed)."""

    cdef Py_ssize_t size
    cdef Py_ssize_t *start
    cdef int *adjacent
    cdef object storage, order
    # These last for one split.
    cdef Node *node
    cdef int *roots  # of the components beside the candidate
    cdef const unsigned char *leading
    cdef const unsigned char *continues_block

    def __init__(self, Py_ssize_t size, const int[::1] rows, const int[::1] columns):
        self.size, self.storage = size, []
        self.start = <Py_ssize_t *> reserve_zeros(self.storage, size + 2, sizeof(Py_ssize_t))
        self.adjacent = <int *> reserve(self.storage, 2 * rows.shape[0], sizeof(int))
        with nogil:
            list_neighbours(size, rows, columns, self.start, self.adjacent)
        self.order = self.lightest_first()

    def split(self, const unsigned char[::1] leading, const unsigned char[::1] continues_block,
              const unsigned char[::1] waits):
        """Each node's component, or -1 in the core; and which nodes are interface nodes.

        The `leading` nodes have the sign that the core is to have. The others are local unless
        they are dense, join too many, or are constraints that would stay alone (`keep_alone`).
        A component whose only neighbour in the core is one leading node counts from `size`.
        """
        cdef list scratch = []
        self.node = <Node *> reserve(scratch, self.size, sizeof(Node))
        self.roots = <int *> reserve(scratch, self.size, sizeof(int))
        self.leading, self.continues_block = &leading[0], &continues_block[0]
        components, interfaces = empty(self.size, NPY_INT), empty(self.size, NPY_BOOL)
        cdef int *component = <int *> address(components)
        cdef char *is_interface = <char *> address(interfaces)
        cdef const Py_ssize_t[::1] order = self.order
        cdef Py_ssize_t k
        cdef int i
        with nogil:
            for i in range(self.size):
                self.node[i] = Node(CORE, self.degree(i), 0, -1)
            for i in range(self.size):
                if not leading[i] and self.degree(i) <= DENSE_DEGREE * sqrt(self.size):
                    self.offer(i)
            for _ in range(2):  # a later node may have joined what an earlier one could not
                for k in range(self.size):
                    if leading[order[k]] and self.node[order[k]].parent == CORE:
                        self.offer(order[k])
            self.keep_alone(&waits[0])
            self.label(component, is_interface)
        return components, interfaces

    cdef void keep_alone(self, const unsigned char *waits) noexcept nogil:
        """Return to the core the constraints that have no variable of their own.

        Their weights are unbounded, which no diagonal can match. Inequalities go only if they are
        so few that their rows cost the preconditioner little.
        """
        cdef Py_ssize_t inequalities = 0
        cdef int i
        for i in range(self.size):
            inequalities += self.is_alone(i) and not waits[i] and self.degree(i) > 1
        cdef bint few = inequalities * inequalities <= self.size
        for i in range(self.size):
            if self.is_alone(i) and (waits[i] or few and self.degree(i) > 1):
                self.node[i].parent = CORE

    cdef inline bint is_alone(self, int i) noexcept nogil:
        return (self.node[i].parent == i and not self.leading[i] and not self.continues_block[i]
                and self.node[i].outside == self.degree(i))

    cdef void label(self, int *component, char *is_interface) noexcept nogil:
        cdef int *partner = self.roots  # of each root: its one neighbour in the core, if it leads
        cdef Py_ssize_t p
        cdef int i, j, root
        for i in range(self.size):
            partner[i] = NONE
        for i in range(self.size):
            component[i] = root = CORE if self.node[i].parent == CORE else self.root(i)
            is_interface[i] = root != CORE and self.node[i].outside > 0
            for p in range(self.start[i], self.start[i + is_interface[i]]):
                j = self.adjacent[p]
                if self.node[j].parent == CORE and partner[root] != j:
                    partner[root] = j if partner[root] == NONE and self.leading[j] else SEVERAL
        for i in range(self.size):
            if component[i] != CORE and partner[component[i]] >= 0:
                component[i] += self.size

    cdef inline int degree(self, int i) noexcept nogil:
        return self.start[i + 1] - self.start[i]

    cdef lightest_first(self):
        """The nodes by the sum of their neighbours' degrees, which puts a cone's own ones first."""
        weights = np.empty(self.size, np.uint16)  # which NumPy sorts in linear time
        cdef unsigned short *weight = <unsigned short *> address(weights)
        cdef Py_ssize_t i, p, total
        with nogil:
            for i in range(self.size):
                total = 0
                for p in range(self.start[i], self.start[i + 1]):
                    total += self.degree(self.adjacent[p])
                weight[i] = min(total, 0xFFFF)
        return weights.argsort(kind="stable")

    cdef inline int root(self, int i) noexcept nogil:
        cdef Node *node = self.node
        while node[i].parent != i:
            node[i].parent = node[node[i].parent].parent
            i = node[i].parent
        return i

    cdef void offer(self, int i) noexcept nogil:
        """Make a node local if the interface stays narrow.

        A leading node may widen it only by joining two components, as the variables of a cone do.
        One that joins more is a variable of the model at large, and cheaper to iterate on.
        """
        cdef Node *node = self.node
        cdef Py_ssize_t p, k, count = 0
        cdef int j, left, widest = 0, open_components = 0, interface = node[i].outside > 0
        cdef bint joins = True
        if not self.leading[i] and self.continues_block[i] and node[i - 1].parent != CORE:
            count = self.meet(i - 1, count, False)
        for p in range(self.start[i], self.start[i + 1]):
            j = self.adjacent[p]
            node[j].outside -= 1
            if node[j].parent != CORE:
                count = self.meet(j, count, node[j].outside == 0)
            elif self.leading[i] and self.leading[j]:
                joins = False
        for k in range(count):
            j = self.roots[k]
            left, node[j].closing = node[j].interface - node[j].closing, -1
            widest = max(widest, node[j].interface)
            interface += left
            open_components += left > 0
        if self.leading[i] and open_components > 2:
            joins = joins and interface <= widest
        if joins and interface <= WIDEST_INTERFACE:
            node[i].parent, node[i].interface = i, interface
            for k in range(count):
                node[self.roots[k]].parent = i
        else:
            for p in range(self.start[i], self.start[i + 1]):
                node[self.adjacent[p]].outside += 1

    cdef inline Py_ssize_t meet(self, int j, Py_ssize_t count, bint closes) noexcept nogil:
        """Add a node's component to the `count` roots, unless it is there; return their count."""
        j = self.root(j)
        if self.node[j].closing < 0:
            self.node[j].closing, self.roots[count] = 0, j
            count += 1
        self.node[j].closing += closes
        return count
