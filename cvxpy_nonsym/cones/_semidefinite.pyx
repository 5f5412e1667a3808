# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Loops over semidefinite cones of one side. Square work arrays are stored by columns."""

import numpy as np

from libc.math cimport INFINITY, NAN, sqrt
from numpy cimport import_array
from scipy.linalg.cython_blas cimport dtrmm, dtrsm
from scipy.linalg.cython_lapack cimport dtrtri

from cvxpy_nonsym.cones._workspace cimport Workspace
from cvxpy_nonsym.linalg.access cimport doubles, empty, length, zeros
from cvxpy_nonsym.linalg.lanes cimport vectorised
from cvxpy_nonsym.linalg.symmetric cimport (
    multiply, pack, packed_size, symmetric_product, times_packed, transform, unpack,
)

import_array()


def identities(Py_ssize_t side, Py_ssize_t count):
    packed = zeros(count * packed_size(side))
    cdef double *entry = doubles(packed, count * packed_size(side))
    cdef Py_ssize_t k, j
    for k in range(count):
        for j in range(side):
            entry[k * packed_size(side) + packed_size(j + 1) - 1] = 1
    return packed


def max_step(int side, s, z, ds, dz, double limit):
    cdef Workspace w = Workspace(side)
    cdef Py_ssize_t k, size = length(s)
    cdef const double *S = doubles(s, size)
    cdef const double *Z = doubles(z, size)
    cdef const double *dS = doubles(ds, size)
    cdef const double *dZ = doubles(dz, size)
    with nogil:
        for k in range(size // w.rows):
            limit = w.reach(S + k * w.rows, dS + k * w.rows, limit)
            limit = w.reach(Z + k * w.rows, dZ + k * w.rows, limit)
    return limit


def centrality(int side, s, z):
    """The least side / trace(S^-1 Z^-1)."""
    cdef Workspace w = Workspace(side)
    cdef Py_ssize_t k, i, size = length(s)
    cdef const double *S = doubles(s, size)
    cdef const double *Z = doubles(z, size)
    cdef double trace, lowest = INFINITY, one = 1
    cdef int info
    with nogil:
        for k in range(size // w.rows):
            if not (w.cholesky(S + k * w.rows, w.a) and w.cholesky(Z + k * w.rows, w.b)):
                lowest = 0
                break
            w.checkpoint()
            dtrtri("L", "N", &side, w.a, &side, &info)
            if info:
                lowest = 0
                break
            w.checkpoint()
            dtrsm("R", "L", "T", "N", &side, &side, &one, w.b, &side, w.a, &side)
            trace = 0
            for i in range(<Py_ssize_t> side * side):
                trace += w.a[i] * w.a[i]
            lowest = min(lowest, side / trace)
    return lowest


cdef class NesterovTodd:
    """For each cone G (`factors`) and H = G^-T (`inverses`), with G S G' = H Z H' = diag(lambda).

    Todd, Toh and Tutuncu (1998). A pair outside the cones gives NaN.
    """

    cdef readonly object factors, inverses, spectra, shadow
    cdef double *G
    cdef double *H
    cdef double *spectrum
    cdef Py_ssize_t count, area
    cdef Workspace w

    def __init__(self, int side, s, z):
        self.w = Workspace(side)
        cdef Py_ssize_t k, rows = self.w.rows, size = length(s), count = size // rows
        self.count, self.area = count, <Py_ssize_t> side * side
        self.factors, self.inverses = np.empty((count, side, side)), np.empty((count, side, side))
        self.spectra, self.shadow = np.empty((count, side)), empty(size)
        self.G = doubles(self.factors, count * self.area)
        self.H = doubles(self.inverses, count * self.area)
        self.spectrum = doubles(self.spectra, count * side)
        cdef const double *S = doubles(s, size)
        cdef const double *Z = doubles(z, size)
        cdef double *shadow = doubles(self.shadow, size)
        with nogil:
            for k in range(count):
                self.set_cone(k, S + k * rows, Z + k * rows, shadow + k * rows)

    cdef int set_cone(
        self, Py_ssize_t k, const double *s, const double *z, double *shadow
    ) except -1 nogil:
        cdef int side = self.w.side
        cdef Py_ssize_t i, j
        cdef double root, one = 1
        cdef double *G = self.G + k * self.area
        cdef double *H = self.H + k * self.area
        cdef double *b = self.w.b
        cdef double *values = self.w.values
        if not (self.w.factor_pair(s, z) and self.w.singular_vectors()):
            for j in range(side):
                values[j] = NAN
        for j in range(side):
            self.spectrum[k * side + j], root = values[j], sqrt(values[j])
            for i in range(j * side, (j + 1) * side):
                G[i], H[i] = b[i] * root, b[i] / root
        self.w.checkpoint()
        dtrsm("L", "L", "T", "N", &side, &side, &one, self.w.a, &side, G, &side)
        self.w.checkpoint()
        dtrmm("L", "L", "N", "N", &side, &side, &one, self.w.a, &side, H, &side)
        for j in range(side):
            for i in range(j * side, (j + 1) * side):
                b[i] = G[i] / values[j]
        self.w.checkpoint()
        multiply("N", b, "T", G, side, self.w.c)
        pack(self.w.c, side, shadow)
        return 0

    def correction(self, ds, dz, out):
        cdef Py_ssize_t k, rows = self.w.rows
        cdef const double *dS = doubles(ds, self.count * rows)
        cdef const double *dZ = doubles(dz, self.count * rows)
        cdef double *target = doubles(out, self.count * rows)
        with nogil:
            for k in range(self.count):
                self.scale(k, dS + k * rows, dZ + k * rows)
                self.jordan_product()
                self.as_target(k, target + k * rows)

    def recentring(self, ds, dz, double step, double low, double high, out):
        cdef Workspace w = self.w
        cdef Py_ssize_t k, i, side = w.side
        cdef const double *dS = doubles(ds, self.count * w.rows)
        cdef const double *dZ = doubles(dz, self.count * w.rows)
        cdef double *target = doubles(out, self.count * w.rows)
        with nogil:
            for k in range(self.count):
                self.scale(k, dS + k * w.rows, dZ + k * w.rows)
                for i in range(side * side):
                    w.a[i] *= step
                    w.b[i] *= step
                for i in range(side):
                    w.a[i * side + i] += self.spectrum[k * side + i]
                    w.b[i * side + i] += self.spectrum[k * side + i]
                self.jordan_product()
                w.push(low, high)
                self.as_target(k, target + k * w.rows)

    cdef int scale(self, Py_ssize_t k, const double *ds, const double *dz) except -1 nogil:
        """a = G dS G' and b = H dZ H'."""
        self.w.checkpoint()
        _congruence(self.w, self.G + k * self.area, ds, self.w.a)
        self.w.checkpoint()
        _congruence(self.w, self.H + k * self.area, dz, self.w.b)
        return 0

    cdef int jordan_product(self) except -1 nogil:
        """a = (ab + ba) / 2."""
        cdef Py_ssize_t i, j, side = self.w.side
        self.w.checkpoint()
        multiply("N", self.w.a, "N", self.w.b, side, self.w.c)
        for j in range(side):
            for i in range(side):
                self.w.a[j * side + i] = (self.w.c[j * side + i] + self.w.c[i * side + j]) / 2
        return 0

    cdef int as_target(self, Py_ssize_t k, double *out) except -1 nogil:
        """G'XG, for the X whose Jordan product with diag(lambda) is a."""
        cdef Py_ssize_t i, j, side = self.w.side
        cdef double *a = self.w.a
        cdef const double *spectrum = self.spectrum + k * side
        for j in range(side):
            for i in range(side):
                a[j * side + i] *= 2 / (spectrum[i] + spectrum[j])
        self.w.checkpoint()
        transform(self.G + k * self.area, True, side, a, self.w.c)
        pack(a, side, out)
        return 0


cdef vectorised _congruence(
    Workspace w, const double *factor, const double *packed, double *out
) noexcept nogil:
    """F X F', which overwrites c."""
    times_packed(factor, False, w.side, packed, w.c, out)
    symmetric_product(w.c, False, factor, w.side, out)


def packed_congruences(const double[:, :, ::1] factors):
    """For each F, the matrix that maps a packed X to the packed F X F'."""
    cdef Py_ssize_t k, i, j, p, q, row, column, side = factors.shape[1]
    matrices = np.empty((factors.shape[0], packed_size(side), packed_size(side)))
    cdef double[:, :, ::1] out = matrices
    cdef double half = sqrt(0.5)
    with nogil:
        for k in range(factors.shape[0]):
            for j in range(side):
                for i in range(j + 1):
                    row, column = packed_size(j) + i, 0
                    for q in range(side):
                        for p in range(q + 1):
                            out[k, row, column] = (
                                (factors[k, i, p] * factors[k, j, q]
                                 + factors[k, i, q] * factors[k, j, p])
                                * (half if i == j else 1) * (half if p == q else 1)
                            )
                            column += 1
    return matrices


def are_definite(int side, points, const double[::1] margins):
    """Whether each matrix that has a positive margin is positive definite, with that added."""
    cdef Workspace w = Workspace(side)
    cdef const double *packed = doubles(points, margins.shape[0] * w.rows)
    cdef Py_ssize_t i, k
    for k in range(margins.shape[0]):
        unpack(packed + k * w.rows, side, w.a)
        for i in range(side):
            w.a[i * side + i] += margins[k]
        if margins[k] > 0 and not w.factor(w.a):
            return False
    return True
