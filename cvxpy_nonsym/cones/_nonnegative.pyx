# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Loops over the nonnegative orthant."""

from libc.math cimport INFINITY, sqrt
from numpy cimport import_array

from cvxpy_nonsym.cones._band cimport push_into_band
from cvxpy_nonsym.linalg.access cimport doubles, length
from cvxpy_nonsym.linalg.lanes cimport vectorised

import_array()


def scale(s, z, factors, shadow):
    cdef Py_ssize_t count = length(s)
    cdef double *v[4]
    v = [doubles(s, count), doubles(z, count), doubles(factors, count), doubles(shadow, count)]
    with nogil:
        _scale(count, v[0], v[1], v[2], v[3])


def band_push(double mu, double low, double high):
    return push_into_band(mu, low, high)


def recentre(s, z, ds, dz, double step, double low, double high, correction):
    cdef Py_ssize_t count = length(s)
    cdef double *v[5]
    v = [doubles(s, count), doubles(z, count), doubles(ds, count), doubles(dz, count),
         doubles(correction, count)]
    with nogil:
        _recentre(count, v[0], v[1], v[2], v[3], step, low, high, v[4])


def max_step(s, z, ds, dz, double limit):
    cdef Py_ssize_t count = length(s)
    cdef double *v[4]
    v = [doubles(s, count), doubles(ds, count), doubles(z, count), doubles(dz, count)]
    with nogil:
        limit = _to_boundary(count, v[2], v[3], _to_boundary(count, v[0], v[1], limit))
    return limit


def centrality(primal, dual):
    cdef Py_ssize_t i, count = length(primal)
    cdef const double *s = doubles(primal, count)
    cdef const double *z = doubles(dual, count)
    cdef double lowest = INFINITY
    with nogil:
        for i in range(count):
            if not (s[i] * z[i] >= lowest and s[i] > 0):
                lowest = s[i] * z[i] if s[i] > 0 and z[i] > 0 else 0
    return lowest


cdef vectorised _scale(
    Py_ssize_t count, const double *s, const double *z, double *factors, double *shadow
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        shadow[i] = 1 / s[i]
        factors[i] = sqrt(z[i] * shadow[i])


cdef vectorised _recentre(
    Py_ssize_t count, const double *s, const double *z, const double *ds, const double *dz,
    double step, double low, double high, double *correction,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double product
    for i in range(count):
        product = (s[i] + step * ds[i]) * (z[i] + step * dz[i])
        correction[i] -= push_into_band(product, low, high) / s[i]


cdef double _to_boundary(
    Py_ssize_t count, const double *v, const double *dv, double limit
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if v[i] + limit * dv[i] < 0:
            limit = -v[i] / dv[i]
    return limit
