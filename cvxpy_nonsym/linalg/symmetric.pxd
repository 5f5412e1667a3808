# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Symmetric matrices, packed as upper triangles by columns with sqrt(2) off the diagonal."""

from libc.math cimport M_SQRT1_2, copysign, fabs, sqrt
from scipy.linalg.cython_blas cimport dgemm

from cvxpy_nonsym.linalg.lanes cimport add_run

cdef enum:
    TINY = 4  # up to this side, loops cost less than a call to BLAS or LAPACK
    STRIP = 32  # columns of a symmetric product that one BLAS call computes
    MOST_SWEEPS = 12  # of Jacobi's rotations; a tiny matrix needs five
    SPARSE_RATIO = 6  # with fewer than one nonzero in this many entries, loops beat a BLAS


cdef inline Py_ssize_t packed_size(Py_ssize_t side) noexcept nogil:
    return side * (side + 1) // 2


cdef inline Py_ssize_t count_nonzeros(const double *packed, Py_ssize_t side) noexcept nogil:
    cdef Py_ssize_t i, count = 0
    for i in range(packed_size(side)):
        count += packed[i] != 0
    return count


cdef inline void unpack(const double *packed, Py_ssize_t side, double *square) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(side):
        for i in range(j):
            square[j * side + i] = square[i * side + j] = M_SQRT1_2 * packed[i]
        square[j * side + j] = packed[j]
        packed += j + 1


cdef inline void pack(const double *square, Py_ssize_t side, double *packed) noexcept nogil:
    """The symmetric part of `square`."""
    cdef Py_ssize_t i, j
    for j in range(side):
        for i in range(j):
            packed[i] = M_SQRT1_2 * (square[j * side + i] + square[i * side + j])
        packed[j] = square[j * side + j]
        packed += j + 1


cdef inline void multiply(
    char *a_form, const double *a, char *b_form, const double *b, int side, double *out
) noexcept nogil:
    """The product of two square matrices stored by columns, each plain ("N") or turned ("T")."""
    cdef double total, one = 1, zero = 0
    cdef int i, j, k
    cdef int a_row = 1 if a_form[0] == c"N" else side, a_column = side + 1 - a_row
    cdef int b_row = 1 if b_form[0] == c"N" else side, b_column = side + 1 - b_row
    if side > TINY:
        dgemm(a_form, b_form, &side, &side, &side, &one, <double *> a, &side, <double *> b, &side,
              &zero, out, &side)
        return
    for j in range(side):
        for i in range(side):
            total = 0
            for k in range(side):
                total += a[i * a_row + k * a_column] * b[k * b_row + j * b_column]
            out[j * side + i] = total


cdef inline void symmetric_product(
    const double *a, bint turned, const double *b, int side, double *out
) noexcept nogil:
    """ab, or ab' if `turned`, where that is known to be symmetric: half of it is computed.

    Its rounding is then no longer that of a product, which ill-conditioned factors bring out.
    """
    cdef double one = 1, zero = 0
    cdef int first = 0, width, height
    cdef Py_ssize_t i, j
    if side <= TINY:
        multiply("N", a, "T" if turned else "N", b, side, out)
        return
    while first < side:
        width = side - first if side - first < 3 * STRIP // 2 else STRIP
        height = first + width
        dgemm("N", "T" if turned else "N", &height, &width, &side, &one, <double *> a, &side,
              <double *> b + first * <Py_ssize_t> (1 if turned else side), &side, &zero,
              out + <Py_ssize_t> first * side, &side)
        for i in range(first):
            for j in range(first, height):
                out[i * side + j] = out[j * side + i]
        first = height


cdef inline void transpose(const double *square, Py_ssize_t side, double *out) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(side):
        for i in range(side):
            out[j * side + i] = square[i * side + j]


cdef inline void transform(
    const double *factor, bint adjoint, int side, double *square, double *spare
) noexcept nogil:
    """X becomes F X F', or F'X F if `adjoint`, for F stored by rows."""
    multiply("N" if adjoint else "T", factor, "N", square, side, spare)
    multiply("N", spare, "T" if adjoint else "N", factor, side, square)


cdef inline void times_packed(
    const double *factor, bint adjoint, int side, const double *packed, double *out, double *spare
) noexcept nogil:
    """F X, or F'X if `adjoint`, for F stored by rows; nearly free if X is sparse."""
    cdef Py_ssize_t i, j
    if SPARSE_RATIO * count_nonzeros(packed, side) > packed_size(side):
        unpack(packed, side, spare)
        multiply("N" if adjoint else "T", factor, "N", spare, side, out)
        return
    if not adjoint:
        transpose(factor, side, spare)
        factor = spare
    for j in range(side):
        for i in range(j * side, (j + 1) * side):
            out[i] = packed[j] * factor[i]
        for i in range(j):
            if packed[i] != 0:
                add_run(out + j * side, M_SQRT1_2 * packed[i], factor + i * side, side)
                add_run(out + i * side, M_SQRT1_2 * packed[i], factor + j * side, side)
        packed += j + 1


cdef inline void jacobi(double *a, int side, double *values, double *axes) noexcept nogil:
    """The eigenvalues of a tiny matrix, in no order, and its eigenvectors. It is overwritten."""
    cdef int i, j, sweep
    cdef double off, half_gap, tangent, cosine
    cdef bint turned
    for j in range(side):
        for i in range(side):
            axes[j * side + i] = i == j
    for sweep in range(MOST_SWEEPS):
        turned = False
        for j in range(side):
            for i in range(j):
                off, half_gap = a[j * side + i], (a[j * side + j] - a[i * side + i]) / 2
                if fabs(off) > 1e-16 * (fabs(a[i * side + i]) + fabs(a[j * side + j])):
                    half_gap /= off
                    tangent = 1 / (half_gap + copysign(sqrt(half_gap * half_gap + 1), half_gap))
                    cosine, turned = 1 / sqrt(1 + tangent * tangent), True
                    rotate(a + i * side, a + j * side, 1, side, cosine, tangent * cosine)
                    rotate(a + i, a + j, side, side, cosine, tangent * cosine)
                    rotate(axes + i * side, axes + j * side, 1, side, cosine, tangent * cosine)
                    a[j * side + i] = a[i * side + j] = 0
        if not turned:
            break
    for j in range(side):
        values[j] = a[j * side + j]


cdef inline void rotate(
    double *x, double *y, int stride, int count, double cosine, double sine
) noexcept nogil:
    cdef int k
    for k in range(count):
        x[0], y[0] = cosine * x[0] - sine * y[0], sine * x[0] + cosine * y[0]
        x, y = x + stride, y + stride
