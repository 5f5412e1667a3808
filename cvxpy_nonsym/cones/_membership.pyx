# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The verifier's tests of membership. They share no formula with the cones' other kernels.

Each curved cone's part of the vector may first move inwards by the share `tolerance` of its length.
"""

from libc.math cimport log, sqrt
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, length

import_array()


def in_orthant(vector):
    cdef Py_ssize_t i, count = length(vector)
    cdef const double *v = doubles(vector, count)
    for i in range(count):
        if not v[i] >= 0:
            return False
    return True


def in_second_order_cones(vector, Py_ssize_t dim, double tolerance):
    cdef Py_ssize_t k, count = length(vector) // dim
    cdef const double *v = doubles(vector, count * dim)
    cdef double tail
    for k in range(count):
        tail = _squares(v + 1, dim - 1)
        if not sqrt(tail) <= v[0] + tolerance * sqrt(v[0] * v[0] + tail):
            return False
        v += dim
    return True


def in_exponential_cones(vector, double tolerance, bint dual):
    cdef Py_ssize_t k, count = length(vector) // 3
    cdef const double *v = doubles(vector, 3 * count)
    cdef double x, y, z, margin
    for k in range(count):
        margin = tolerance * sqrt(_squares(v, 3))
        x, y, z = v[0] - margin, v[1] + margin, v[2] + margin
        if dual:
            x, y = x - y, -x
        if not (margin == 0 or y * (log(z) - log(y)) >= x):
            return False
        v += 3
    return True


cdef inline double _squares(const double *v, Py_ssize_t count) noexcept:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(count):
        total += v[i] * v[i]
    return total
