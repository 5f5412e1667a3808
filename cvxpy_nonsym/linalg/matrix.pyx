# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A sparse matrix by rows, whose dense stretches are multiplied at dense speed."""

import numpy as np
import scipy.sparse as sp

from libc.math cimport fabs
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp
from numpy cimport NPY_DOUBLE, NPY_INT, NPY_INTP, import_array

from cvxpy_nonsym.linalg.access cimport address, converted, doubles, empty, length, zeros
from cvxpy_nonsym.linalg.bisection cimport first_at_least
from cvxpy_nonsym.linalg.lanes cimport add_run, dot_run, vectorised
from cvxpy_nonsym.linalg.threads cimport part_start, parts_for, run_parts

import_array()

ctypedef fused Index:
    int
    Py_ssize_t

cdef struct Products:
    void *A
    double weight
    const double *x
    const double *z
    double *Ax
    double *Atz[2]
    Py_ssize_t parts

cdef struct Transposition:
    void *A
    Py_ssize_t *cursor  # for each column
    int *row  # NULL while the cursors only count
    double *value
    Py_ssize_t parts


cdef class Matrix:
    """Compressed rows with sorted, distinct indices. The arrays are shared, and never changed."""

    def __init__(self, indptr, indices, data, Py_ssize_t columns):
        self.hold(indptr, indices, data, columns)
        cdef Py_ssize_t i, count
        with nogil:
            for i in range(self.rows):
                count = self.start[i + 1] - self.start[i]
                if count >= LONG_ROW:
                    _find_longest_run(self.column + self.start[i], count, self.runs + 2 * i)

    cdef int hold(self, indptr, indices, data, Py_ssize_t columns) except -1:
        """Take the arrays, and leave the runs unknown."""
        self.indptr, self.indices = converted(indptr, NPY_INTP), converted(indices, NPY_INT)
        self.data = converted(data, NPY_DOUBLE)
        self.rows, self.columns, self.entries = len(self.indptr) - 1, columns, length(self.data)
        self.run_storage = empty(2 * self.rows, NPY_INT)
        self.start, self.column = <Py_ssize_t *> address(self.indptr), <int *> address(self.indices)
        self.value, self.runs = <double *> address(self.data), <int *> address(self.run_storage)
        if not self.start[self.rows] <= self.entries == len(self.indices):
            raise ValueError("the values do not match the pattern")
        return 0

    def __reduce__(self):
        return Matrix, (self.indptr, self.indices, self.data, self.columns)

    @staticmethod
    def from_scipy(matrix):
        by_rows = sp.csr_array(matrix, dtype=np.float64, copy=True)
        by_rows.sum_duplicates()
        by_rows.eliminate_zeros()
        return Matrix(by_rows.indptr, by_rows.indices, by_rows.data, by_rows.shape[1])

    @staticmethod
    def transpose_of(by_columns):
        """Return the transpose of one of SciPy's CSC matrices, sharing its arrays."""
        return Matrix(by_columns.indptr, by_columns.indices, by_columns.data, by_columns.shape[0])

    @staticmethod
    def by_rows(by_columns):
        """Return one of SciPy's CSC matrices, less any stored zeros."""
        cdef Matrix columns = Matrix.__new__(Matrix)
        columns.hold(by_columns.indptr, by_columns.indices, by_columns.data, by_columns.shape[0])
        return columns.transposed()

    @staticmethod
    def zeros(Py_ssize_t rows, Py_ssize_t columns):
        return Matrix(zeros(rows + 1, NPY_INTP), empty(0, NPY_INT), empty(0), columns)

    def has_pattern_of(self, Matrix other not None):
        return self is other or (
            self.rows == other.rows and self.columns == other.columns
            and self.entries == other.entries
            and not memcmp(self.start, other.start, (self.rows + 1) * sizeof(Py_ssize_t))
            and not memcmp(self.column, other.column, self.entries * sizeof(int))
        )

    def is_same(self, Matrix other not None):
        return self is other or (
            self.has_pattern_of(other)
            and not memcmp(self.value, other.value, self.entries * sizeof(double))
        )

    def is_diagonally_dominant(self, double tolerance):
        """Each diagonal entry, plus this share of itself, covers the rest of its row."""
        cdef Py_ssize_t i, p
        cdef double surplus, entry
        for i in range(self.rows):
            surplus = 0
            for p in range(self.start[i], self.start[i + 1]):
                entry = self.value[p]
                surplus += (1 + tolerance) * entry if self.column[p] == i else -fabs(entry)
            if surplus < 0:
                return False
        return True

    def row_summaries(self):
        """Of a square matrix: its diagonal, each row's largest entry in size, and the largest
        diagonal entry among the row's columns.
        """
        _require(self.rows == self.columns)
        summaries = zeros(self.rows), zeros(self.rows), zeros(self.rows)
        cdef double *diagonal = <double *> address(summaries[0])
        cdef double *largest = <double *> address(summaries[1])
        cdef double *beside = <double *> address(summaries[2])
        cdef Py_ssize_t i, p
        cdef double high
        for i in range(self.rows):
            high = 0
            for p in range(self.start[i], self.start[i + 1]):
                high = max(high, fabs(self.value[p]))
                if self.column[p] == i:
                    diagonal[i] = self.value[p]
            largest[i] = high
        for i in range(self.rows):
            high = 0
            for p in range(self.start[i], self.start[i + 1]):
                high = max(high, diagonal[self.column[p]])
            beside[i] = high
        return summaries

    def is_symmetric(self):
        """In its stored entries. Row by row, each must meet the next unmatched one of its mirror."""
        if self.rows != self.columns:
            return False
        cursors = self.indptr.copy()
        cdef Py_ssize_t *cursor = <Py_ssize_t *> address(cursors)
        cdef Py_ssize_t i, j, p, mirror
        for i in range(self.rows):
            for p in range(self.start[i], self.start[i + 1]):
                j = self.column[p]
                mirror = cursor[j]
                if mirror == self.start[j + 1] or self.column[mirror] != i:
                    return False
                if self.value[mirror] != self.value[p]:
                    return False
                cursor[j] += 1
        return True

    def to_scipy(self):
        return sp.csr_array((self.data, self.indices, self.indptr), (self.rows, self.columns))

    def with_data(self, data):
        """The same pattern with other values."""
        cdef Matrix other = Matrix.__new__(Matrix)
        other.rows, other.columns, other.entries = self.rows, self.columns, self.entries
        other.run_storage, other.runs = self.run_storage, self.runs
        other.indptr, other.start = self.indptr, self.start
        other.indices, other.column = self.indices, self.column
        other.data, other.value = data, doubles(data, self.entries)
        return other

    def transposed(self):
        """The transpose, less any stored zeros."""
        indptr = zeros(self.columns + 2, NPY_INTP)
        cdef Py_ssize_t *cursor = <Py_ssize_t *> address(indptr)
        cdef Transposition job = Transposition(<void *> self, cursor + 2, NULL, NULL,
                                               parts_for(self.entries))
        cdef Py_ssize_t i
        while job.parts > max(self.entries // (2 * self.rows + 1), 1):  # each looks at every row
            job.parts //= 2
        if job.parts > 1 and not _has_sorted_rows(self):
            job.parts = 1
        with nogil:
            run_parts(_transpose_part, &job, job.parts)
            for i in range(self.columns):
                cursor[i + 2] += cursor[i + 1]
        indices, data = empty(cursor[self.columns + 1], NPY_INT), empty(cursor[self.columns + 1])
        job.cursor, job.row = cursor + 1, <int *> address(indices)
        job.value = <double *> address(data)
        with nogil:
            run_parts(_transpose_part, &job, job.parts)
        return Matrix(indptr[:self.columns + 1], indices, data, self.rows)

    def take_rows(self, const Py_ssize_t[::1] chosen):
        indptr = zeros(chosen.shape[0] + 1, NPY_INTP)
        cdef Py_ssize_t *start = <Py_ssize_t *> address(indptr)
        cdef Py_ssize_t i, p, to = 0
        for i in range(chosen.shape[0]):
            if not 0 <= chosen[i] < self.rows:
                raise IndexError(f"row {chosen[i]} of a matrix with {self.rows} rows")
            start[i + 1] = start[i] + self.start[chosen[i] + 1] - self.start[chosen[i]]
        indices, data = empty(start[chosen.shape[0]], NPY_INT), empty(start[chosen.shape[0]])
        cdef int *column = <int *> address(indices)
        cdef double *value = <double *> address(data)
        with nogil:
            for i in range(chosen.shape[0]):
                for p in range(self.start[chosen[i]], self.start[chosen[i] + 1]):
                    column[to], value[to] = self.column[p], self.value[p]
                    to += 1
        return Matrix(indptr, indices, data, self.columns)

    def with_pairs_rotated(self, const Py_ssize_t[::1] firsts):
        """Rows i and i + 1, for i in ascending `firsts`, become their sum and half difference."""
        cdef Py_ssize_t i = 0, k, p, q, to = 0, most = self.entries
        for k in range(firsts.shape[0]):
            _require(i <= firsts[k] < self.rows - 1)
            i = firsts[k] + 2
            most += self.start[i] - self.start[i - 2]
        indptr, indices, data = zeros(self.rows + 1, NPY_INTP), empty(most, NPY_INT), empty(most)
        cdef Py_ssize_t *start = <Py_ssize_t *> address(indptr)
        cdef int *column = <int *> address(indices)
        cdef double *value = <double *> address(data)
        cdef const Py_ssize_t *pair
        cdef bint in_first, in_second
        cdef double first, second
        k = 0
        for i in range(self.rows):
            if k == firsts.shape[0] or i < firsts[k]:
                for p in range(self.start[i], self.start[i + 1]):
                    column[to], value[to] = self.column[p], self.value[p]
                    to += 1
            else:
                pair = &self.start[firsts[k]]
                p, q = pair[0], pair[1]
                while p < pair[1] or q < pair[2]:
                    in_first = q == pair[2] or (p < pair[1] and self.column[p] <= self.column[q])
                    in_second = p == pair[1] or (q < pair[2] and self.column[q] <= self.column[p])
                    first = self.value[p] if in_first else 0
                    second = self.value[q] if in_second else 0
                    column[to] = self.column[p if in_first else q]
                    value[to] = first + second if i == firsts[k] else (first - second) / 2
                    p, q, to = p + in_first, q + in_second, to + (value[to] != 0)
                k += i > firsts[k]
            start[i + 1] = to
        return Matrix(indptr, indices[:to], data[:to], self.columns)

    def scaled(self, row_factors, column_factors, double weight=1):
        """weight diag(row_factors) A diag(column_factors)."""
        cdef const double *by_row = doubles(row_factors, self.rows)
        cdef const double *by_column = doubles(column_factors, self.columns)
        data = empty(self.entries)
        cdef double *value = <double *> address(data)
        cdef Py_ssize_t i, p
        with nogil:
            for i in range(self.rows):
                for p in range(self.start[i], self.start[i + 1]):
                    value[p] = weight * by_row[i] * self.value[p] * by_column[self.column[p]]
        return self.with_data(data)

    def row_indices(self):
        """The row of each stored entry."""
        return np.arange(self.rows, dtype=np.intc).repeat(self.indptr[1:] - self.indptr[:self.rows])

    def times(self, vector):
        vector, product = converted(vector, NPY_DOUBLE), zeros(self.rows)
        cdef const double *x = doubles(vector, self.columns)
        cdef double *out = <double *> address(product)
        with nogil:
            self.accumulate(1, x, NULL, out, NULL)
        return product

    def transpose_times(self, vector):
        vector, product = converted(vector, NPY_DOUBLE), zeros(self.columns)
        cdef const double *z = doubles(vector, self.rows)
        cdef double *out = <double *> address(product)
        with nogil:
            self.accumulate(1, NULL, z, NULL, out)
        return product

    def absolute_products(self, const double[::1] x, const double[::1] z):
        """|A||x| and |A|'|z|: the sizes of the terms that the two products add up."""
        _require(x.shape[0] == self.columns and z.shape[0] == self.rows)
        products = np.zeros(self.rows), np.zeros(self.columns)
        cdef double[::1] by_row = products[0], by_column = products[1]
        cdef Py_ssize_t i, p
        cdef double row_sum
        with nogil:
            for i in range(self.rows):
                row_sum = 0
                for p in range(self.start[i], self.start[i + 1]):
                    row_sum += fabs(self.value[p] * x[self.column[p]])
                    by_column[self.column[p]] += fabs(self.value[p] * z[i])
                by_row[i] = row_sum
        return products

    cdef Py_ssize_t first_row(self, Py_ssize_t parts, Py_ssize_t part) noexcept nogil:
        """Of a part, if each has as much work. A row costs as much as a few entries."""
        cdef Py_ssize_t middle, low = 0, high = self.rows if part else 0
        cdef double before = (self.entries + 6.0 * self.rows) * part / parts
        while low < high:
            middle = (low + high) // 2
            if self.start[middle] + 6.0 * middle < before:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void accumulate(
        self, double weight, const double *x, const double *z, double *Ax, double *Atz
    ) noexcept nogil:
        """Ax += weight A x and Atz += weight A'z in one pass; a NULL pair is left out."""
        cdef Products job = Products(<void *> self, weight, x, z, Ax, [Atz, NULL], 1)
        cdef Py_ssize_t entries = self.entries
        if not entries:
            return
        job.parts = parts_for(0.3 * entries + 2.0 * self.rows)
        if z != NULL and job.parts > 1:  # each part needs a sum of its own
            job.Atz[1] = <double *> calloc(self.columns, sizeof(double))
            job.parts = 1 + (job.Atz[1] != NULL)
        run_parts(_accumulate_part, &job, job.parts)
        if job.Atz[1] != NULL:
            add_run(Atz, 1, job.Atz[1], self.columns)
            free(job.Atz[1])


cdef inline void _find_longest_run(const int *column, int count, int *run) noexcept nogil:
    cdef int p, first = 0, begin = 0, end = 0
    for p in range(1, count + 1):
        if p == count or column[p] != column[p - 1] + 1:
            if p - first > end - begin:
                begin, end = first, p
            first = p
    run[0], run[1] = begin, end


cdef bint _has_sorted_rows(Matrix A) noexcept nogil:
    cdef const int *column = A.column
    cdef Py_ssize_t i, p
    cdef int descends = 0
    for i in range(A.rows):
        for p in range(A.start[i] + 1, A.start[i + 1]):
            descends |= column[p] < column[p - 1]
    return not descends


cdef void _transpose_part(void *context, Py_ssize_t part) noexcept nogil:
    _transpose_columns(<Matrix> (<Transposition *> context).A, <Transposition *> context, part)


cdef inline void _transpose_columns(Matrix A, Transposition *job, Py_ssize_t part) noexcept nogil:
    """Count or copy the entries of one range of columns, whose cursors then stay in the cache."""
    cdef Py_ssize_t i, p, to, first = part_start(A.columns, job.parts, part)
    cdef Py_ssize_t end = part_start(A.columns, job.parts, part + 1)
    cdef Py_ssize_t *cursor = job.cursor
    cdef const int *column = A.column
    cdef const double *value = A.value
    cdef int *rows = job.row
    cdef double *values = job.value
    for i in range(A.rows):
        for p in range(_first_from(A, i, first), _first_from(A, i, end)):
            if value[p] != 0:
                to = cursor[column[p]]
                cursor[column[p]] = to + 1
                if rows:
                    rows[to], values[to] = i, value[p]


cdef inline Py_ssize_t _first_from(Matrix A, Py_ssize_t i, Py_ssize_t column) noexcept nogil:
    """Row i's first entry in this column or a later one; or else the row's end."""
    if column == 0 or column == A.columns:  # even if the row is not sorted
        return A.start[i + 1] if column else A.start[i]
    return first_at_least(A.column, A.start[i], A.start[i + 1], column)


def is_compressed(indptr, indices, Py_ssize_t bound):
    """Whether these arrays describe rows whose indices are below the bound."""
    starts = converted(indptr, NPY_INTP)
    cdef const Py_ssize_t *start = <Py_ssize_t *> address(starts)
    cdef Py_ssize_t i, rows = len(starts) - 1, count = len(indices)
    for i in range(rows + 1):
        if not (start[i - 1] if i else 0) <= start[i] <= count:
            return False
    if indices.itemsize == sizeof(int):
        indices = converted(indices, NPY_INT)
        return _all_below(<int *> address(indices), count, bound)
    indices = converted(indices, NPY_INTP)
    return _all_below(<Py_ssize_t *> address(indices), count, bound)


cdef inline bint _all_below(const Index *index, Py_ssize_t count, Py_ssize_t bound) noexcept:
    cdef Index low = 0, high = -1
    cdef Py_ssize_t p
    for p in range(count):
        low, high = min(low, index[p]), max(high, index[p])
    return low >= 0 and high < bound


cdef int _require(bint lengths_match) except -1:
    if not lengths_match:
        raise ValueError("a vector's length does not match the matrix")
    return 0


cdef void _accumulate_part(void *context, Py_ssize_t part) noexcept nogil:
    _accumulate(<Products *> context, part)


cdef vectorised _accumulate(Products *job, Py_ssize_t part) noexcept nogil:
    cdef Py_ssize_t first = (<Matrix> job.A).first_row(job.parts, part)
    cdef Py_ssize_t end = (<Matrix> job.A).first_row(job.parts, part + 1)
    if job.z == NULL:
        _rows(<Matrix> job.A, first, end, job.weight, job.x, NULL, job.Ax, NULL, True, False)
    elif job.x == NULL:
        _rows(<Matrix> job.A, first, end, job.weight, NULL, job.z, NULL, job.Atz[part], False, True)
    else:
        _rows(<Matrix> job.A, first, end, job.weight, job.x, job.z, job.Ax, job.Atz[part], True,
              True)


cdef inline void _rows(
    Matrix A, Py_ssize_t first, Py_ssize_t end, double weight, const double *x, const double *z,
    double *Ax, double *Atz, bint forward, bint backward,
) noexcept nogil:
    cdef Py_ssize_t i, p, stop, run, run_end
    cdef double row_sum, multiplier = 0
    cdef const Py_ssize_t *start = A.start
    cdef const int *column = A.column
    cdef const double *value = A.value
    for i in range(first, end):
        p, stop, row_sum = start[i], start[i + 1], 0
        if backward:
            multiplier = weight * z[i]
        if stop - p >= LONG_ROW and 2 * (A.runs[2 * i + 1] - A.runs[2 * i]) >= LONG_ROW:
            run, run_end = p + A.runs[2 * i], p + A.runs[2 * i + 1]
            if forward:
                row_sum = dot_run(&value[run], x + column[run], run_end - run)
            if backward:
                add_run(Atz + column[run], multiplier, &value[run], run_end - run)
            while p < run:
                if forward:
                    row_sum += value[p] * x[column[p]]
                if backward:
                    Atz[column[p]] += value[p] * multiplier
                p += 1
            p = run_end
        while p < stop:
            if forward:
                row_sum += value[p] * x[column[p]]
            if backward:
                Atz[column[p]] += value[p] * multiplier
            p += 1
        if forward:
            Ax[i] += weight * row_sum
