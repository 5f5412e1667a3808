# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The pass over A that tells faint_rows.py where to look, and usually that it need not."""

from libc.math cimport fabs
from numpy cimport NPY_INT, NPY_INT8, NPY_INTP, import_array

from cvxpy_nonsym.linalg.access cimport address, converted, doubles, length, zeros
from cvxpy_nonsym.linalg.vectors cimport max_abs_of

from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.linalg import rounding

import_array()

cdef signed char CURVED = RowKind.CURVED, EQUALITY = RowKind.EQUALITY
cdef double EPSILON = rounding.EPSILON, NOISE = rounding.NOISE, TINY = rounding.NEAR_UNDERFLOW
cdef double LARGEST_ROUNDING = 1e-4  # in the caller's units; a row that is broken by more is false


def shares_below(A, rhs, kinds, double limit):
    """Return each row's largest share of a column's largest entry; None if no row is faint.

    A faint row is linear, and has a share above zero and below the limit. The others get zero.
    A row with no entries is faint if it is broken by no more than the rounding of the largest b.
    """
    starts, indices = converted(A.indptr, NPY_INTP), converted(A.indices, NPY_INT)
    kinds, data = converted(kinds, NPY_INT8), A.data
    cdef Py_ssize_t m = len(kinds), n = len(starts) - 1, i, j, p, count = 0
    cdef const Py_ssize_t *start = <Py_ssize_t *> address(starts)
    cdef const int *row = <int *> address(indices)
    cdef const signed char *kind = <signed char *> address(kinds)
    cdef const double *value = doubles(data, length(data))
    shares = zeros(m)
    cdef double *share = doubles(shares, m)
    cdef const double *b = doubles(rhs, m)
    cdef double largest, per_largest, broken_by
    cdef double rounding_of_b = min(NOISE * max_abs_of(b, m), LARGEST_ROUNDING)
    with nogil:
        for j in range(n):
            largest = max_abs_of(value + start[j], start[j + 1] - start[j])
            per_largest = 1 / max(largest, TINY)
            for p in range(start[j], start[j + 1]):
                share[row[p]] = max(share[row[p]], per_largest * fabs(value[p]))
        for i in range(m):
            broken_by = fabs(b[i]) if kind[i] == EQUALITY else -b[i]
            if share[i] == 0 and 0 < broken_by <= rounding_of_b:
                share[i] = EPSILON
            share[i] = share[i] if kind[i] != CURVED and share[i] < limit else 0
            count += share[i] > 0
    return shares if count else None
