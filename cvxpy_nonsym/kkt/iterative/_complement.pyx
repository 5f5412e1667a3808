# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The diagonal of B'GB and products with it, for a sparse B and a G of full diagonal blocks."""

from libc.math cimport fabs
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport address, doubles, empty, reserve_zeros, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.threads cimport checkpoint, parts_for, run_parts
from cvxpy_nonsym.linalg.vectors cimport add_scaled

from cvxpy_nonsym.linalg.rounding import ROUNDING

import_array()

cdef struct Product:
    void *G
    void *B
    const double *x
    double *Bx
    double *out[2]  # each half of the blocks needs a sum of its own
    Py_ssize_t first_row[3]


def congruence_diagonal(Matrix G not None, Matrix B not None, Py_ssize_t first):
    """The sizes on B'GB's diagonal, from B's row `first` on; no less than their rounding errors."""
    sums, errors = zeros(B.columns), zeros(B.columns)
    cdef list scratch = []
    cdef double *row = <double *> reserve_zeros(scratch, B.columns, sizeof(double))
    cdef double *total = <double *> address(sums)
    cdef double *error = <double *> address(errors)
    cdef double rounding = ROUNDING
    cdef Py_ssize_t i, k, p
    with nogil:
        for i in range(first, G.rows):
            for p in range(B.start[i], B.start[i + 1]):
                row[B.column[p]] = B.value[p]
                error[B.column[p]] += rounding * B.value[p] * B.value[p]
            for k in range(G.start[i], G.start[i + 1]):
                for p in range(B.start[G.column[k]], B.start[G.column[k] + 1]):
                    total[B.column[p]] += row[B.column[p]] * G.value[k] * B.value[p]
            for p in range(B.start[i], B.start[i + 1]):
                row[B.column[p]] = 0
        for i in range(B.columns):
            total[i] = max(fabs(total[i]), error[i])
    return sums


def complement_times(diagonal, Matrix T not None, Matrix G not None, Matrix B not None, vector):
    """(diag(diagonal) + T + T' - B'GB) vector."""
    cdef bint halved = parts_for(2.0 * B.entries) > 1
    product, second, Bx = diagonal * vector, zeros(halved * B.columns), empty(B.rows)
    cdef Product job = Product(
        <void *> G, <void *> B, doubles(vector, B.columns), <double *> address(Bx),
        [doubles(product, B.columns), <double *> address(second)],
        [0, G.column[G.start[B.rows // 2]] if halved else B.rows, B.rows],
    )
    with nogil:
        checkpoint()
        T.accumulate(1, job.x, NULL, job.out[0], NULL)
        T.accumulate(1, NULL, job.x, NULL, job.out[0])
        run_parts(_half_of_blocks, &job, 1 + halved)
        add_scaled(job.out[0], 1, job.out[1], halved * B.columns)
    return product


cdef void _half_of_blocks(void *context, Py_ssize_t half) noexcept nogil:
    """A block's rows of B serve both products while they are in the cache."""
    cdef Product *job = <Product *> context
    cdef const Py_ssize_t *block_start = (<Matrix> job.G).start
    cdef const Py_ssize_t *start = (<Matrix> job.B).start
    cdef const int *column = (<Matrix> job.B).column
    cdef const double *value = (<Matrix> job.B).value
    cdef const double *G = (<Matrix> job.G).value
    cdef const double *x = job.x
    cdef double *Bx = job.Bx
    cdef double *out = job.out[half]
    cdef Py_ssize_t i, p, width, first = job.first_row[half], end = job.first_row[half + 1]
    cdef double total
    while first < end:
        width = block_start[first + 1] - block_start[first]
        for i in range(first, first + width):
            total = 0
            for p in range(start[i], start[i + 1]):
                total += value[p] * x[column[p]]
            Bx[i] = total
        for i in range(first, first + width):
            total = 0
            for p in range(width):
                total += G[block_start[i] + p] * Bx[first + p]
            for p in range(start[i], start[i + 1]):
                out[column[p]] -= value[p] * total
        first += width
