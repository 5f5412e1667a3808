# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A matrix's products with each entry rounded only once, however long its sum."""

from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport reserve_zeros
from cvxpy_nonsym.linalg.lanes cimport vectorised
from cvxpy_nonsym.linalg.matrix cimport LONG_ROW

import_array()

cdef enum:
    STRANDS = 16  # independent sums along a dense row, which compilers turn into vectors

cdef struct Sums:
    double *high
    double *low
    double *terms


cdef int negated_products(
    Matrix A, const double *x, const double *z, double *Ax, double *Atz, double *row_terms,
    double *column_terms,
) except -1:
    """Ax -= A x and Atz -= A'z, and add the sizes of their terms. A NULL z is left out."""
    cdef list scratch = []
    cdef Py_ssize_t j, columns = A.columns if z else 0
    cdef double *low = <double *> reserve_zeros(scratch, columns, sizeof(double))
    with nogil:
        _subtract_rows(A, x, Ax, row_terms)
        if z:
            _subtract_columns(A, z, Sums(Atz, low, column_terms))
        for j in range(columns):
            Atz[j] += low[j]
    return 0


cdef vectorised _subtract_rows(Matrix A, const double *x, double *Ax, double *terms) noexcept nogil:
    cdef Py_ssize_t i, p, first, end
    cdef Sum row
    for i in range(A.rows):
        row = Sum(Ax[i], 0, terms[i])
        _dense_stretch(A, i, &first, &end)
        for p in range(A.start[i], first):
            add_product(&row, -A.value[p], x[A.column[p]])
        if first < end:
            _subtract_dot(&row, A.value + first, x + A.column[first], end - first)
        for p in range(end, A.start[i + 1]):
            add_product(&row, -A.value[p], x[A.column[p]])
        Ax[i], terms[i] = row.high + row.low, row.terms


cdef inline void _subtract_dot(
    Sum *total, const double *a, const double *x, Py_ssize_t count
) noexcept nogil:
    cdef double high[STRANDS]
    cdef double low[STRANDS]
    cdef double terms[STRANDS]
    cdef Py_ssize_t k, at
    cdef double all_terms = total.terms
    for k in range(STRANDS):
        high[k] = low[k] = terms[k] = 0
    for at in range(count // STRANDS):
        for k in range(STRANDS):
            add_to_parts(&high[k], &low[k], &terms[k], -a[STRANDS * at + k], x[STRANDS * at + k])
    for k in range(STRANDS):
        add_product(total, 1, high[k])
        total.low, all_terms = total.low + low[k], all_terms + terms[k]
    total.terms = all_terms


cdef vectorised _subtract_columns(Matrix A, const double *z, Sums sums) noexcept nogil:
    cdef Py_ssize_t i, j, p, first, end, shift
    cdef const double *value = A.value
    cdef double weight
    for i in range(A.rows):
        weight = -z[i]
        _dense_stretch(A, i, &first, &end)
        for p in range(A.start[i], first):
            j = A.column[p]
            add_to_parts(sums.high + j, sums.low + j, sums.terms + j, value[p], weight)
        shift = A.column[first] - first if first < end else 0
        for j in range(first + shift, end + shift):
            add_to_parts(sums.high + j, sums.low + j, sums.terms + j, value[j - shift], weight)
        for p in range(end, A.start[i + 1]):
            j = A.column[p]
            add_to_parts(sums.high + j, sums.low + j, sums.terms + j, value[p], weight)


cdef inline void _dense_stretch(
    Matrix A, Py_ssize_t i, Py_ssize_t *first, Py_ssize_t *end
) noexcept nogil:
    """The entries of row i that are in consecutive columns, cut to whole strands."""
    first[0] = end[0] = A.start[i + 1]
    if A.start[i + 1] - A.start[i] >= LONG_ROW:
        first[0] = A.start[i] + A.runs[2 * i]
        end[0] = first[0] + (A.runs[2 * i + 1] - A.runs[2 * i]) // STRANDS * STRANDS
