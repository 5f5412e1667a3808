# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Passes over a matrix's entries, and over their logarithms.

In the latter, `unknown` starts with the logarithms of the column factors; the rows' are
freedom @ unknown.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, empty, zeros
from cvxpy_nonsym.linalg.bisection cimport first_at_least
from cvxpy_nonsym.linalg.lanes cimport (
    LANES, gather, groups, lanes, least, load, scatter, splat, start_of, store, vabs, vectorised,
    vlog, vmax,
)
from cvxpy_nonsym.linalg.matrix cimport LONG_ROW, Matrix
from cvxpy_nonsym.linalg.threads cimport parts_for, run_parts
from cvxpy_nonsym.linalg.vectors cimport inner, max_abs_of

import_array()

cdef enum:
    SAMPLE = 16  # how many entries of a dense row or column say enough about its size

cdef double LARGEST_FACTOR = 1e4  # beyond it, a row of rounding noise would become a constraint
cdef double OBJECTIVE_SIZE = 0.5  # with b of size 1, it gave the fewest iterations
cdef double LARGEST_SIZE = 1e300  # of b and the costs, so that their factors are normal numbers

cdef struct Sweep:
    void *A
    const Py_ssize_t *starts
    Py_ssize_t cones
    double *row
    const double *column
    double *largest  # of each column, for each part
    Py_ssize_t parts


def balance(Matrix A, Matrix P, rhs, cost, const Py_ssize_t[::1] starts, int sweeps):
    """The factors on the rows, the columns, b and the objective; cone k starts at starts[k]."""
    cdef Py_ssize_t m = A.rows, n = A.columns, i, k, p, sweep
    rows, columns, work = empty(m), empty(n), zeros(3 * n)
    cdef double *row = doubles(rows, m)
    cdef double *column = doubles(columns, n)
    cdef double *largest = doubles(work, 3 * n)
    cdef double *root = largest + 2 * n
    cdef Sweep job = Sweep(<void *> A, &starts[0], starts.shape[0] - 1, row, column, largest,
                           min(parts_for(A.entries + 5.0 * m), 2))
    cdef const double *b = doubles(rhs, m)
    cdef const double *q = doubles(cost, n)
    cdef double b_size = 1, q_size = 1, curvature = 0
    with nogil:
        for i in range(m):
            row[i] = 1
        for i in range(n):
            column[i] = 1
            for p in range(P.start[i], P.start[i + 1]):
                if P.column[p] == i:
                    root[i] = sqrt(fabs(P.value[p]))
        for sweep in range(sweeps + 1):
            if sweep == sweeps or P.entries:
                b_size = _bounded(_typical(b, row, m, False))
                q_size = _bounded(max(_typical(q, column, n, False),
                                      b_size * _typical(root, column, n, True)))
                curvature = sqrt(min(b_size / q_size, LARGEST_SIZE))
            if sweep < sweeps:
                for i in range(n):
                    largest[i], largest[n + i] = curvature * root[i], 0
                run_parts(_balance_part, &job, job.parts)
                for i in range(n):
                    column[i] = _evened(column[i], max(largest[i], largest[n + i]))
    return rows, columns, 1 / b_size, OBJECTIVE_SIZE / q_size


cdef inline double _bounded(double size) noexcept nogil:
    return min(max(size, 1 / LARGEST_SIZE), LARGEST_SIZE) if size else 1


cdef double _typical(
    const double *v, const double *factor, Py_ssize_t size, bint squared
) noexcept nogil:
    """The mean of order 1/2 of the nonzero entries, or of their squares. Tails cannot move it."""
    cdef double total = 0, entry
    cdef Py_ssize_t i, count = 0
    for i in range(size):
        if v[i] != 0:
            entry = fabs(v[i] * factor[i])
            total, count = total + (entry if squared else sqrt(entry)), count + 1
    return (total / count) ** 2 if count else 0


cdef void _balance_part(void *context, Py_ssize_t part) noexcept nogil:
    cdef Sweep *job = <Sweep *> context
    cdef Py_ssize_t first = _first_cone(job, part), end = _first_cone(job, part + 1)
    _balance_rows(<Matrix> job.A, job.starts + first, end - first, job.row, job.column,
                  job.largest + part * (<Matrix> job.A).columns)


cdef inline Py_ssize_t _first_cone(Sweep *job, Py_ssize_t part) noexcept nogil:
    return first_at_least(job.starts, 0, job.cones, (<Matrix> job.A).first_row(job.parts, part))


cdef vectorised _balance_rows(
    Matrix A, const Py_ssize_t *starts, Py_ssize_t cones, double *row, const double *column,
    double *largest,
) noexcept nogil:
    """`largest` holds each column's largest entry so far, but for the column's own factor."""
    cdef Py_ssize_t k, i, p, j, group, at, stop, run, run_end
    cdef double highest, factor, entry
    cdef lanes high, entries
    for k in range(cones):
        highest, factor = 0, row[starts[k]]
        for i in range(starts[k], starts[k + 1]):
            p, stop = A.start[i], A.start[i + 1]
            run = run_end = stop
            if stop - p >= LONG_ROW:
                run, run_end, high = p + A.runs[2 * i], p + A.runs[2 * i + 1], splat(0)
                run_end -= (run_end - run) % LANES
                for group in range((run_end - run) // LANES):
                    at = run + group * LANES
                    entries, j = vabs(load(&A.value[at])), A.column[at]
                    high = vmax(high, entries * load(column + j))
                    store(largest + j, vmax(load(largest + j), factor * entries))
                highest = max(highest, -least(-high))
            while p < stop:
                if p == run:
                    p, run = run_end, -1
                    continue
                j, entry = A.column[p], fabs(A.value[p])
                highest = max(highest, entry * column[j])
                largest[j] = max(largest[j], factor * entry)
                p += 1
        factor = _evened(factor, highest)
        for i in range(starts[k], starts[k + 1]):
            row[i] = factor


cdef inline double _evened(double factor, double largest) noexcept nogil:
    """Half way, in logarithms, from this factor to the one that makes the largest entry 1."""
    if largest == 0:
        return factor
    return min(max(sqrt(factor / largest), 1 / LARGEST_FACTOR), LARGEST_FACTOR)


def bordered_logs(Matrix A, const double[::1] b, const double[::1] q, Matrix P):
    """log|entry| for the nonzero entries of [A b; q' 0; sqrt(diag P)' 0], and their weights.

    Where a long row meets a long column, one entry stands for several, and weighs as many.
    """
    cdef Py_ssize_t i, p, to = 0, m = A.rows, n = A.columns
    cdef int[::1] height = np.zeros(n, np.intc)
    cdef unsigned int stands_for, length
    indptr = np.zeros(m + 3, np.intp)
    indices = np.empty(A.entries + m + 2 * n + 1, np.intc)
    data, weights = np.empty(indices.shape[0]), np.empty(indices.shape[0])
    cdef Py_ssize_t[::1] start = indptr
    cdef int[::1] column = indices
    cdef double[::1] value = data, weight = weights
    with nogil:
        for p in range(A.entries):
            height[A.column[p]] += 1
        for i in range(m):
            length = A.start[i + 1] - A.start[i]
            for p in range(A.start[i], A.start[i + 1]):
                stands_for = max(min(length, <unsigned int> height[A.column[p]]) // SAMPLE, 1)
                column[to], value[to], weight[to] = A.column[p], A.value[p], stands_for
                to += (A.value[p] != 0) & (_scrambled(p) * stands_for >> 32 == 0)
            column[to], value[to], weight[to] = n, b[i], 1
            to += b[i] != 0
            start[i + 1] = to
        for i in range(n):
            column[to], value[to], weight[to] = i, q[i], 1
            to += q[i] != 0
        start[m + 1] = to
        for i in range(n):
            for p in range(P.start[i], P.start[i + 1]):
                if P.column[p] == i and P.value[p] > 0:
                    column[to], value[to], weight[to] = i, sqrt(P.value[p]), 1
                    to += 1
        start[m + 2] = to
        _take_logs(<double *> start_of(value), to)
    return Matrix(indptr, indices[:to], data[:to], n + 1), weights[:to]


cdef inline unsigned long long _scrambled(unsigned long long key) noexcept nogil:
    """32 bits that look random."""
    key *= 0x9E3779B97F4A7C15ULL
    return (key ^ key >> 29) * 0xBF58476D1CE4E5B9ULL >> 32


cdef vectorised _take_logs(double *value, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t group, at
    for group in range(groups(count)):
        at = group * LANES
        scatter(value + at, 1, count - at, vlog(vabs(gather(value + at, 1, count - at))))


def discount_small(Matrix logs, Matrix freedom, const double[::1] unknown,
                   const double[::1] prior, double threshold, double[::1] weights):
    """Weigh each scaled entry less the further it lies below -threshold; count the changes."""
    cdef const double[::1] by_row = freedom.times(unknown)
    cdef Py_ssize_t i, p, changes = 0
    cdef double excess, weight
    with nogil:
        for i in range(logs.rows):
            for p in range(logs.start[i], logs.start[i + 1]):
                excess = max(-(logs.value[p] + by_row[i] + unknown[logs.column[p]]) / threshold, 1)
                weight = prior[p] / (excess * excess * excess * excess)
                changes += fabs(weight - weights[p]) > 0.5 * weights[p]
                weights[p] = weight
    return changes


def sweep(Matrix logs, Matrix freedom, double[::1] unknown, int sweeps):
    """Ruiz's sweeps: each takes half the logarithm of its largest entry from each row and column.

    The last row has no freedom of its own.
    """
    cdef Py_ssize_t i, p, size = unknown.shape[0]
    cdef double[:, ::1] rows = np.zeros((2, logs.rows)), work = np.zeros((3, size))
    cdef double[::1] of_row = rows[0], present = rows[1]
    cdef double[::1] of_column = work[0], pulled = work[1], share = work[2]
    cdef double entry, highest
    with nogil:
        for i in range(logs.rows - 1):
            present[i] = logs.start[i + 1] > logs.start[i]
        freedom.accumulate(1, NULL, &present[0], NULL, &share[0])
        for _ in range(sweeps):
            of_row[:], of_column[:], pulled[:] = 0, -INFINITY, 0
            freedom.accumulate(1, &unknown[0], NULL, &of_row[0], NULL)
            for i in range(logs.rows):
                highest = -INFINITY
                for p in range(logs.start[i], logs.start[i + 1]):
                    entry = logs.value[p] + of_row[i] + unknown[logs.column[p]]
                    highest = max(highest, entry)
                    of_column[logs.column[p]] = max(of_column[logs.column[p]], entry)
                of_row[i] = highest if present[i] else 0
            freedom.accumulate(1, NULL, &of_row[0], NULL, &pulled[0])
            for i in range(size):
                if of_column[i] > -INFINITY:
                    unknown[i] -= 0.5 * of_column[i]
                elif share[i] > 0:
                    unknown[i] -= 0.5 * pulled[i] / share[i]


def fit(Matrix logs, Matrix weights, Matrix freedom, double[::1] unknown, double tolerance,
        int max_steps):
    """Minimise the sum of weight (log + row + column)^2 by conjugate gradients, from `unknown`."""
    cdef Py_ssize_t i, p, size = unknown.shape[0], steps = 0
    cdef double[:, ::1] rows = np.zeros((3, logs.rows)), work = np.zeros((6, size))
    cdef double[::1] row_weight = rows[0], column_weight = work[0], diagonal = work[1]
    cdef double[::1] gradient = work[2], scaled = work[3], search = work[4], image = work[5]
    cdef double energy, previous = INFINITY, length
    with nogil:
        for i in range(logs.rows):
            for p in range(logs.start[i], logs.start[i + 1]):
                row_weight[i] += weights.value[p]
                column_weight[logs.column[p]] += weights.value[p]
                rows[1, i] += weights.value[p] * logs.value[p]
                gradient[logs.column[p]] += weights.value[p] * logs.value[p]
            for p in range(freedom.start[i], freedom.start[i + 1]):
                diagonal[freedom.column[p]] += row_weight[i] * freedom.value[p] * freedom.value[p]
        freedom.accumulate(1, NULL, &rows[1, 0], NULL, &gradient[0])
        _normal_product(weights, freedom, rows, column_weight, unknown, image)
        for i in range(size):
            gradient[i] += image[i]
            diagonal[i] += column_weight[i]
            diagonal[i] = 1 / diagonal[i] if diagonal[i] > 0 else 0
            scaled[i] = diagonal[i] * gradient[i]

        while steps < max_steps and max_abs_of(&scaled[0], size) > tolerance:
            energy = inner(&scaled[0], &gradient[0], size)
            length = energy / previous
            for i in range(size):
                search[i] = scaled[i] + length * search[i]
            _normal_product(weights, freedom, rows, column_weight, search, image)
            length, previous = energy / inner(&search[0], &image[0], size), energy
            if not 0 < length < INFINITY:
                break
            for i in range(size):
                unknown[i] -= length * search[i]
                gradient[i] -= length * image[i]
                scaled[i] = diagonal[i] * gradient[i]
            steps += 1


cdef void _normal_product(
    Matrix weights, Matrix freedom, double[:, ::1] rows, double[::1] column_weight,
    double[::1] v, double[::1] out,
) noexcept nogil:
    cdef Py_ssize_t i
    rows[1, :] = 0
    freedom.accumulate(1, &v[0], NULL, &rows[1, 0], NULL)
    for i in range(weights.rows):
        rows[2, i] = rows[0, i] * rows[1, i]
    for i in range(v.shape[0]):
        out[i] = column_weight[i] * v[i]
    weights.accumulate(1, &v[0], &rows[1, 0], &rows[2, 0], &out[0])
    freedom.accumulate(1, NULL, &rows[2, 0], NULL, &out[0])
