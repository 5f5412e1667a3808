# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Loops over semidefinite cones of one side. Square work arrays are stored by columns."""

import numpy as np

from libc.math cimport INFINITY, NAN, isfinite, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dsyrk, dtrmm, dtrsm
from scipy.linalg.cython_lapack cimport dgesvd, dpotrf, dsyevd, dsygst, dtrtri

from cvxpy_nonsym.cones._band cimport push_into_band
from cvxpy_nonsym.linalg.symmetric cimport multiply, pack, packed_size, transform, unpack

# The eigenvalues of M'M cost a third of M's singular values, and are as good down to this ratio.
cdef double SQUARING_LIMIT = 1e-6


cdef class Workspace:
    """Three square matrices, a list of eigenvalues, and LAPACK's own room."""

    cdef int side, room, integer_room
    cdef Py_ssize_t rows
    cdef double[::1] storage
    cdef int[::1] integers
    cdef double *a
    cdef double *b
    cdef double *c
    cdef double *values
    cdef double *work

    def __init__(self, int side):
        cdef Py_ssize_t area = <Py_ssize_t> side * side
        self.side, self.rows = side, packed_size(side)
        self.room, self.integer_room = 2 * area + 70 * side + 1, 5 * side + 3
        self.storage = np.empty(3 * area + side + self.room)
        self.integers = np.empty(self.integer_room, np.intc)
        self.a = &self.storage[0]
        self.b, self.c, self.values = self.a + area, self.a + 2 * area, self.a + 3 * area
        self.work = self.values + side

    cdef bint cholesky(self, const double *packed, double *lower) noexcept nogil:
        """Whether the matrix is positive definite, and if so its factor."""
        cdef int info
        cdef Py_ssize_t i, j, side = self.side
        unpack(packed, side, lower)
        dpotrf("L", &self.side, lower, &self.side, &info)
        for j in range(side):
            for i in range(j):
                lower[j * side + i] = 0
        return info == 0 and isfinite(lower[side * side - 1])

    cdef bint eigen(self, char *job, double *square) noexcept nogil:
        """Ascending `values` from the lower triangle; job "V" leaves the vectors in its place."""
        cdef int info
        dsyevd(job, "L", &self.side, square, &self.side, self.values, self.work, &self.room,
               &self.integers[0], &self.integer_room, &info)
        return info == 0

    cdef bint factor_pair(self, const double *s, const double *z) noexcept nogil:
        """a = chol(S), b = chol(Z) and c = b'a, so that c'c has the spectrum of SZ."""
        cdef double one = 1
        if not (self.cholesky(s, self.a) and self.cholesky(z, self.b)):
            return False
        memcpy(self.c, self.a, sizeof(double) * self.side * self.side)
        dtrmm("L", "L", "T", "N", &self.side, &self.side, &one, self.b, &self.side, self.c,
              &self.side)
        return True

    cdef bint singular_vectors(self) noexcept nogil:
        """c's singular values, and its right singular vectors in b."""
        cdef double one = 1, zero = 0
        cdef int info, side = self.side
        cdef Py_ssize_t i, j
        dsyrk("L", "T", &side, &side, &one, self.c, &side, &zero, self.b, &side)
        if self.eigen("V", self.b) and self.values[0] > SQUARING_LIMIT * self.values[side - 1]:
            for i in range(side):
                self.values[i] = sqrt(self.values[i])
            return True
        dgesvd("N", "O", &side, &side, self.c, &side, self.values, self.b, &side, self.b, &side,
               self.work, &self.room, &info)
        for j in range(side):
            for i in range(side):
                self.b[j * side + i] = self.c[i * side + j]
        return info == 0

    cdef double reach(self, const double *s, const double *ds, double limit) noexcept nogil:
        """The longest step up to `limit`. One Cholesky factor clears a cone not in the way."""
        cdef int info, kind = 1
        cdef Py_ssize_t i
        for i in range(self.rows):
            self.c[i] = s[i] + limit * ds[i]
        if self.cholesky(self.c, self.a):
            return limit
        if not self.cholesky(s, self.a):
            return 0
        unpack(ds, self.side, self.b)
        dsygst(&kind, "L", &self.side, self.b, &self.side, self.a, &self.side, &info)
        if not (self.eigen("N", self.b) and isfinite(self.values[0])):
            return 0
        return -1 / self.values[0] if limit * self.values[0] < -1 else limit


def max_step(int side, const double[::1] s, const double[::1] z, const double[::1] ds,
             const double[::1] dz, double limit):
    cdef Workspace w = Workspace(side)
    cdef Py_ssize_t k
    with nogil:
        for k in range(s.shape[0] // w.rows):
            limit = w.reach(&s[k * w.rows], &ds[k * w.rows], limit)
            limit = w.reach(&z[k * w.rows], &dz[k * w.rows], limit)
    return limit


def centrality(int side, const double[::1] s, const double[::1] z):
    """The least side / trace(S^-1 Z^-1)."""
    cdef Workspace w = Workspace(side)
    cdef Py_ssize_t k, i
    cdef double trace, lowest = INFINITY, one = 1
    cdef int info
    with nogil:
        for k in range(s.shape[0] // w.rows):
            if not (w.cholesky(&s[k * w.rows], w.a) and w.cholesky(&z[k * w.rows], w.b)):
                lowest = 0
                break
            dtrtri("L", "N", &side, w.a, &side, &info)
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
    cdef double[:, :, ::1] G, H
    cdef double[:, ::1] spectrum
    cdef Workspace w

    def __init__(self, int side, const double[::1] s, const double[::1] z):
        cdef Workspace w = Workspace(side)
        cdef Py_ssize_t k, i, j, count = s.shape[0] // w.rows
        cdef double root, one = 1
        self.w = w
        self.G = self.factors = np.full((count, side, side), NAN)
        self.H = self.inverses = np.full((count, side, side), NAN)
        self.spectrum = self.spectra = np.full((count, side), NAN)
        self.shadow = np.full(s.shape[0], NAN)
        cdef double[::1] shadow = self.shadow
        with nogil:
            for k in range(count):
                if not (w.factor_pair(&s[k * w.rows], &z[k * w.rows]) and w.singular_vectors()):
                    continue
                for j in range(side):
                    self.spectrum[k, j], root = w.values[j], sqrt(w.values[j])
                    for i in range(side):
                        self.G[k, j, i] = w.b[j * side + i] * root
                        self.H[k, j, i] = w.b[j * side + i] / root
                dtrsm("L", "L", "T", "N", &side, &side, &one, w.a, &side, &self.G[k, 0, 0], &side)
                dtrmm("L", "L", "N", "N", &side, &side, &one, w.a, &side, &self.H[k, 0, 0], &side)
                for j in range(side):
                    for i in range(side):
                        w.b[j * side + i] = self.G[k, j, i] / w.values[j]
                multiply("N", w.b, "T", &self.G[k, 0, 0], side, w.c)
                pack(w.c, side, &shadow[k * w.rows])

    def correction(self, const double[::1] ds, const double[::1] dz, double[::1] out):
        cdef Py_ssize_t k, rows = self.w.rows
        with nogil:
            for k in range(self.G.shape[0]):
                self.scale(k, &ds[k * rows], &dz[k * rows])
                self.jordan_product()
                self.as_target(k, &out[k * rows])

    def recentring(self, const double[::1] ds, const double[::1] dz, double step, double low,
                   double high, double[::1] out):
        cdef Workspace w = self.w
        cdef Py_ssize_t k, i, j, side = w.side
        cdef double change
        with nogil:
            for k in range(self.G.shape[0]):
                self.scale(k, &ds[k * w.rows], &dz[k * w.rows])
                for i in range(side * side):
                    w.a[i] *= step
                    w.b[i] *= step
                for i in range(side):
                    w.a[i * side + i] += self.spectrum[k, i]
                    w.b[i * side + i] += self.spectrum[k, i]
                self.jordan_product()
                w.eigen("V", w.a)
                for j in range(side):
                    change = push_into_band(w.values[j], low, high)
                    for i in range(side):
                        w.b[j * side + i] = change * w.a[j * side + i]
                multiply("N", w.b, "T", w.a, side, w.c)
                memcpy(w.a, w.c, sizeof(double) * side * side)
                self.as_target(k, &out[k * w.rows])

    cdef void scale(self, Py_ssize_t k, const double *ds, const double *dz) noexcept nogil:
        """a = G dS G' and b = H dZ H'."""
        unpack(ds, self.w.side, self.w.a)
        transform(&self.G[k, 0, 0], False, self.w.side, self.w.a, self.w.c)
        unpack(dz, self.w.side, self.w.b)
        transform(&self.H[k, 0, 0], False, self.w.side, self.w.b, self.w.c)

    cdef void jordan_product(self) noexcept nogil:
        """a = (ab + ba) / 2."""
        cdef Py_ssize_t i, j, side = self.w.side
        multiply("N", self.w.a, "N", self.w.b, side, self.w.c)
        for j in range(side):
            for i in range(side):
                self.w.a[j * side + i] = (self.w.c[j * side + i] + self.w.c[i * side + j]) / 2

    cdef void as_target(self, Py_ssize_t k, double *out) noexcept nogil:
        """G'XG, for the X whose Jordan product with diag(lambda) is a."""
        cdef Py_ssize_t i, j, side = self.w.side
        cdef double *a = self.w.a
        for j in range(side):
            for i in range(side):
                a[j * side + i] *= 2 / (self.spectrum[k, i] + self.spectrum[k, j])
        transform(&self.G[k, 0, 0], True, side, self.w.a, self.w.c)
        pack(self.w.a, side, out)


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
