# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Symmetric matrices, packed as upper triangles by columns with sqrt(2) off the diagonal."""

from libc.math cimport M_SQRT1_2
from scipy.linalg.cython_blas cimport dgemm

from cvxpy_nonsym.linalg.lanes cimport add_run

cdef enum:
    STRIP = 32  # columns of a symmetric product that one BLAS call computes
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
    cdef double one = 1, zero = 0
    dgemm(a_form, b_form, &side, &side, &side, &one, <double *> a, &side, <double *> b, &side,
          &zero, out, &side)


cdef inline void symmetric_product(
    const double *a, bint turned, const double *b, int side, double *out
) noexcept nogil:
    """ab, or ab' if `turned`, where that is known to be symmetric: half of it is computed.

    Its rounding is then no longer that of a product, which ill-conditioned factors bring out.
    """
    cdef double one = 1, zero = 0
    cdef int first = 0, width, height
    cdef Py_ssize_t i, j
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
