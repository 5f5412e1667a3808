# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Loops over the nonnegative orthant."""

from libc.math cimport INFINITY, sqrt

from cvxpy_nonsym.cones._band cimport push_into_band
from cvxpy_nonsym.cones.product cimport Kernel, Ray
from cvxpy_nonsym.linalg.lanes cimport LANES, any_negative, load, vectorised


def band_push(double mu, double low, double high):
    return push_into_band(mu, low, high)


cdef class Orthant(Kernel):
    """W = diag(z / s), with Mehrotra's correction."""

    def __init__(self, Py_ssize_t count):
        self.set_sizes(count, 1, 1)

    cdef void scale_at(self, Ray at, double *factors, double *shadow) noexcept:
        _scale(self.count, at.s, at.z, factors, shadow)

    cdef void correct_at(self, Ray at, const double *shadow, double *out) noexcept:
        _correct(self.count, at.ds, at.dz, shadow, out)

    cdef void revise_at(
        self, Ray at, const double *shadow, double step, double low, double high, double *out
    ) noexcept:
        _recentre(self.count, at.s, at.z, at.ds, at.dz, shadow, step, low, high, out)

    cdef double max_step_at(self, Ray at, double limit) noexcept:
        _to_boundary(self.count, at.s, at.ds, &limit)
        _to_boundary(self.count, at.z, at.dz, &limit)
        return limit

    cdef double centrality_at(self, Ray at) noexcept:
        cdef Py_ssize_t i
        cdef double lowest = INFINITY
        for i in range(self.count):
            if not (at.s[i] * at.z[i] >= lowest and at.s[i] > 0):
                lowest = at.s[i] * at.z[i] if at.s[i] > 0 and at.z[i] > 0 else 0
        return lowest


cdef vectorised _scale(
    Py_ssize_t count, const double *s, const double *z, double *factors, double *shadow
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        shadow[i] = 1 / s[i]
        factors[i] = sqrt(z[i] * shadow[i])


cdef vectorised _correct(
    Py_ssize_t count, const double *ds, const double *dz, const double *shadow, double *out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = ds[i] * dz[i] * shadow[i]


cdef vectorised _recentre(
    Py_ssize_t count, const double *s, const double *z, const double *ds, const double *dz,
    const double *shadow, double step, double low, double high, double *correction,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double product
    for i in range(count):
        product = (s[i] + step * ds[i]) * (z[i] + step * dz[i])
        correction[i] -= push_into_band(product, low, high) * shadow[i]


cdef vectorised _to_boundary(
    Py_ssize_t count, const double *v, const double *dv, double *limit
) noexcept nogil:
    cdef Py_ssize_t i, at = 0
    cdef double step = limit[0]
    while at < count:
        if at + LANES > count or any_negative(load(v + at) + step * load(dv + at)):
            for i in range(at, min(at + LANES, count)):
                if v[i] + step * dv[i] < 0:
                    step = -v[i] / dv[i]
        at += LANES
    limit[0] = step
