# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Where each entry of an LDL' factor lives, and which columns update which.

The values are one array: the thin columns' pivots, their entries below the diagonal, then the
panels. *Thin* columns are the short ones at the bottom of the elimination tree; each of their
updates has a precomputed target. The other columns form dense *panels*: supernodes, or *twin
leaves*, which are columns with one pattern that do not touch each other.
"""

from libc.limits cimport INT_MAX
from numpy cimport NPY_INT, PyArray_DATA, import_array

from cvxpy_nonsym.linalg.access cimport empty, reserve, reserve_zeros
from cvxpy_nonsym.linalg.bisection cimport first_at_least
from cvxpy_nonsym.linalg.lanes cimport LANES
from cvxpy_nonsym.linalg.ldl._pivot_tree cimport WIDEST_PANEL, WORTH_HALVING, end_of
from cvxpy_nonsym.linalg.threads cimport part_start, parts_for, run_parts

import_array()

cdef enum:
    LARGEST_SUBTREE = 8  # a subtree with more than one part in this many of the work is split
    BREAK_COST = 3  # of a break in a chain of thin columns, beside what a link saves

cdef struct Lookup:
    void *structure
    const int *rows
    const int *columns
    int *found
    Py_ssize_t count, parts


cdef class Structure:
    """The symbolic factorisation of a `QuotientGraph`'s pattern, in its order.

    check_size is called with the number of stored values before anything that large is allocated.
    """

    def __init__(self, ordering, check_size):
        tree = PivotTree(ordering)
        self.size, self.storage = tree.graph.size, []
        self.lay_out(tree, check_size)
        self.fill_patterns(tree)
        self.plan_thin_updates()
        self.chain_start[0] = self.start_of_chain(0, self.thin_half)
        self.chain_start[1] = self.start_of_chain(self.thin_half, self.thin)
        self.plan_panel_updates()
        self.plan_halves()

    def flops(self):
        """Of one factorisation."""
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.thin):
            total += (self.thin_start[k + 1] - self.thin_start[k] + 1.0) ** 2
        for k in range(self.panel_count):
            total += 2 * self.panel[k].work
        return total

    def positions(self, const int[::1] rows, const int[::1] columns):
        """Where the values array holds these entries, which must be in the pattern."""
        found = empty(rows.shape[0], NPY_INT)
        cdef Lookup job
        if rows.shape[0]:
            job = Lookup(<void *> self, &rows[0], &columns[0], <int *> PyArray_DATA(found),
                         rows.shape[0], parts_for(3.0 * rows.shape[0]))
            with nogil:
                run_parts(_look_up, &job, job.parts)
        return found

    cdef inline Py_ssize_t position(self, int i, int j) noexcept nogil:
        cdef Py_ssize_t low
        if j < self.thin:
            if i == j:
                return j
            low = self.thin_start[j]
            while self.thin_row[low] != i and self.thin_row[low] != i + self.size:
                low += 1
            return self.thin + low
        cdef Panel *panel = &self.panel[self.panel_of[j]]
        cdef const int *row = &self.row[panel.rows]
        if i < panel.first + panel.width:
            low = min(i - panel.first, panel.head - 1)
        elif i >= row[panel.tail]:
            low = panel.tail + i - row[panel.tail]
        else:
            low = first_at_least(row, panel.head + 1, panel.tail, i + 1) - 1
        return panel.values + <Py_ssize_t> (j - panel.first) * panel.height + low

    cdef int lay_out(self, PivotTree tree, check_size) except -1:
        """Number the columns, and give each thin column and panel its room."""
        cdef Py_ssize_t at, p, thin_entries = 0, rows = 0
        cdef int k, column = 0, cut, height
        cdef Panel *panel
        self.place_of = empty(self.size, NPY_INT)
        self.place = <int *> PyArray_DATA(self.place_of)
        self.panel_of = <int *> reserve(self.storage, self.size, sizeof(int))
        self.thin_start = <int *> reserve_zeros(self.storage, self.size + 1, sizeof(int))
        for at in range(tree.count):
            k = tree.sequence[at]
            for p in range(tree.pivot_start[k], tree.pivot_start[k + 1]):
                self.place[tree.order[p]] = column
                column += 1
                height = tree.height[k] + tree.pivot_start[k + 1] - 1 - p
                if at < tree.thin_pivots:
                    thin_entries += height
                    self.thin, self.thin_start[column] = column, thin_entries
            if at < tree.thin_half:
                self.thin_half = column
            if at >= tree.thin_pivots:
                self.panel_count += (tree.widths[k] + WIDEST_PANEL - 1) // WIDEST_PANEL

        panel = <Panel *> reserve_zeros(self.storage, self.panel_count + 1, sizeof(Panel))
        self.panel = panel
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
        self.row_count, self.row = rows, <int *> reserve(self.storage, rows, sizeof(int))
        self.thin_row = <int *> reserve(self.storage, 2 * thin_entries, sizeof(int))
        self.thin_column = self.thin_row + thin_entries
        return 0

    cdef int fill_patterns(self, PivotTree tree) except -1:
        """Write each column's rows in ascending order, by listing the columns of each row first."""
        cdef list scratch = []
        cdef Py_ssize_t *ends = <Py_ssize_t *> reserve_zeros(scratch, self.size + 2, 8)
        cdef Py_ssize_t *cursor = <Py_ssize_t *> reserve(scratch, tree.count, 8)
        cdef int *holders = <int *> reserve(scratch, self.row_count, sizeof(int))
        cdef int *moved = <int *> reserve(scratch, self.size, sizeof(int))
        cdef Py_ssize_t at, p, q, to
        cdef int k, i, j, first, stop
        cdef Panel *panel
        with nogil:
            for i in range(self.size):
                moved[i] = self.place[tree.order[i]]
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
                        for q in range(tree.ranges[p].node, end_of(tree.ranges[p])):
                            _insert(&self.thin_row[self.thin_start[j]], to - self.thin_start[j],
                                    moved[q])
                            to += 1
                    for p in range(self.thin_start[j], to):
                        self.thin_column[p] = j

            for at in range(tree.thin_pivots, tree.count):
                k = tree.sequence[at]
                if tree.widths[k]:
                    for p in range(tree.pattern_start[k], tree.pattern_start[k + 1]):
                        for q in range(tree.ranges[p].node, end_of(tree.ranges[p])):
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
                        for q in range(tree.ranges[p].node, end_of(tree.ranges[p])):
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
        cdef Py_ssize_t j, p, count = 0
        cdef Py_ssize_t in_panels = self.entries - self.thin - self.thin_start[self.thin]
        for j in range(self.thin):
            p = self.thin_start[j + 1] - self.thin_start[j]
            count += p * (p + 1) // 2
            if j < self.thin_half:
                self.first_half_updates = count
        self.thin_target = <int *> reserve(self.storage, count, sizeof(int))
        if self.thin_half < self.thin and in_panels < count and 2 * self.entries < INT_MAX - LANES:
            self.copied = in_panels
        with nogil:
            run_parts(_plan_thin_half, <void *> self, 1 + (self.thin_half < self.thin))
            for p in range(self.thin_start[self.thin_half], self.thin_start[self.thin]):
                if self.thin_row[p] >= self.thin:
                    self.thin_row[p] += self.size
        return 0

    cdef void find_thin_targets(self, Py_ssize_t half) noexcept nogil:
        cdef Py_ssize_t j, p, q, shift, to_copy = self.copied + LANES if half and self.copied else 0
        cdef int *target = self.thin_target + half * self.first_half_updates
        for j in range(half * self.thin_half, self.thin if half else self.thin_half):
            for p in range(self.thin_start[j], self.thin_start[j + 1]):
                shift = to_copy if self.thin_row[p] >= self.thin else 0
                for q in range(p, self.thin_start[j + 1]):
                    target[0] = self.position(self.thin_row[q], self.thin_row[p]) + shift
                    target += 1

    cdef Py_ssize_t start_of_chain(self, Py_ssize_t first, Py_ssize_t end) noexcept:
        """Return the thin column from which it gains most to treat those up to `end` as a chain."""
        cdef Py_ssize_t j, p, gain = 0, most = 0, start = end
        cdef bint is_linked
        for j in range(end - 1, first - 1, -1):
            p = self.thin_start[j]
            is_linked = p < self.thin_start[j + 1] and self.thin_row[p] == j + 1
            gain += 1 if is_linked else -BREAK_COST
            if gain > most:
                most, start = gain, j
        return start

    cdef int plan_panel_updates(self) except -1:
        """List the updates by target: count them in one sweep, and write them in a second."""
        cdef list scratch = []
        cdef Py_ssize_t *ends = <Py_ssize_t *> reserve_zeros(scratch, self.panel_count + 2, 8)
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
                k = ends[self.panel_count + 1]
                self.update = <Update *> reserve(self.storage, k, sizeof(Update))
        return 0

    cdef int plan_halves(self) except -1:
        """Halve each panel's updates by their work, and deal the smaller subtrees to two halves."""
        cdef Py_ssize_t k, u, count = self.panel_count, to = 0
        cdef list scratch = []
        cdef double *below = <double *> reserve_zeros(scratch, count + 1, sizeof(double))
        cdef int *half = <int *> reserve(scratch, 2 * count + 1, sizeof(int))
        cdef int *parent = half + count + 1
        cdef double done, dealt = 0, dealable = 0
        cdef Panel *panel
        self.schedule = <int *> reserve(self.storage, count, sizeof(int))
        for k in range(count):
            panel, done = &self.panel[k], 0
            for u in range(panel.updates, panel[1].updates):
                panel.work += _work(self.panel, &self.update[u])
            panel.middle_update = panel.updates
            while 2 * done < panel.work:
                done += _work(self.panel, &self.update[panel.middle_update])
                panel.middle_update += 1
            panel.work += 0.5 * panel.width * panel.height * panel.head
            parent[k] = count
            if panel.head < panel.height:
                parent[k] = self.panel_of[self.row[panel.rows + panel.head]]
            below[k] += <double> panel.width * panel.height
            below[parent[k]] += below[k]
        half[count] = 2
        for k in range(count):
            half[k] = 2 if LARGEST_SUBTREE * below[k] > below[count] else 0
        for k in range(count):
            dealable += below[k] * (half[k] < half[parent[k]])
        for k in range(count - 1, -1, -1):
            if dealable < WORTH_HALVING:
                half[k] = 2
            elif half[parent[k]] < 2:
                half[k] = half[parent[k]]
            elif half[k] < 2:
                half[k] = 2 * dealt + below[k] < dealable
                dealt += below[k]
        for u in range(3):
            self.half_start[u] = to
            for k in range(count):
                if half[k] == u:
                    self.schedule[to] = k
                    to += 1
        return 0


cdef inline double _work(const Panel *panels, const Update *update) noexcept nogil:
    """In multiplications of a dense product, of which a scatter costs about twenty."""
    cdef const Panel *source = &panels[update.source]
    return (source.width + 20.0) * (source.height - update.begin) * (update.end - update.begin)


cdef void _plan_thin_half(void *structure, Py_ssize_t half) noexcept nogil:
    (<Structure> structure).find_thin_targets(half)


cdef void _look_up(void *context, Py_ssize_t part) noexcept nogil:
    cdef Lookup *job = <Lookup *> context
    cdef const int *place = (<Structure> job.structure).place
    cdef Py_ssize_t p
    cdef int i, j, last_i = 0, last_j = 0
    for p in range(part_start(job.count, job.parts, part),
                   part_start(job.count, job.parts, part + 1)):
        i, j = place[job.rows[p]], place[job.columns[p]]
        i, j = max(i, j), min(i, j)
        if j == last_j < last_i == i - 1:  # a column's rows ascend, so a run needs one search
            job.found[p] = job.found[p - 1] + 1
        else:
            job.found[p] = (<Structure> job.structure).position(i, j)
        last_i, last_j = i, j


cdef inline void _insert(int *ascending, Py_ssize_t count, int value) noexcept nogil:
    while count and ascending[count - 1] > value:
        ascending[count] = ascending[count - 1]
        count -= 1
    ascending[count] = value
