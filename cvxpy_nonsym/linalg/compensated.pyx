# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A matrix's products, in which a long sum loses no more to rounding than a short one."""

from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport reserve_zeros
from cvxpy_nonsym.linalg.lanes cimport LANES, lanes, load, splat, total, vabs, vectorised
from cvxpy_nonsym.linalg.matrix cimport Span
from cvxpy_nonsym.linalg.threads cimport run_two

import_array()

cdef enum:
    BLOCK = 8 * LANES  # entries of a dense run that are first summed plainly

cdef struct Job:
    void *A
    double sign
    const double *x
    const double *z
    double *Ax
    double *Atz
    double *Atz_low
    double *row_terms
    double *column_terms


cdef int add_products(
    Matrix A, double sign, const double *x, const double *z, double *Ax, double *Atz,
    double *row_terms, double *column_terms,
) except -1:
    """Ax += sign A x and Atz += sign A'z, and add the sizes of their terms. z may be NULL."""
    cdef list scratch = []
    cdef double *low = <double *> reserve_zeros(scratch, A.columns if z else 0, sizeof(double))
    cdef Job job = Job(<void *> A, sign, x, z, Ax, Atz, low, row_terms, column_terms)
    with nogil:
        if z:
            run_two(_one_product, &job, 2.0 * A.entries)
        else:
            _one_product(&job, 0)
    return 0


cdef void _one_product(void *context, Py_ssize_t is_transposed) noexcept nogil:
    if is_transposed:
        _add_to_columns(<Matrix> (<Job *> context).A, <Job *> context)
    else:
        _add_to_rows(<Matrix> (<Job *> context).A, <Job *> context)


cdef vectorised _add_to_rows(Matrix A, Job *job) noexcept nogil:
    cdef Py_ssize_t i, p
    cdef Span run
    cdef Sum row
    for i in range(A.rows):
        row, run = Sum(0, 0, 0), A.dense_run(i)
        run.end -= (run.end - run.first) % LANES
        for p in range(A.start[i], run.first):
            add_product(&row, A.value[p], job.x[A.column[p]])
        while run.first < run.end:
            p = min(run.first + BLOCK, run.end)
            _add_block(&row, A.value + run.first, job.x + A.column[run.first], p - run.first)
            run.first = p
        for p in range(run.end, A.start[i + 1]):
            add_product(&row, A.value[p], job.x[A.column[p]])
        job.Ax[i] += job.sign * (row.high + row.low)
        job.row_terms[i] += row.terms


cdef inline void _add_block(
    Sum *row, const double *a, const double *x, Py_ssize_t count
) noexcept nogil:
    cdef lanes term, products = splat(0), terms = splat(0)
    cdef double earlier_terms = row.terms
    cdef Py_ssize_t k
    for k in range(count // LANES):
        term = load(a + k * LANES) * load(x + k * LANES)
        products, terms = products + term, terms + vabs(term)
    add_product(row, 1, total(products))
    row.terms = earlier_terms + total(terms)


cdef vectorised _add_to_columns(Matrix A, Job *job) noexcept nogil:
    cdef Py_ssize_t i, j, p, shift
    cdef const double *value = A.value
    cdef double *high = job.Atz
    cdef double *low = job.Atz_low
    cdef double *terms = job.column_terms
    cdef double weight
    cdef Span run
    for i in range(A.rows):
        weight, run = job.sign * job.z[i], A.dense_run(i)
        for p in range(A.start[i], run.first):
            j = A.column[p]
            add_to_parts(high + j, low + j, terms + j, value[p], weight)
        shift = A.column[run.first] - run.first if run.first < run.end else 0
        for j in range(run.first + shift, run.end + shift):
            add_to_parts(high + j, low + j, terms + j, value[j - shift], weight)
        for p in range(run.end, A.start[i + 1]):
            j = A.column[p]
            add_to_parts(high + j, low + j, terms + j, value[p], weight)
    for j in range(A.columns):
        high[j] += low[j]
