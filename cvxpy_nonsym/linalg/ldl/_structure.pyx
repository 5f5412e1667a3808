# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Where each entry of an LDL' factor lives, and which columns update which.

The values are one array: the thin columns' pivots, their entries below the diagonal, then the
panels. *Thin* columns are the short ones at the bottom of the elimination tree; each of their
updates has a precomputed target. The other columns form dense *panels*: supernodes, or *twin
leaves*, which are columns with one pattern that do not touch each other.
"""

import numpy as np

from cvxpy_nonsym.linalg.ldl._ordering import minimum_degree

cdef enum:
    THIN_HEIGHT = 10  # a column's list of targets grows with the square of its height


cdef class PivotTree:
    """The ordering's pivots, sorted into thin ones and supernodes."""

    cdef int[::1] order, pivot_start, height, parent, sequence, widths, heads
    cdef Py_ssize_t[::1] pattern_start
    cdef int[:, ::1] ranges
    cdef Py_ssize_t count, thin_pivots

    def __init__(self, size, rows, columns, waits):
        self.order, self.pivot_start, self.pattern_start, self.ranges = minimum_degree(
            size, rows, columns, waits
        )
        self.count = self.pivot_start.shape[0] - 1
        self.height, self.parent, self.sequence = np.zeros((3, self.count), np.intc)
        self.widths, self.heads = np.zeros((2, self.count), np.intc)
        cdef int[::1] owner = np.empty(size, np.intc)
        cdef int[:, ::1] links = np.full((2, self.count + 1), -1, np.intc)
        with nogil:
            self.link(owner, links[0], links[1])
            self.postorder(links[0], links[1])
            self.merge_chains()
            self.merge_twins(links[0], owner)

    cdef void link(self, int[::1] owner, int[::1] child, int[::1] sibling) noexcept nogil:
        """Find parents; list the thin pivots, and hang the others up with the tallest first."""
        cdef Py_ssize_t k, p
        cdef int lowest, above, tallest
        for k in range(self.count):
            self.widths[k] = self.pivot_start[k + 1] - self.pivot_start[k]
            for p in range(self.pivot_start[k], self.pivot_start[k + 1]):
                owner[p] = k
        for k in range(self.count):
            lowest = owner.shape[0]
            for p in range(self.pattern_start[k], self.pattern_start[k + 1]):
                lowest = min(lowest, self.ranges[p, 0])
                self.height[k] += self.ranges[p, 1]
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

    cdef void postorder(self, int[::1] child, int[::1] sibling) noexcept nogil:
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

    cdef void merge_twins(self, int[::1] child, int[::1] seen) noexcept nogil:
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
                for q in range(self.ranges[p, 0], self.ranges[p, 0] + self.ranges[p, 1]):
                    shared += seen[q] == mark
                    seen[q] = mark - 1
            mark -= 1
            if last >= 0 and shared == self.height[k] == self.height[last] and (
                self.widths[last] < WIDEST_PANEL
            ):
                self.widths[k], self.widths[last] = self.widths[last] + 1, 0
            last = k


cdef class Structure:
    """The symbolic factorisation of the pattern with these entries.

    check_size is called with the number of stored values before anything that large is allocated.
    """

    def __init__(self, Py_ssize_t size, rows, columns, waits, check_size):
        tree = PivotTree(size, rows, columns, waits)
        self.size = size
        self.lay_out(tree, check_size)
        self.fill_patterns(tree)
        self.plan_thin_updates()
        self.plan_panel_updates()

    def positions(self, const int[::1] rows, const int[::1] columns):
        """Where the values array holds these entries, which must be in the pattern."""
        found = np.empty(rows.shape[0], np.intc)
        cdef int[::1] out = found
        cdef Py_ssize_t p
        cdef int i, j
        with nogil:
            for p in range(rows.shape[0]):
                i, j = self.place[rows[p]], self.place[columns[p]]
                out[p] = self.position(max(i, j), min(i, j))
        return found

    cdef inline Py_ssize_t position(self, int i, int j) noexcept nogil:
        cdef Py_ssize_t low, high, middle
        if j < self.thin:
            if i == j:
                return j
            low = self.thin_start[j]
            while self.thin_row[low] != i:
                low += 1
            return self.thin + low
        cdef Panel *panel = &self.panel[self.panel_of[j]]
        cdef const int *row = &self.row[panel.rows]
        if i < panel.first + panel.width:
            low = min(i - panel.first, panel.head - 1)
        elif i >= row[panel.tail]:
            low = panel.tail + i - row[panel.tail]
        else:
            low, high = panel.head, panel.tail
            while high - low > 1:
                middle = (low + high) // 2
                if row[middle] <= i:
                    low = middle
                else:
                    high = middle
        return panel.values + <Py_ssize_t> (j - panel.first) * panel.height + low

    cdef int lay_out(self, pivot_tree, check_size) except -1:
        """Number the columns, and give each thin column and panel its room."""
        cdef PivotTree tree = pivot_tree
        cdef Py_ssize_t at, p, thin_entries = 0, rows = 0
        cdef int k, column = 0, cut, height
        cdef Panel *panel
        self.place = self.place_of = np.empty(self.size, np.intc)
        self.panel_of = np.empty(self.size, np.intc)
        self.thin_start = np.zeros(self.size + 1, np.intc)
        for at in range(tree.count):
            k = tree.sequence[at]
            for p in range(tree.pivot_start[k], tree.pivot_start[k + 1]):
                self.place[tree.order[p]] = column
                column += 1
                height = tree.height[k] + tree.pivot_start[k + 1] - 1 - p
                self.flops += <double> height * height
                if at < tree.thin_pivots:
                    thin_entries += height
                    self.thin, self.thin_start[column] = column, thin_entries
            if at >= tree.thin_pivots:
                self.panel_count += (tree.widths[k] + WIDEST_PANEL - 1) // WIDEST_PANEL

        self.panel_storage = np.zeros((self.panel_count + 1) * sizeof(Panel), np.uint8)
        cdef unsigned char[::1] raw = self.panel_storage
        self.panel = panel = <Panel *> &raw[0]
        self.entries, column = self.thin + thin_entries, self.thin
        for at in range(tree.thin_pivots, tree.count):
            k, cut = tree.sequence[at], 0
            while cut < tree.widths[k]:
                panel.first, panel.width = column, min(WIDEST_PANEL, tree.widths[k] - cut)
                panel.head = min(panel.width, tree.heads[k])
                panel.height = tree.heads[k] + tree.height[k] - cut
                panel.values, panel.rows = self.entries, rows + cut
                for p in range(column, column + panel.width):
                    self.panel_of[p] = panel - self.panel
                self.entries += <Py_ssize_t> panel.width * panel.height
                self.tallest = max(self.tallest, panel.height)
                column += panel.width
                cut += panel.width
                panel += 1
            if cut:
                rows += tree.heads[k] + tree.height[k]
        check_size(self.entries)
        self.row = np.empty(rows, np.intc)
        self.thin_row, self.thin_column = np.empty((2, thin_entries), np.intc)
        return 0

    cdef int fill_patterns(self, pivot_tree) except -1:
        """Write each column's rows in ascending order, by listing the columns of each row first."""
        cdef PivotTree tree = pivot_tree
        cdef Py_ssize_t[::1] ends = np.zeros(self.size + 2, np.intp)
        cdef Py_ssize_t[::1] cursor = np.empty(tree.count, np.intp)
        cdef int[::1] holders = np.empty(self.row.shape[0], np.intc)
        cdef int[::1] moved = np.take(self.place_of, tree.order)
        cdef Py_ssize_t at, p, q, to
        cdef int k, i, j, first, stop
        cdef Panel *panel
        with nogil:
            for at in range(tree.thin_pivots):
                k = tree.sequence[at]
                first = moved[tree.pivot_start[k]]
                stop = first + tree.widths[k]
                for j in range(first, stop):
                    to = self.thin_start[j]
                    for i in range(j + 1, stop):
                        self.thin_row[to] = i
                        to += 1
                    for p in range(tree.pattern_start[k], tree.pattern_start[k + 1]):
                        for q in range(tree.ranges[p, 0], tree.ranges[p, 0] + tree.ranges[p, 1]):
                            _insert(&self.thin_row[self.thin_start[j]], to - self.thin_start[j],
                                    moved[q])
                            to += 1
                    for p in range(self.thin_start[j], to):
                        self.thin_column[p] = j

            for at in range(tree.thin_pivots, tree.count):
                k = tree.sequence[at]
                if tree.widths[k]:
                    for p in range(tree.pattern_start[k], tree.pattern_start[k + 1]):
                        for q in range(tree.ranges[p, 0], tree.ranges[p, 0] + tree.ranges[p, 1]):
                            ends[moved[q] + 2] += 1
            for i in range(self.size):
                ends[i + 2] += ends[i + 1]
            to, first = 0, self.thin
            for at in range(tree.thin_pivots, tree.count):
                k = tree.sequence[at]
                if tree.widths[k]:
                    for j in range(tree.heads[k]):
                        self.row[to + j] = first + j
                    first += tree.widths[k]
                    cursor[k] = to + tree.heads[k]
                    to = cursor[k] + tree.height[k]
                    for p in range(tree.pattern_start[k], tree.pattern_start[k + 1]):
                        for q in range(tree.ranges[p, 0], tree.ranges[p, 0] + tree.ranges[p, 1]):
                            holders[ends[moved[q] + 1]] = k
                            ends[moved[q] + 1] += 1
            for i in range(self.thin, self.size):
                for p in range(ends[i], ends[i + 1]):
                    self.row[cursor[holders[p]]] = i
                    cursor[holders[p]] += 1
            for at in range(self.panel_count):
                panel = &self.panel[at]
                p = panel.rows + panel.height - 1
                while p > panel.rows and self.row[p - 1] + 1 == self.row[p]:
                    p -= 1
                panel.tail = p - panel.rows
        return 0

    cdef int plan_thin_updates(self) except -1:
        cdef Py_ssize_t j, p, q, count = 0
        for j in range(self.thin):
            p = self.thin_start[j + 1] - self.thin_start[j]
            count += p * (p + 1) // 2
        self.thin_target = np.empty(count, np.intc)
        with nogil:
            count = 0
            for j in range(self.thin):
                for p in range(self.thin_start[j], self.thin_start[j + 1]):
                    for q in range(p, self.thin_start[j + 1]):
                        self.thin_target[count] = self.position(self.thin_row[q], self.thin_row[p])
                        count += 1
        return 0

    cdef int plan_panel_updates(self) except -1:
        """List the updates by target: count them in one sweep, and write them in a second."""
        cdef Py_ssize_t[::1] ends = np.zeros(self.panel_count + 2, np.intp)
        cdef unsigned char[::1] raw
        cdef Py_ssize_t k
        cdef int begin, end, target
        cdef const int *row
        cdef bint writing
        for writing in (False, True):
            for k in range(self.panel_count):
                row, begin = &self.row[self.panel[k].rows], self.panel[k].head
                while begin < self.panel[k].height:
                    target, end = self.panel_of[row[begin]], begin + 1
                    while end < self.panel[k].height and self.panel_of[row[end]] == target:
                        end += 1
                    if writing:
                        self.update[ends[target + 1]] = Update(k, begin, end)
                    ends[target + 2 - writing] += 1
                    begin = end
            if not writing:
                for k in range(self.panel_count):
                    ends[k + 2] += ends[k + 1]
                    self.panel[k + 1].updates = ends[k + 2]
                k = ends[self.panel_count + 1] + 1
                raw = self.update_storage = np.empty(k * sizeof(Update), np.uint8)
                self.update = <Update *> &raw[0]
        return 0


cdef inline void _insert(int *ascending, Py_ssize_t count, int value) noexcept nogil:
    while count and ascending[count - 1] > value:
        ascending[count] = ascending[count - 1]
        count -= 1
    ascending[count] = value
