# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""LDL' of a quasi-definite matrix in a fixed order, left-looking by panels.

A panel takes each update in the cheapest of three ways: by plain loops, by one dense product, or by
*stacking* the source's columns beside others for one shared product. Stacking turns the thousands
of sibling leaves of a data matrix into dense work. The two halves of the elimination tree are
factored side by side; above them a short panel splits its updates, and a tall one each product.
"""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcpy, memset
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, reserve
from cvxpy_nonsym.linalg.lanes cimport LANES, add_run, vectorised
from cvxpy_nonsym.linalg.ldl._pivot_tree cimport WIDEST_PANEL
from cvxpy_nonsym.linalg.ldl._structure cimport Update
from cvxpy_nonsym.linalg.ldl._substitution cimport substitute
from cvxpy_nonsym.linalg.threads cimport checkpoint, part_start, parts_for, run_parts
from cvxpy_nonsym.linalg.vectors cimport add_scaled

import_array()

cdef extern from "product.h" nogil:
    enum: MOST_DEPTH, TILE_ROWS, TILE_COLUMNS
    ctypedef struct Product:
        const double *L
        const double *right
        double *target
        const int *at
        Py_ssize_t stride, target_stride
        int columns, depth
    void subtract_rows(const Product *product, int first, int end)

cdef struct SplitProduct:
    Product product
    int rows, parts

cdef struct Stretch:
    double *values
    Py_ssize_t count, parts

cdef enum:
    CLEARED_AT_ONCE = 1 << 24  # entries
    UNBLOCKED_WORK = 2048  # width^2 * height below which a dense product costs more than it saves
    STRIP = 8
    SHORT_PANEL = 400  # the rows of one that may split its updates

# Rough costs in nanoseconds. Only their ratios matter, and only for speed.
cdef double DENSE_CALL = 40, DENSE_PRODUCT = 0.025, LOOP_PRODUCT = 0.25, SCATTER = 0.5, FILL = 0.15
cdef double BETWEEN_CHECKPOINTS = 1e9  # multiplications


cdef class Ldl:
    """Write the matrix into `values`, at the structure's positions; `factor` overwrites it.

    A pivot that lacks its node's sign, or is below smallest_pivot, is set to at least
    repaired_pivot in size. The positions from `spare_start` on are `spare`, for entries that are
    assembled with the matrix but not factored.
    """

    def __init__(self, Structure structure, signs, double smallest_pivot=0, double repaired_pivot=0,
                 Py_ssize_t spare=0):
        cdef Py_ssize_t j, size = structure.size, tallest = structure.tallest
        cdef const double *own_sign = doubles(signs, size)
        cdef Workspace *w
        self.structure, self.storage = structure, []
        self.smallest_pivot, self.repaired_pivot = smallest_pivot, repaired_pivot
        # The solves read whole vectors, and so a little past the last entry.
        self.spare_start = structure.entries + LANES + structure.copied
        room = np.zeros(self.spare_start + spare)
        self.values, self.spare = room[:structure.entries], room[self.spare_start:]
        self.value = doubles(self.values, structure.entries)
        self.pivot = <double *> reserve(self.storage, size, sizeof(double))
        self.reciprocal = <double *> reserve(self.storage, size, sizeof(double))
        self.sign = <signed char *> reserve(self.storage, size, 1)
        for j in range(size):
            self.sign[structure.place[j]] = <signed char> own_sign[j]
        self.second_sum = <double *> reserve(
            self.storage, min(tallest, SHORT_PANEL) * min(tallest, WIDEST_PANEL), sizeof(double)
        )
        for j in range(2):  # pages that are never written cost nothing
            w = &self.half[j]
            w.local_row = <int *> reserve(self.storage, size + tallest, sizeof(int))
            w.relative = w.local_row + size
            w.stack_pivot = <double *> reserve(
                self.storage,
                (1 + tallest + min(tallest, WIDEST_PANEL) + TILE_COLUMNS) * MOST_DEPTH
                + tallest + 2 * LANES,
                sizeof(double),
            )
            w.column = w.stack_pivot + MOST_DEPTH
            w.stack = w.column + tallest + 2 * LANES
            w.right = w.stack + tallest * MOST_DEPTH

    @property
    def repaired(self):
        return self.half[0].repaired + self.half[1].repaired

    cpdef clear(self):
        """Zero the values. The first touch of a large factor's pages takes seconds."""
        cdef Py_ssize_t first = 0, count, end = self.spare_start + len(self.spare)
        cdef Stretch job
        with nogil:
            while first < end:
                if first:
                    checkpoint()
                count = min(end - first, CLEARED_AT_ONCE)
                job = Stretch(self.value + first, count, parts_for(0.25 * count))
                run_parts(_clear_part, &job, job.parts)
                first += count

    def factor(self):
        cdef Structure s = self.structure
        cdef Py_ssize_t k
        cdef double work = 0
        cdef Panel *panel
        for k in range(2):
            self.half[k].repaired, self.half[k].next_panel = 0, s.half_start[k]
        with nogil:
            _factor_thin(self, s)
            while s.half_start[2]:
                run_parts(_factor_half, <void *> self, 2)
                if self.half[0].next_panel + self.half[1].next_panel == (
                    s.half_start[1] + s.half_start[2]
                ):
                    break
                checkpoint()
            for k in range(s.half_start[2], s.panel_count):
                panel = &s.panel[s.schedule[k]]
                _factor_panel(self, &self.half[0], panel, True)
                work += panel.work
                if work > BETWEEN_CHECKPOINTS:
                    work = checkpoint()

    def solve(self, rhs):
        ordered = np.zeros(2 * self.structure.size)
        ordered[self.structure.place_of] = rhs
        self.solve_in_place(ordered)
        return ordered[self.structure.place_of]

    def solve_in_place(self, ordered):
        """`solve_in_order`, for Python."""
        cdef double *x = doubles(ordered, 2 * self.structure.size)
        with nogil:
            self.solve_in_order(x)

    cdef void solve_in_order(self, double *x) noexcept nogil:
        """x is followed by as many zeros, which the solve uses and restores."""
        substitute(self.structure, self.value, self.reciprocal, self.half[0].column,
                   self.half[1].column, x)


cdef void _clear_part(void *context, Py_ssize_t part) noexcept nogil:
    cdef Stretch *job = <Stretch *> context
    cdef Py_ssize_t first = part_start(job.count, job.parts, part)
    cdef Py_ssize_t end = part_start(job.count, job.parts, part + 1)
    memset(job.values + first, 0, (end - first) * sizeof(double))


cdef inline double _take_pivot(Ldl f, Workspace *w, Py_ssize_t j, double pivot) noexcept nogil:
    """Return column j's pivot, repaired if need be, and record its reciprocal."""
    if pivot * f.sign[j] < f.smallest_pivot:
        pivot = f.sign[j] * max(fabs(pivot), f.repaired_pivot)
        w.repaired += 1
    f.reciprocal[j] = 1 / pivot
    return pivot


cdef void _factor_thin(Ldl f, Structure s) noexcept nogil:
    """Side by side, the second half updates a copy of the panels, which is then added to them."""
    cdef double *panels = f.value + s.entries - s.copied
    if s.copied:
        run_parts(_factor_thin_half, <void *> f, 2)
        add_scaled(panels, 1, panels + s.copied + LANES, s.copied)
    else:
        _factor_thin_columns(f, s, 0)
        _factor_thin_columns(f, s, 1)


cdef void _factor_thin_half(void *ldl, Py_ssize_t half) noexcept nogil:
    _factor_thin_columns(<Ldl> ldl, (<Ldl> ldl).structure, half)


cdef void _factor_thin_columns(Ldl f, Structure s, Py_ssize_t half) noexcept nogil:
    cdef Py_ssize_t j, p, q, stop
    cdef double reciprocal, multiplier
    cdef double *value = f.value
    cdef const int *target = s.thin_target + half * s.first_half_updates
    for j in range(half * s.thin_half, s.thin if half else s.thin_half):
        reciprocal = 1 / _take_pivot(f, &f.half[half], j, value[j])
        stop = s.thin + s.thin_start[j + 1]
        for p in range(s.thin + s.thin_start[j], stop):
            multiplier = value[p] * reciprocal
            for q in range(p, stop):
                value[target[0]] -= multiplier * value[q]
                target += 1
            value[p] = multiplier


cdef void _factor_half(void *ldl, Py_ssize_t half) noexcept nogil:
    """Up to the next checkpoint."""
    cdef Workspace w = (<Ldl> ldl).half[half]  # a copy, or the halves would share a cache line
    cdef double work = 0
    cdef Panel *panel
    while w.next_panel < (<Ldl> ldl).structure.half_start[half + 1] and work < BETWEEN_CHECKPOINTS:
        panel = &(<Ldl> ldl).structure.panel[(<Ldl> ldl).structure.schedule[w.next_panel]]
        _factor_panel(<Ldl> ldl, &w, panel, False)
        work += panel.work
        w.next_panel += 1
    (<Ldl> ldl).half[half] = w


cdef void _factor_panel(Ldl f, Workspace *w, Panel *panel, bint may_split) noexcept nogil:
    cdef double *block = f.value + panel.values
    cdef Py_ssize_t area = <Py_ssize_t> panel.width * panel.height
    if may_split and panel.height <= SHORT_PANEL and panel.work > 100 * area + 400_000:
        f.panel_at_hand = panel
        run_parts(_half_of_updates, <void *> f, 2)
        add_run(block, 1, f.second_sum, area)
    elif panel.updates < panel[1].updates:
        _apply_updates(f, w, panel, panel.updates, panel[1].updates, block)
    _eliminate(f, w, panel, block)


cdef void _half_of_updates(void *ldl, Py_ssize_t half) noexcept nogil:
    cdef Workspace w = (<Ldl> ldl).half[half]
    cdef Panel *panel = (<Ldl> ldl).panel_at_hand
    cdef double *block = (<Ldl> ldl).value + panel.values
    if half:
        block = (<Ldl> ldl).second_sum
        memset(block, 0, sizeof(double) * panel.width * panel.height)
        _apply_updates(<Ldl> ldl, &w, panel, panel.middle_update, panel[1].updates, block)
    else:
        _apply_updates(<Ldl> ldl, &w, panel, panel.updates, panel.middle_update, block)


cdef vectorised _apply_updates(
    Ldl f, Workspace *w, Panel *target, Py_ssize_t first, Py_ssize_t end, double *block
) noexcept nogil:
    cdef Py_ssize_t u
    cdef int i
    for i in range(target.height):
        w.local_row[f.structure.row[target.rows + i]] = i
    for u in range(first, end):
        _update(f, w, target, &f.structure.update[u], block)
    _flush_stack(w, target, block)


cdef inline void _update(
    Ldl f, Workspace *w, Panel *target, Update *update, double *block
) noexcept nogil:
    cdef Panel *source = &f.structure.panel[update.source]
    cdef int rows = source.height - update.begin, columns = update.end - update.begin
    cdef int i, j, k, width = source.width
    cdef Py_ssize_t stride = source.height
    cdef const double *L = f.value + source.values + update.begin
    cdef const double *D = f.pivot + source.first
    cdef const int *row = f.structure.row + source.rows + update.begin
    cdef int *relative = w.relative
    cdef double *into
    cdef double multiplier, area = columns * (rows - 0.5 * (columns - 1))
    for i in range(rows):
        relative[i] = w.local_row[row[i]]

    cdef double by_loops = area * (SCATTER + (width - 1) * LOOP_PRODUCT) + 2.0 * width * columns
    cdef double by_product = DENSE_CALL + area * SCATTER + width * (
        FILL * (rows + TILE_ROWS) + DENSE_PRODUCT * (rows + TILE_ROWS // 2) * (columns + STRIP // 2)
    )
    cdef double by_stack = 0.25 * DENSE_CALL + width * (
        2 * FILL * target.height + SCATTER * rows
        + DENSE_PRODUCT * target.width * (target.height - 0.4 * target.width)
    )
    if by_stack < min(by_loops, by_product):
        for k in range(width):
            _stack_column(w, target, block, L + k * stride, rows, D[k])
    elif by_product < by_loops:
        _subtract_product(w, L, D, stride, rows, columns, width, block, target.height, relative)
    else:
        for j in range(columns):
            into, multiplier = block + <Py_ssize_t> relative[j] * target.height, L[j] * D[0]
            if width == 1:
                for i in range(j, rows):
                    into[relative[i]] -= multiplier * L[i]
                continue
            for i in range(j, rows):
                w.column[i] = multiplier * L[i]
            for k in range(1, width):
                add_run(w.column + j, L[k * stride + j] * D[k], L + k * stride + j, rows - j)
            for i in range(j, rows):
                into[relative[i]] -= w.column[i]


cdef inline void _subtract_product(
    Workspace *w, const double *L, const double *D, Py_ssize_t stride, int rows, int columns,
    int depth, double *target, Py_ssize_t target_stride, const int *at,
) noexcept nogil:
    """Take L D L[:columns]' from the target's rows and columns `at`; L has shape (rows, depth)."""
    cdef SplitProduct job
    cdef double *right = w.right
    cdef int c, k, j = 0
    while j < columns:
        for k in range(depth):
            if j + TILE_COLUMNS <= columns:
                for c in range(TILE_COLUMNS):
                    right[c] = D[k] * L[k * stride + j + c]
            else:
                for c in range(TILE_COLUMNS):
                    right[c] = D[k] * L[k * stride + j + c] if j + c < columns else 0
            right += TILE_COLUMNS
        j += TILE_COLUMNS
    job.product = Product(L, w.right, target, at, stride, target_stride, columns, depth)
    job.rows, job.parts = rows, parts_for(DENSE_PRODUCT * rows * columns * (depth + 8.0))
    run_parts(_rows_of_product, &job, job.parts)


cdef void _rows_of_product(void *context, Py_ssize_t part) noexcept nogil:
    cdef SplitProduct *job = <SplitProduct *> context
    cdef Py_ssize_t tiles = (job.rows + TILE_ROWS - 1) // TILE_ROWS
    subtract_rows(&job.product, tiles * part // job.parts * TILE_ROWS,
                  min(tiles * (part + 1) // job.parts * TILE_ROWS, job.rows))


cdef inline void _stack_column(
    Workspace *w, Panel *target, double *block, const double *column, int rows, double pivot
) noexcept nogil:
    if w.stacked == MOST_DEPTH:
        _flush_stack(w, target, block)
    cdef double *into = w.stack + <Py_ssize_t> w.stacked * target.height
    cdef const int *relative = w.relative
    cdef Py_ssize_t i
    w.stack_pivot[w.stacked] = pivot
    w.stacked += 1
    if rows < target.height:
        memset(into, 0, target.height * sizeof(double))
    if relative[rows - 1] - relative[0] == rows - 1:
        memcpy(into + relative[0], column, rows * sizeof(double))
    else:
        for i in range(rows):
            into[relative[i]] = column[i]


cdef inline void _flush_stack(Workspace *w, Panel *target, double *block) noexcept nogil:
    if w.stacked:
        _subtract_product(w, w.stack, w.stack_pivot, target.height, target.height, target.width,
                          w.stacked, block, target.height, NULL)
    w.stacked = 0


cdef vectorised _eliminate(Ldl f, Workspace *w, Panel *panel, double *block) noexcept nogil:
    """Dense LDL' of a panel, in strips. Twin leaves have nothing to do with each other.

    After a strip, as many finished columns as the largest power of two dividing their count update
    as many of the next: the schedule of a recursive halving, without the recursion.
    """
    cdef Py_ssize_t i, height = panel.height
    cdef int j, k, begin = 0, done, depth, width = panel.width, first = panel.first
    cdef bint leaves = panel.head == 1
    cdef int strip = width if leaves or height * width * width <= UNBLOCKED_WORK else STRIP
    cdef double *column
    cdef double reciprocal
    while begin < width:
        done = min(begin + strip, width)
        for j in range(begin, done):
            column = block + j * height + (0 if leaves else j)
            for k in range(j if leaves else begin, j):
                add_run(column, -block[k * height + j] * f.pivot[first + k],
                        block + k * height + j, height - j)
            f.pivot[first + j] = _take_pivot(f, w, first + j, column[0])
            reciprocal = f.reciprocal[first + j]
            for i in range(1, height if leaves else height - j):
                column[i] *= reciprocal
        if done < width:
            depth = done & -done
            _subtract_product(w, block + (done - depth) * height + done,
                              f.pivot + first + done - depth, height, height - done,
                              min(depth, width - done), depth, block + done * height + done,
                              height, NULL)
        begin = done
