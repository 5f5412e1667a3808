# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Projectors on the orthant and on rotated second-order cones; see protocol.py."""

from libc.math cimport sqrt
from numpy cimport NPY_INTP, import_array

from cvxpy_nonsym.cones.projection._stiffness cimport (
    FAR, NEAR, Range, balanced, clipped, stiffness_range,
)
from cvxpy_nonsym.kkt.weights import Blocks, LowRank
from cvxpy_nonsym.linalg.access cimport address, converted, doubles, empty, reserve, zeros
from cvxpy_nonsym.linalg.lanes cimport dot_run

from cvxpy_nonsym.linalg import rounding

import_array()

cdef double ROUNDING = rounding.ROUNDING


cdef class OrthantProjector:
    cdef Py_ssize_t count
    cdef double rho
    cdef double *v
    cdef list storage

    def __init__(self, Py_ssize_t count, double rho):
        self.count, self.rho, self.storage = count, rho, []
        self.v = <double *> reserve(self.storage, count, sizeof(double))

    def project(self, slack, multiplier):
        cdef double *s = doubles(slack, self.count)
        cdef double *z = doubles(multiplier, self.count)
        cdef Py_ssize_t i
        for i in range(self.count):
            self.v[i] = s[i] - self.rho * z[i]
            if self.v[i] > 0:
                s[i], z[i] = self.v[i], 0
            else:
                s[i], z[i] = 0, z[i] - s[i] / self.rho

    def split(self, slack, multiplier):
        cdef double *ds = doubles(slack, self.count)
        cdef double *dz = doubles(multiplier, self.count)
        cdef Py_ssize_t i
        for i in range(self.count):
            if self.v[i] > 0:
                ds[i], dz[i] = ds[i] - self.rho * dz[i], 0
            else:
                ds[i], dz[i] = 0, dz[i] - ds[i] / self.rho

    def weight(self, double softness):
        factors = empty(self.count)
        cdef double *V = <double *> address(factors)
        cdef double v
        cdef Range within
        cdef Py_ssize_t i
        for i in range(self.count):
            v = self.v[i]
            within = stiffness_range(v * v, (v / self.rho) ** 2, self.rho, softness, FAR)
            V[i] = sqrt(within.low if v > 0 else within.high)
        return Blocks(factors.reshape(-1, 1, 1))


# v = upper * (its upper axis) + lower * (its lower axis), two orthonormal rays of the boundary.
cdef struct Spectrum:
    double upper, lower, rho


cdef class SecondOrderProjector:
    """Cone k has the rows starts[k]..starts[k + 1]. With `dense`, all have one size."""

    cdef Py_ssize_t count, rows
    cdef const Py_ssize_t *start
    cdef double first_rho
    cdef bint dense
    cdef Spectrum *spectrum
    cdef double *upper
    cdef double *lower
    cdef list storage

    def __init__(self, starts, bint dense, double rho):
        cdef Py_ssize_t k
        self.storage, self.count = [converted(starts, NPY_INTP)], len(starts) - 1
        self.start, self.dense, self.first_rho = <Py_ssize_t *> address(self.storage[0]), dense, rho
        self.rows = self.start[self.count]
        self.spectrum = <Spectrum *> reserve(self.storage, self.count, sizeof(Spectrum))
        self.upper = <double *> reserve(self.storage, 2 * self.rows, sizeof(double))
        self.lower = self.upper + self.rows
        for k in range(self.count):
            self.spectrum[k].rho = rho

    def project(self, slack, multiplier):
        cdef double *s = doubles(slack, self.rows)
        cdef double *z = doubles(multiplier, self.rows)
        cdef Py_ssize_t k, i, at, end
        cdef Spectrum *own
        cdef double rho
        for k in range(self.count):
            at, end, own = self.start[k], self.start[k + 1], &self.spectrum[k]
            self.decompose(k, s, z)
            if own.rho != self.first_rho and not own.lower < 0 < own.upper:
                own.rho = self.first_rho  # see `balanced`
                self.decompose(k, s, z)
            rho = own.rho
            for i in range(at, end):
                if own.lower >= 0:
                    s[i], z[i] = s[i] - rho * z[i], 0
                elif own.upper <= 0:
                    s[i], z[i] = 0, z[i] - s[i] / rho
                else:
                    s[i], z[i] = own.upper * self.upper[i], -own.lower / rho * self.lower[i]
            if own.lower < 0 < own.upper:
                own.rho = balanced(own.upper**2, (own.lower / rho) ** 2, rho, self.first_rho)
                own.lower *= own.rho / rho

    cdef void decompose(self, Py_ssize_t k, const double *s, const double *z) noexcept:
        cdef Py_ssize_t i, at = self.start[k], end = self.start[k + 1]
        for i in range(at, end):
            self.upper[i] = s[i] - self.spectrum[k].rho * z[i]
        _decompose(self.upper + at, self.lower + at, end - at, &self.spectrum[k])

    def split(self, slack, multiplier):
        cdef double *ds = doubles(slack, self.rows)
        cdef double *dz = doubles(multiplier, self.rows)
        cdef Py_ssize_t k, i, at, end
        cdef Spectrum own
        cdef double share, up, down, across
        for k in range(self.count):
            at, end, own = self.start[k], self.start[k + 1], self.spectrum[k]
            for i in range(at, end):
                ds[i] -= own.rho * dz[i]
            share, up, down = own.lower >= 0, 0, 0
            if own.lower < 0 < own.upper:
                share = own.upper / (own.upper - own.lower)
                up = dot_run(ds + at, self.upper + at, end - at)
                down = dot_run(ds + at, self.lower + at, end - at)
            for i in range(at, end):
                across = ds[i] - up * self.upper[i] - down * self.lower[i]
                ds[i] = share * across + up * self.upper[i]
                dz[i] = ((share - 1) * across - down * self.lower[i]) / own.rho

    def weight(self, double softness):
        """W is a multiple of the identity, but along the two axes."""
        cdef Py_ssize_t k, i, j, at, size = self.start[1]
        values = zeros(self.rows * (size if self.dense else 3))
        cdef double *out = <double *> address(values)
        cdef double across, up, down
        for k in range(self.count):
            at = self.start[k]
            _root_stiffnesses(self.spectrum[k], softness, &up, &across, &down)
            for i in range(at, self.start[k + 1]):
                if self.dense:
                    for j in range(size):
                        out[i * size + j] = ((up - across) * self.upper[i] * self.upper[at + j]
                                             + (down - across) * self.lower[i] * self.lower[at + j])
                    out[i * size + i - at] += across
                else:
                    out[i] = across
                    out[self.rows + i] = sqrt((across / up) ** 2 - 1) * self.upper[i]
                    out[2 * self.rows + i] = sqrt(1 - (across / down) ** 2) * self.lower[i]
        if self.dense:
            return Blocks(values.reshape(-1, size, size))
        return LowRank(self.storage[0], *values.reshape(3, -1))


cdef void _decompose(double *v, double *lower, Py_ssize_t size, Spectrum *out) noexcept nogil:
    """Overwrite v with its upper axis. Neither axis loses the digits of its smaller side."""
    cdef double scale = 0, body, half_gap, mean, radius, larger, smaller
    cdef Py_ssize_t i
    for i in range(size):
        scale = max(scale, abs(v[i]))
    for i in range(size):
        v[i] /= scale or 1
    body = dot_run(v + 2, v + 2, size - 2) / 2
    body = body if body > ROUNDING * ROUNDING else 0
    half_gap, mean = (v[0] - v[1]) / 2, (v[0] + v[1]) / 2
    radius = sqrt(half_gap * half_gap + body)
    if mean >= 0:
        out.upper, out.lower = mean + radius, (v[0] * v[1] - body) / (mean + radius or 1)
    else:
        out.upper, out.lower = (v[0] * v[1] - body) / (mean - radius), mean - radius
    out.upper, out.lower = scale * out.upper, scale * out.lower
    larger = (radius + abs(half_gap)) / (2 * radius) if radius else 1
    smaller = body / (2 * radius) / (radius + abs(half_gap)) if body else 0
    v[0], v[1] = (larger, smaller) if half_gap >= 0 else (smaller, larger)
    lower[0], lower[1] = v[1], v[0]
    for i in range(2, size):
        v[i] = v[i] / (2 * radius) if body else 0
        lower[i] = -v[i]


cdef inline void _root_stiffnesses(
    Spectrum own, double softness, double *up, double *across, double *down
) noexcept nogil:
    cdef double s = max(own.upper, 0), z = max(-own.lower, 0) / own.rho
    cdef Range within = stiffness_range(s * s, z * z, own.rho, softness, NEAR)
    if z and s:
        up[0], across[0], down[0] = within.low, clipped(z / s, within), within.high
    else:
        up[0] = across[0] = down[0] = within.high if z else within.low
    up[0], across[0], down[0] = sqrt(up[0]), sqrt(across[0]), sqrt(down[0])
