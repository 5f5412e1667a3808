# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Loops over rotated second-order cones 2uv >= |w|^2; cone k has rows start[k]..start[k + 1].

The Nesterov-Todd factor V is a diagonal that balances u against v, then a hyperbolic rotation by
`stretch` towards a unit vector. `axis` holds the diagonal's first two entries, then that vector.
V maps into the cone's usual coordinates (t, y), with t >= |y|, where the Jordan product is simple.
"""

import numpy as np

from libc.math cimport INFINITY, M_SQRT1_2, sqrt

from cvxpy_nonsym.cones._band cimport push_into_band


cdef inline double _dot(const double *a, const double *b, Py_ssize_t count) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(count):
        total += a[i] * b[i]
    return total


cdef inline double _lorentz(const double *a, const double *b, Py_ssize_t size) noexcept nogil:
    return a[0] * b[1] + a[1] * b[0] - _dot(a + 2, b + 2, size - 2)


cdef inline void _turn(double *v) noexcept nogil:
    """Between rotated and usual coordinates, either way."""
    v[0], v[1] = M_SQRT1_2 * (v[0] + v[1]), M_SQRT1_2 * (v[0] - v[1])


cdef inline void _boost(
    double *v, const double *axis, Py_ssize_t size, double stretch
) noexcept nogil:
    cdef double along = _dot(v + 2, axis + 2, size - 2)
    cdef double ahead = 0.5 * (v[0] + along) / stretch, behind = 0.5 * (v[0] - along) * stretch
    cdef Py_ssize_t i
    v[0] = ahead + behind
    for i in range(2, size):
        v[i] += (ahead - behind - along) * axis[i]


cdef inline double _to_boundary(
    const double *v, const double *dv, Py_ssize_t size, double limit
) noexcept nogil:
    cdef double here = _lorentz(v, v, size), slope = _lorentz(v, dv, size)
    cdef double rate = sqrt(max(slope * slope - here * _lorentz(dv, dv, size), 0)) - slope
    return here / rate if rate * limit > here else limit


def max_step(const Py_ssize_t[::1] start, const double[::1] s, const double[::1] z,
             const double[::1] ds, const double[::1] dz, double limit):
    cdef Py_ssize_t k, at
    with nogil:
        for k in range(start.shape[0] - 1):
            at = start[k]
            limit = _to_boundary(&s[at], &ds[at], start[k + 1] - at, limit)
            limit = _to_boundary(&z[at], &dz[at], start[k + 1] - at, limit)
    return limit


def centrality(const Py_ssize_t[::1] start, const double[::1] s, const double[::1] z):
    cdef Py_ssize_t k, at, size
    cdef double primal, dual, lowest = INFINITY
    with nogil:
        for k in range(start.shape[0] - 1):
            at, size = start[k], start[k + 1] - start[k]
            primal, dual = _lorentz(&s[at], &s[at], size), _lorentz(&z[at], &z[at], size)
            if not (primal > 0 and dual > 0 and s[at] > 0 and z[at] > 0):
                lowest = 0
                break
            lowest = min(lowest, 0.5 * primal * dual / _dot(&s[at], &z[at], size))
    return max(lowest, 0)


cdef class NesterovTodd:
    """The scaling at (s, z). It also writes -F'(s) into shadow."""

    cdef const Py_ssize_t[::1] start
    cdef double[::1] axis, stretch, point, determinant  # point = V s, and its determinant
    cdef double[:, ::1] work
    cdef Py_ssize_t count

    def __init__(self, const Py_ssize_t[::1] start, const double[::1] s, const double[::1] z,
                 double[::1] shadow):
        self.start, self.count = start, start.shape[0] - 1
        self.axis, self.point = np.empty(s.shape[0]), np.empty(s.shape[0])
        self.stretch, self.determinant = np.empty(self.count), np.empty(self.count)
        cdef Py_ssize_t k, i, at, size, largest = 0
        cdef double primal, dual, share, u, v, length, root, balance
        with nogil:
            for k in range(self.count):
                at, size = start[k], start[k + 1] - start[k]
                largest = max(largest, size)
                primal = sqrt(_lorentz(&s[at], &s[at], size))
                dual = sqrt(_lorentz(&z[at], &z[at], size))
                share = 1 / sqrt(2 + 2 * _dot(&s[at], &z[at], size) / (primal * dual))
                u, v = s[at] / primal + z[at + 1] / dual, s[at + 1] / primal + z[at] / dual
                shadow[at], shadow[at + 1] = 2 * s[at + 1] / primal**2, 2 * s[at] / primal**2
                length = 0
                for i in range(at + 2, at + size):
                    shadow[i] = s[i] * (-2 / primal**2)
                    self.axis[i] = s[i] * (1 / primal) - z[i] * (1 / dual)
                    length += self.axis[i] * self.axis[i]
                length = sqrt(length)
                for i in range(at + 2, at + size):
                    self.axis[i] *= 1 / length if length > 0 else 0
                root, balance = sqrt(dual / primal), sqrt(u / v)
                self.axis[at], self.axis[at + 1] = root / balance, root * balance
                self.stretch[k] = share * (sqrt(2 * u * v) + length) if length > 0 else 1
                self.determinant[k] = primal * dual
                self.apply(k, &s[at], &self.point[at], False)
        self.work = np.empty((3, largest))

    cdef inline void apply(
        self, Py_ssize_t k, const double *v, double *out, bint dual
    ) noexcept nogil:
        """out = V v, or V^-T v for a dual vector."""
        cdef const double *axis = &self.axis[self.start[k]]
        cdef Py_ssize_t i, size = self.start[k + 1] - self.start[k]
        cdef double root = sqrt(axis[0] * axis[1])
        if dual:
            out[0], out[1], root = v[0] / axis[0], v[1] / axis[1], 1 / root
        else:
            out[0], out[1] = v[0] * axis[0], v[1] * axis[1]
        for i in range(2, size):
            out[i] = root * v[i]
        _turn(out)
        _boost(out, axis, size, 1 / self.stretch[k] if dual else self.stretch[k])

    cdef inline void multiply(
        self, Py_ssize_t k, const double *ds, const double *dz, double keep, double step,
        double *out,
    ) noexcept nogil:
        """out = (keep point + step V ds) o (keep point + step V^-T dz)."""
        cdef Py_ssize_t i, size = self.start[k + 1] - self.start[k]
        cdef const double *point = &self.point[self.start[k]]
        cdef double *a = &self.work[0, 0]
        cdef double *b = &self.work[1, 0]
        self.apply(k, ds, a, False)
        self.apply(k, dz, b, True)
        for i in range(size):
            a[i], b[i] = keep * point[i] + step * a[i], keep * point[i] + step * b[i]
        out[0] = _dot(a, b, size)
        for i in range(1, size):
            out[i] = a[0] * b[i] + b[0] * a[i]

    cdef inline void to_target(self, Py_ssize_t k, double *v) noexcept nogil:
        """v = V'(point \\ v): the change of dz + W ds that changes the Jordan product by v."""
        cdef Py_ssize_t i, size = self.start[k + 1] - self.start[k]
        cdef const double *point = &self.point[self.start[k]]
        cdef const double *axis = &self.axis[self.start[k]]
        cdef double root = sqrt(axis[0] * axis[1])
        v[0] = (point[0] * v[0] - _dot(point + 1, v + 1, size - 1)) / self.determinant[k]
        for i in range(1, size):
            v[i] = (v[i] - v[0] * point[i]) * (1 / point[0])
        _boost(v, axis, size, self.stretch[k])
        _turn(v)
        v[0], v[1] = v[0] * axis[0], v[1] * axis[1]
        for i in range(2, size):
            v[i] *= root

    def correction(self, const double[::1] ds, const double[::1] dz, double[::1] out):
        cdef Py_ssize_t k, at
        with nogil:
            for k in range(self.count):
                at = self.start[k]
                self.multiply(k, &ds[at], &dz[at], 0, 1, &out[at])
                self.to_target(k, &out[at])

    def recentring(self, const double[::1] ds, const double[::1] dz, double step, double low,
                   double high, double[::1] out):
        cdef Py_ssize_t k, i, at, size
        cdef double radius, upper, lower
        with nogil:
            for k in range(self.count):
                at, size = self.start[k], self.start[k + 1] - self.start[k]
                self.multiply(k, &ds[at], &dz[at], 1, step, &out[at])
                radius = sqrt(_dot(&out[at + 1], &out[at + 1], size - 1))
                upper, lower = 0.5 * (out[at] + radius), 0.5 * (out[at] - radius)
                upper, lower = push_into_band(upper, low, high), push_into_band(lower, low, high)
                out[at] = upper + lower
                for i in range(at + 1, at + size):
                    out[i] *= (upper - lower) / radius if radius > 0 else 0
                if upper != 0 or lower != 0:
                    self.to_target(k, &out[at])

    def dense_factors(self):
        """Each V, for cones of one size."""
        cdef Py_ssize_t k, i, j, size = self.start[1]
        factors = np.empty((self.count, size, size))
        cdef double[:, :, ::1] out = factors
        with nogil:
            self.work[0, :] = 0
            for k in range(self.count):
                for j in range(size):
                    self.work[0, j] = 1
                    self.apply(k, &self.work[0, 0], &self.work[1, 0], False)
                    self.work[0, j] = 0
                    for i in range(size):
                        out[k, i, j] = self.work[1, i]
        return factors

    def low_rank(self):
        """(d, a, b) with W^-1 = (I + aa' - bb') / dd' on each cone."""
        parts = np.empty((3, self.axis.shape[0]))
        cdef double[:, ::1] out = parts
        cdef Py_ssize_t k, i, at
        cdef double root, grow, shrink
        with nogil:
            for k in range(self.count):
                at = self.start[k]
                root = sqrt(self.axis[at] * self.axis[at + 1])
                grow = sqrt(0.5 * max(self.stretch[k] * self.stretch[k] - 1, 0))
                shrink = grow / self.stretch[k]
                for i in range(at, at + 2):
                    out[0, i] = self.axis[i]
                    out[1, i], out[2, i] = M_SQRT1_2 * grow, M_SQRT1_2 * shrink
                for i in range(at + 2, self.start[k + 1]):
                    out[0, i] = root
                    out[1, i], out[2, i] = grow * self.axis[i], -shrink * self.axis[i]
        return parts
