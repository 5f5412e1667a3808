# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Factors and eigenvalues of one symmetric matrix at a time. Squares are stored by columns."""

from cython cimport floating
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrmm, sgemm
from scipy.linalg.cython_lapack cimport dgesvd, dpotrf, dsyevd, ssyevd

from cvxpy_nonsym.cones._band cimport push_into_band
from cvxpy_nonsym.linalg.lanczos cimport least_eigenvalue
from cvxpy_nonsym.linalg.lanes cimport vectorised
from cvxpy_nonsym.linalg.symmetric cimport (
    TINY, jacobi, multiply, packed_size, symmetric_product, transpose, unpack,
)

cdef enum:
    LARGEST_BY_LOOPS = 12  # up to this side, a Cholesky factor costs less than the call to LAPACK
    LARGEST_IN_DOUBLE = 16  # beyond it single precision is faster, and enough to steer a step

# The eigenvalues of M'M cost a third of M's singular values, and are as good down to this ratio.
cdef double SQUARING_LIMIT = 1e-6


cdef class Workspace:
    """Three square matrices, a list of eigenvalues, and LAPACK's own room."""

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
