# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Loops over semidefinite cones of one side. Square work arrays are stored by columns."""

import numpy as np

cimport numpy as cnp
from cython cimport floating
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrmm, dtrsm, sgemm
from scipy.linalg.cython_lapack cimport dgesvd, dpotrf, dsyevd, dtrtri, ssyevd

from cvxpy_nonsym.cones._band cimport push_into_band
from cvxpy_nonsym.linalg.access cimport doubles, empty, length
from cvxpy_nonsym.linalg.lanczos cimport least_eigenvalue
from cvxpy_nonsym.linalg.lanes cimport vectorised
from cvxpy_nonsym.linalg.symmetric cimport (
    TINY, jacobi, multiply, pack, packed_size, symmetric_product, times_packed, transform,
    transpose, unpack,
)
from cvxpy_nonsym.linalg.threads cimport checkpoint_before

cnp.import_array()

cdef enum:
    LARGEST_BY_LOOPS = 12  # up to this side, a Cholesky factor costs less than the call to LAPACK
    LARGEST_IN_DOUBLE = 16  # beyond it single precision is faster, and enough to steer a step

# The eigenvalues of M'M cost a third of M's singular values, and are as good down to this ratio.
cdef double SQUARING_LIMIT = 1e-6


cdef class Workspace:
    """Three square matrices, a list of eigenvalues, and LAPACK's own room."""

    cdef int side, room, integer_room
    cdef Py_ssize_t rows
    cdef double unchecked
    cdef int *integers
    cdef double *a
    cdef double *b
    cdef double *c
    cdef double *values
    cdef double *work

    def __cinit__(self, int side):
        cdef Py_ssize_t area = <Py_ssize_t> side * side
        if 2 * area + 70 * side >= INT_MAX:
            raise MemoryError(f"a semidefinite block of side {side} is beyond LAPACK's indices")
        self.side, self.rows = side, packed_size(side)
        self.room, self.integer_room = 2 * area + 70 * side + 1, 5 * side + 3
        self.a = <double *> malloc(sizeof(double) * (3 * area + side + self.room))
        self.integers = <int *> malloc(sizeof(int) * self.integer_room)
        if not (self.a and self.integers):
            raise MemoryError(f"no room to work on a semidefinite block of side {side}")
        self.b, self.c, self.values = self.a + area, self.a + 2 * area, self.a + 3 * area
        self.work = self.values + side

    def __dealloc__(self):
        free(self.a)
        free(self.integers)

    cdef inline int checkpoint(self) except -1 nogil:
        """Heed the deadline and Ctrl-C. One goes before each operation that costs side^3."""
        return checkpoint_before(2.0 * self.side * self.side * self.side, &self.unchecked)

    cdef bint cholesky(self, const double *packed, double *lower) except -1 nogil:
        """Whether the matrix is positive definite, and if so its factor."""
        unpack(packed, self.side, lower)
        return self.factor(lower)

    cdef bint factor(self, double *square) except -1 nogil:
        cdef int info
        cdef Py_ssize_t j, side = self.side
        self.checkpoint()
        if side <= LARGEST_BY_LOOPS:
            return _small_cholesky(square, side)
        dpotrf("L", &self.side, square, &self.side, &info)
        for j in range(side):
            memset(square + j * side, 0, j * sizeof(double))
        return info == 0 and isfinite(square[side * side - 1])

    cdef bint bounded(self, double sign, double bound) except -1 nogil:
        """Whether a's eigenvalues are above the bound, or for a negative sign below it."""
        cdef Py_ssize_t i, side = self.side
        for i in range(side * side):
            self.b[i] = sign * self.a[i]
        for i in range(side):
            self.b[i * side + i] -= sign * bound
        return self.factor(self.b)

    cdef int push(self, double low, double high) except -1 nogil:
        """a becomes the change that pushes its eigenvalues into the band."""
        cdef Py_ssize_t i, side = self.side
        if low == high and self.bounded(-1, 2 * high):  # the change is then linear in a
            for i in range(side * side):
                self.a[i] = -self.a[i]
            for i in range(side):
                self.a[i * side + i] += high
        elif side <= LARGEST_BY_LOOPS and self.bounded(1, low) and self.bounded(-1, high):
            memset(self.a, 0, sizeof(double) * side * side)
        elif side <= LARGEST_IN_DOUBLE:
            _push_eigenvalues(self, self.b, low, high)
        else:
            self.checkpoint()
            _push_eigenvalues(self, <float *> self.b, low, high)
        return 0

    cdef bint eigen(self, double *square) noexcept nogil:
        """The eigenvalues go to `values`, and the eigenvectors take the matrix's place."""
        cdef int info = 0
        if self.side <= TINY:
            memcpy(self.work, square, sizeof(double) * self.side * self.side)
            jacobi(self.work, self.side, self.values, square)
        else:
            dsyevd("V", "L", &self.side, square, &self.side, self.values, self.work, &self.room,
                   self.integers, &self.integer_room, &info)
        return info == 0

    cdef bint factor_pair(self, const double *s, const double *z) except -1 nogil:
        """a = chol(S), b = chol(Z) and c = b'a, so that c'c has the spectrum of SZ."""
        cdef double one = 1
        if not (self.cholesky(s, self.a) and self.cholesky(z, self.b)):
            return False
        self.checkpoint()
        memcpy(self.c, self.a, sizeof(double) * self.side * self.side)
        dtrmm("L", "L", "T", "N", &self.side, &self.side, &one, self.b, &self.side, self.c,
              &self.side)
        return True

    cdef bint singular_vectors(self) except -1 nogil:
        """c's singular values, and its right singular vectors in b."""
        cdef double least = INFINITY, largest = 0
        cdef int info, side = self.side
        cdef Py_ssize_t i
        self.checkpoint()
        transpose(self.c, side, self.work)
        symmetric_product(self.work, False, self.c, side, self.b)
        self.checkpoint()
        if self.eigen(self.b):
            for i in range(side):
                least, largest = min(least, self.values[i]), max(largest, self.values[i])
                self.values[i] = sqrt(self.values[i])
            if least > SQUARING_LIMIT * largest:
                return True
        self.checkpoint()
        dgesvd("N", "O", &side, &side, self.c, &side, self.values, self.b, &side, self.b, &side,
               self.work, &self.room, &info)
        transpose(self.c, side, self.b)
        return info == 0

    cdef double reach(self, const double *s, const double *ds, double limit) except? -1 nogil:
        """The longest step up to `limit`. One Cholesky factor clears a cone not in the way."""
        cdef double least
        cdef Py_ssize_t i
        for i in range(self.rows):
            self.c[i] = s[i] + limit * ds[i]
        if self.cholesky(self.c, self.a):
            return limit
        if not self.cholesky(s, self.a):
            return 0
        _least_rate(self, ds, &least)
        if not isfinite(least):
            return 0
        return -1 / least if limit * least < -1 else limit


cdef void _push_eigenvalues(Workspace w, floating *axes, double low, double high) noexcept nogil:
    """In the precision of `axes`, which has room for two squares. If LAPACK fails, no change."""
    cdef int info, side = w.side
    cdef Py_ssize_t i, j, area = <Py_ssize_t> side * side
    cdef floating *pushed = axes + area
    cdef floating *values = <floating *> w.values
    cdef floating *work = <floating *> w.work
    cdef floating change, one = 1, zero = 0
    cdef double unit = high
    for i in range(side):
        unit = max(unit, fabs(w.a[i * side + i]))
    for i in range(area):
        axes[i] = w.a[i] / unit
    if floating is float:
        ssyevd("V", "L", &side, axes, &side, values, work, &w.room, w.integers, &w.integer_room,
               &info)
    else:
        info = not w.eigen(axes)
    if info:
        memset(w.a, 0, sizeof(double) * area)
        return
    for j in range(side):
        change = push_into_band(values[j], low / unit, high / unit)
        for i in range(j * side, (j + 1) * side):
            pushed[i] = change * axes[i]
    if floating is float:
        sgemm("N", "T", &side, &side, &side, &one, pushed, &side, axes, &side, &zero, work, &side)
    else:
        multiply("N", pushed, "T", axes, side, work)
    for i in range(area):
        w.a[i] = unit * work[i]


cdef vectorised _least_rate(Workspace w, const double *ds, double *out) noexcept nogil:
    out[0] = least_eigenvalue(ds, w.a, w.side, w.b, w.work)


cdef inline bint _small_cholesky(double *a, Py_ssize_t side) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef double entry, reciprocal = 0
    for j in range(side):
        for i in range(j, side):
            entry = a[j * side + i]
            for k in range(j):
                entry -= a[k * side + i] * a[k * side + j]
            if i == j:
                if not 0 < entry < INFINITY:
                    return False
                reciprocal = 1 / sqrt(entry)
            a[i * side + j] = 0
            a[j * side + i] = entry * reciprocal
    return True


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


cdef class Spectra:
    """The eigenvalues of S - rho Z at the last projection, and a row of `axes` for each."""

    cdef readonly object values, axes
    cdef Workspace w
    cdef Py_ssize_t count
    cdef double rho

    def __init__(self, int side, Py_ssize_t count, double rho):
        self.w, self.count, self.rho = Workspace(side), count, rho
        self.values, self.axes = np.zeros((count, side)), np.zeros((count, side, side))

    def project(self, slack, multiplier):
        cdef Workspace w = self.w
        cdef double *s = doubles(slack, self.count * w.rows)
        cdef double *z = doubles(multiplier, self.count * w.rows)
        cdef double[:, ::1] values = self.values
        cdef double[:, :, ::1] axes = self.axes
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.count):
                w.checkpoint()
                self.difference(s + k * w.rows, z + k * w.rows, &axes[k, 0, 0])
                if not w.eigen(&axes[k, 0, 0]):
                    w.values[0] = NAN
                memcpy(&values[k, 0], w.values, sizeof(double) * w.side)
                self.part(&axes[k, 0, 0], 1, s + k * w.rows)
                self.part(&axes[k, 0, 0], -1 / self.rho, z + k * w.rows)

    def split(self, slack, multiplier):
        cdef Workspace w = self.w
        cdef double *ds = doubles(slack, self.count * w.rows)
        cdef double *dz = doubles(multiplier, self.count * w.rows)
        cdef const double[:, ::1] values = self.values
        cdef const double[:, :, ::1] axes = self.axes
        cdef Py_ssize_t i, j, k
        cdef double plus, sizes
        with nogil:
            for k in range(self.count):
                self.difference(ds + k * w.rows, dz + k * w.rows, w.a)
                transform(&axes[k, 0, 0], False, w.side, w.a, w.c)
                for j in range(w.side):
                    for i in range(w.side):
                        plus = max(values[k, i], 0) + max(values[k, j], 0)
                        sizes = fabs(values[k, i]) + fabs(values[k, j])
                        w.a[j * w.side + i] *= plus / sizes if plus else 0
                transform(&axes[k, 0, 0], True, w.side, w.a, w.c)
                pack(w.a, w.side, w.c)
                for i in range(k * w.rows, (k + 1) * w.rows):
                    ds[i], dz[i] = w.c[i - k * w.rows], (w.c[i - k * w.rows] - ds[i]) / self.rho

    cdef void difference(self, double *s, const double *z, double *square) noexcept nogil:
        """s becomes s - rho z, which also goes to the square; there, without any NaN."""
        cdef Py_ssize_t i
        for i in range(self.w.rows):
            s[i] -= self.rho * z[i]
            self.w.c[i] = s[i] if isfinite(s[i]) else 0
        unpack(self.w.c, self.w.side, square)

    cdef void part(self, const double *axes, double factor, double *packed) noexcept nogil:
        """The matrix with the positive ones of the eigenvalues times the factor."""
        cdef Py_ssize_t i, j, side = self.w.side
        cdef double value
        for j in range(side):
            value = factor * self.w.values[j]
            for i in range(j * side, (j + 1) * side):
                self.w.a[i] = 0 if value <= 0 else value * axes[i]
        multiply("N", self.w.a, "T", axes, side, self.w.c)
        pack(self.w.c, side, packed)
