# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Sums of whole steps. A lattice is an `offset` plus the multiples of a `step`, which may be zero.

A step of NaN stands for no lattice.
"""

import numpy as np

from libc.math cimport NAN, fabs, floor, fmod, isfinite, isnan

from cvxpy_nonsym.linalg.matrix cimport Matrix

from cvxpy_nonsym.linalg import rounding

cdef double NOISE = rounding.NOISE
cdef double MOST_STEPS = 1e6  # in a number that is not whole; with more, any ratio would pass


cdef struct Lattice:
    double step, offset


cdef double _common_step(double a, double b) noexcept:
    """Return the largest number of which both are multiples, up to rounding."""
    if not isfinite(a + b):
        return NAN
    a, b = min(fabs(a), fabs(b)), max(fabs(a), fabs(b))
    if a == 0:
        return b
    if a == floor(a) and b == floor(b):
        while a:
            a, b = fmod(b, a), a
        return b
    # The continued fraction of b / a, up to the first p / q that matches it.
    cdef double ratio = b / a, rest = ratio, whole, p = 1, q = 0, last_p = 0, last_q = 1
    while p <= MOST_STEPS:
        whole = floor(rest)
        p, q, last_p, last_q = whole * p + last_p, whole * q + last_q, p, q
        if fabs(q * ratio - p) <= NOISE * p and p <= MOST_STEPS:
            return a / q
        rest = 1 / (rest - whole)
    return NAN


def common_step(const double[::1] values):
    cdef double step = 0
    cdef Py_ssize_t k
    for k in range(values.shape[0]):
        step = _common_step(step, values[k])
    return step


cdef Lattice _of_row(
    Matrix A, Py_ssize_t i, const double[::1] step, const double[::1] offset, Py_ssize_t without
) noexcept:
    cdef Lattice total = Lattice(0, 0)
    cdef Py_ssize_t p, j
    for p in range(A.start[i], A.start[i + 1]):
        j = A.column[p]
        if j != without:
            total.step = _common_step(total.step, A.value[p] * step[j])
            total.offset += A.value[p] * offset[j]
            if isnan(total.step):
                break
    return total


def of_rows(Matrix A, const double[::1] step, const double[::1] offset):
    """Return the steps and the offsets of Ax, given those of x."""
    cdef Py_ssize_t i
    cdef Lattice own
    cdef double[:, ::1] found = np.empty((2, A.rows))
    for i in range(A.rows):
        own = _of_row(A, i, step, offset, -1)
        found[0, i], found[1, i] = own.step, own.offset
    return np.asarray(found)


def spread(Matrix A, const double[::1] b, Matrix deciding, const Py_ssize_t[::1] owners,
           double[::1] step, double[::1] offset):
    """Give lattices to more variables, in place, for as long as one leads to another.

    Variable owners[k] makes one of the rows of Ax = b hold that row k of `deciding` lists. Those are
    looked at once all their other variables have lattices.
    """
    cdef Matrix by_column = A.transposed(), lists = deciding.transposed()
    cdef Py_ssize_t[::1] unknown = np.zeros(A.rows, np.intp), waiting = np.diff(deciding.indptr)
    cdef Py_ssize_t i, j, k, p
    cdef list ready = []
    for i in range(A.rows):
        for p in range(A.start[i], A.start[i + 1]):
            unknown[i] += isnan(step[A.column[p]])
        if unknown[i] == 1:
            ready.append(i)
    while ready:
        i = ready.pop()
        for k in lists.indices[lists.start[i] : lists.start[i + 1]].tolist():
            j, waiting[k] = owners[k], waiting[k] - 1
            if waiting[k] == 0 and isnan(step[j]):
                _decide(A, b, deciding, k, j, step, offset)
                if not isnan(step[j]):
                    for p in range(by_column.start[j], by_column.start[j + 1]):
                        unknown[by_column.column[p]] -= 1
                        if unknown[by_column.column[p]] == 1:
                            ready.append(by_column.column[p])


cdef void _decide(
    Matrix A, const double[::1] b, Matrix deciding, Py_ssize_t k, Py_ssize_t j, double[::1] step,
    double[::1] offset,
) noexcept:
    """Give variable j the coarsest lattice that holds its value in each of the rows."""
    cdef Lattice own, every = Lattice(0, NAN)
    cdef Py_ssize_t p
    cdef double a, start
    for p in range(deciding.start[k], deciding.start[k + 1]):
        own, a = _of_row(A, deciding.column[p], step, offset, j), deciding.value[p]
        start = (b[deciding.column[p]] - own.offset) / a
        if isnan(every.offset):
            every.offset = start
        every.step = _common_step(every.step, own.step / a)
        if not fabs(start - every.offset) <= NOISE * fabs(start):
            every.step = _common_step(every.step, start - every.offset)
    step[j], offset[j] = every.step, every.offset
