# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""LDL' of a quasi-definite matrix in a fixed order: left-looking by panels, on BLAS.

A panel takes each update in the cheapest of three ways: by plain loops, by one dgemm and a
scatter, or by *stacking* the source's columns beside others for one shared product. Stacking is what
turns the thousands of sibling leaves of a data matrix into BLAS-3 work.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

from cvxpy_nonsym.linalg.ldl._structure cimport WIDEST_PANEL, Panel, Update
from cvxpy_nonsym.linalg.ldl._substitution cimport substitute
from cvxpy_nonsym.linalg.lanes cimport LANES, add_run, start_of, vectorised

cdef enum:
    STACK_COLUMNS = 256
    THREADED_WORK = 20_000_000  # multiplications: about a millisecond's worth
    TILE_WORK = 262_144  # the most that OpenBLAS keeps on one thread
    TILE_COLUMNS = 24, TILE_DEPTH = 64
    UNBLOCKED_WORK = 2048  # width^2 * height below which a BLAS call costs more than it saves

# Rough costs in nanoseconds. Only their ratios matter, and only for speed.
cdef double BLAS_CALL = 120, BLAS_PRODUCT = 0.045, LOOP_PRODUCT = 0.25, SCATTER = 0.7, FILL = 0.15


cdef class Ldl:
    """Write the matrix into `values`, at the structure's positions; `factor` overwrites it.

    A pivot that lacks its node's sign, or is below smallest_pivot, is set to at least
    repaired_pivot in size.
    """

    def __init__(self, Structure structure, signs, double smallest_pivot, double repaired_pivot):
        self.structure = structure
        self.smallest_pivot, self.repaired_pivot = smallest_pivot, repaired_pivot
        ordered = np.empty(structure.size, np.int8)
        ordered[structure.place_of] = signs
        self.sign = ordered
        # The solves read whole vectors, and so a little past the last entry.
        self.value = self.values = np.zeros(structure.entries + LANES)[:structure.entries]
        self.pivot, self.reciprocal = np.empty(structure.size), np.empty(structure.size)
        self.local_row = np.empty(structure.size, np.intc)
        self.relative = np.empty(structure.tallest, np.intc)
        self.stack = np.empty(structure.tallest * STACK_COLUMNS)
        self.product = np.empty(structure.tallest * WIDEST_PANEL + 2 * LANES)
        self.scaled = np.empty(min(structure.tallest, WIDEST_PANEL) * WIDEST_PANEL)

    def factor(self):
        self.repaired = 0
        with nogil:
            _factor_thin(self, self.structure)
            _factor_panels(self, self.structure)

    def solve(self, rhs):
        ordered = np.empty(self.structure.size)
        ordered[self.structure.place_of] = rhs
        cdef double[::1] x = ordered
        with nogil:
            self.solve_in_order(<double *> start_of(x))
        return ordered[self.structure.place_of]

    cdef void solve_in_order(self, double *x) noexcept nogil:
        substitute(self.structure, start_of(self.value), start_of(self.reciprocal),
                   <double *> start_of(self.product), x)


cdef inline double _take_pivot(Ldl f, Py_ssize_t j, double pivot) noexcept nogil:
    """Record column j's pivot, repaired if need be, and return its reciprocal."""
    if pivot * f.sign[j] < f.smallest_pivot:
        pivot = f.sign[j] * max(fabs(pivot), f.repaired_pivot)
        f.repaired += 1
    f.pivot[j], f.reciprocal[j] = pivot, 1 / pivot
    return f.reciprocal[j]


cdef void _factor_thin(Ldl f, Structure s) noexcept nogil:
    cdef Py_ssize_t j, p, q, stop, update = 0
    cdef double reciprocal, multiplier
    for j in range(s.thin):
        reciprocal = _take_pivot(f, j, f.value[j])
        stop = s.thin + s.thin_start[j + 1]
        for p in range(s.thin + s.thin_start[j], stop):
            multiplier = f.value[p] * reciprocal
            for q in range(p, stop):
                f.value[s.thin_target[update]] -= multiplier * f.value[q]
                update += 1
            f.value[p] = multiplier


cdef vectorised _factor_panels(Ldl f, Structure s) noexcept nogil:
    cdef Py_ssize_t k, u
    cdef int i
    cdef Panel *target
    for k in range(s.panel_count):
        target = &s.panel[k]
        if target.updates < target[1].updates:
            for i in range(target.height):
                f.local_row[s.row[target.rows + i]] = i
            for u in range(target.updates, target[1].updates):
                _update(f, s, target, &s.update[u])
            _flush_stack(f, target)
        if target.head == 1:
            _factor_leaves(f, &f.value[target.values], target.first, target.width, target.height)
        else:
            _factor_block(f, &f.value[target.values], target.first, target.width, target.height)


cdef inline void _update(Ldl f, Structure s, Panel *target, Update *update) noexcept nogil:
    cdef Panel *source = &s.panel[update.source]
    cdef int rows = source.height - update.begin, columns = update.end - update.begin
    cdef int i, j, k, width = source.width
    cdef Py_ssize_t stride = source.height
    cdef const double *L = &f.value[source.values + update.begin]
    cdef const double *D = &f.pivot[source.first]
    cdef int *relative = &f.relative[0]
    cdef double *product = &f.product[0]
    cdef double *into
    cdef double multiplier, area = columns * (rows - 0.5 * (columns - 1))
    for i in range(rows):
        relative[i] = f.local_row[s.row[source.rows + update.begin + i]]

    cdef double by_loops = area * (SCATTER + (width - 1) * LOOP_PRODUCT) + 2.0 * width * columns
    cdef double by_gemm = BLAS_CALL + area * SCATTER + BLAS_PRODUCT * width * rows * columns
    cdef double by_stack = 0.25 * BLAS_CALL + width * (
        FILL * target.height + SCATTER * rows
        + BLAS_PRODUCT * target.width * (target.height - 0.5 * target.width)
    )
    if by_stack < min(by_loops, by_gemm):
        for k in range(width):
            _stack_column(f, target, L + k * stride, rows, D[k])
        return
    if by_gemm < by_loops:
        _multiply(f, L, D, stride, rows, columns, width, 1, 0, product, rows)
    for j in range(columns):
        into = &f.value[target.values + <Py_ssize_t> relative[j] * target.height]
        if by_gemm < by_loops:
            for i in range(j, rows):
                into[relative[i]] -= product[<Py_ssize_t> j * rows + i]
        elif width == 1:
            multiplier = L[j] * D[0]
            for i in range(j, rows):
                into[relative[i]] -= multiplier * L[i]
        else:
            multiplier = L[j] * D[0]
            for i in range(j, rows):
                product[i] = multiplier * L[i]
            for k in range(1, width):
                add_run(product + j, L[k * stride + j] * D[k], L + k * stride + j, rows - j)
            for i in range(j, rows):
                into[relative[i]] -= product[i]


cdef inline void _multiply(
    Ldl f, const double *L, const double *D, int stride, int rows, int columns, int depth,
    double weight, double keep, double *out, int out_stride,
) noexcept nogil:
    """out = keep out + weight L D L[:columns]', for L of shape (rows, depth)."""
    cdef double *scaled = &f.scaled[0]
    cdef Py_ssize_t j, k
    for k in range(depth):
        for j in range(columns):
            scaled[k * columns + j] = D[k] * L[k * stride + j]
    _lower_product(rows, columns, depth, weight, L, stride, scaled, columns, keep, out, out_stride)


cdef void _lower_product(
    int rows, int columns, int depth, double weight, const double *A, int A_stride,
    const double *B, int B_stride, double keep, double *out, int out_stride,
) noexcept nogil:
    """out = keep out + weight A B', on and below the diagonal at least.

    A product of middling size goes in tiles that a BLAS does on the calling thread: waking its
    others would gain little, and on a busy machine waiting for them costs many times the work.
    """
    cdef bint large = <double> rows * columns * depth >= THREADED_WORK
    cdef int wide = columns if large else min(TILE_COLUMNS, columns)
    cdef int deep = depth if large else min(TILE_DEPTH, depth)
    cdef int tall = rows if large else TILE_WORK // (wide * deep) // LANES * LANES
    cdef int top = 0, i, j, k, m, n, p
    cdef double kept
    while top < rows:
        k = 0
        while k < depth:
            j, p, kept = 0, min(deep, depth - k), (1 if k else keep)
            while j < min(columns, top + tall):
                i, n = max(top, j), min(wide, columns - j)
                m = min(top + tall, rows) - i
                dgemm("N", "T", &m, &n, &p, &weight, <double *> A + i + <Py_ssize_t> k * A_stride,
                      &A_stride, <double *> B + j + <Py_ssize_t> k * B_stride, &B_stride, &kept,
                      out + i + <Py_ssize_t> j * out_stride, &out_stride)
                j += n
            k += p
        top += tall


cdef inline void _stack_column(
    Ldl f, Panel *target, const double *column, int rows, double pivot
) noexcept nogil:
    """Positive pivots' columns fill the stack from the left, negative ones' from the right."""
    cdef Py_ssize_t i, slot
    if f.positive + f.negative == STACK_COLUMNS:
        _flush_stack(f, target)
    if pivot > 0:
        slot = f.positive
        f.positive += 1
    else:
        f.negative += 1
        slot = STACK_COLUMNS - f.negative
    cdef double *into = &f.stack[slot * target.height]
    cdef const int *relative = &f.relative[0]
    cdef double root = sqrt(fabs(pivot))
    if rows < target.height:
        memset(into, 0, target.height * sizeof(double))
    if relative[rows - 1] - relative[0] == rows - 1:
        into += relative[0]
        for i in range(rows):
            into[i] = root * column[i]
    else:
        for i in range(rows):
            into[relative[i]] = root * column[i]


cdef void _flush_stack(Ldl f, Panel *target) noexcept nogil:
    if f.positive:
        _add_outer_products(f, target, 0, f.positive, -1)
    if f.negative:
        _add_outer_products(f, target, STACK_COLUMNS - f.negative, f.negative, 1)
    f.positive = f.negative = 0


cdef void _add_outer_products(
    Ldl f, Panel *target, Py_ssize_t slot, int count, double sign
) noexcept nogil:
    cdef double *stack = &f.stack[slot * target.height]
    _lower_product(target.height, target.width, count, sign, stack, target.height, stack,
                   target.height, 1, &f.value[target.values], target.height)


cdef inline void _factor_leaves(
    Ldl f, double *column, int first, int width, int height
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double reciprocal
    for j in range(first, first + width):
        reciprocal = _take_pivot(f, j, column[0])
        for i in range(1, height):
            column[i] *= reciprocal
        column += height


cdef inline void _factor_block(
    Ldl f, double *block, int first, int width, int height
) noexcept nogil:
    """Dense LDL' of a panel, in strips.

    After a strip, as many finished columns as the largest power of two dividing their count update
    as many of the next: the schedule of a recursive halving, without the recursion.
    """
    cdef int strip = width if <Py_ssize_t> width * width * height <= UNBLOCKED_WORK else 4
    cdef int j, k, begin = 0, done, depth
    cdef Py_ssize_t i, stride = height
    cdef double *column
    cdef double reciprocal
    while begin < width:
        done = min(begin + strip, width)
        for j in range(begin, done):
            column = block + j * stride
            for k in range(begin, j):
                add_run(column + j, -block[k * stride + j] * f.pivot[first + k],
                        block + k * stride + j, height - j)
            reciprocal = _take_pivot(f, first + j, column[j])
            for i in range(j + 1, height):
                column[i] *= reciprocal
        if done < width:
            depth = done & -done
            _multiply(f, block + (done - depth) * stride + done, &f.pivot[first + done - depth],
                      height, height - done, min(depth, width - done), depth, -1, 1,
                      block + done * stride + done, height)
        begin = done
