# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A semidefinite matrix from its blocks on a tree of cliques (Grone and others, 1984).

Each clique's own vertices n are joined to the earlier vertices e through its separator s, by
M[n, e] = M[n, s] M[s, s]^-1 M[s, e]. Of all the completions, this has the largest determinant.
"""

import numpy as np

from libc.math cimport NAN, fabs, sqrt
from scipy.linalg.cython_blas cimport daxpy, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf

from cvxpy_nonsym.linalg import rounding
from cvxpy_nonsym.linalg.symmetric cimport packed_size, unpack

# Each vertex of a clique adds this share to its diagonal, so that a singular block has a factor.
cdef double ROUNDING = rounding.ROUNDING
cdef double LEAST_PIVOT = rounding.NEAR_UNDERFLOW  # that of a row of zeros


def complete(const Py_ssize_t[::1] starts, const Py_ssize_t[::1] members,
             const Py_ssize_t[::1] separators, const Py_ssize_t[::1] order,
             const double[::1] blocks, double[::1] out):
    """Write the packed matrix, for a `CliqueTree` and its packed semidefinite blocks.

    Blocks may disagree where they overlap. The first to hold an entry gives its value, and the
    diagonal is raised, by no more than the disagreement, where the matrix would be indefinite.
    """
    cdef Py_ssize_t k, i, j, at = 0, n = order.shape[0], largest = np.diff(starts).max()
    cdef Py_ssize_t[::1] place = np.argsort(order)
    cdef double[:, ::1] M = np.zeros((n, n)), work = np.empty((2, largest * largest))
    cdef int side
    with nogil:
        for k in range(separators.shape[0]):
            side = starts[k + 1] - starts[k]
            unpack(&blocks[at], side, &work[0, 0])
            _extend(M, &members[starts[k]], side, separators[k], &work[0, 0], &work[1, 0])
            at += packed_size(side)
        at = 0
        for j in range(n):
            for i in range(j):
                out[at + i] = sqrt(2.0) * M[place[j], place[i]]
            out[at + j] = M[place[j], place[j]]
            at += j + 1


cdef void _extend(double[:, ::1] M, const Py_ssize_t *clique, int side, int separator,
                  const double *block, double *factor) noexcept nogil:
    """Fill in the rows and columns of the clique's own vertices."""
    cdef int i, j, step = 1, own = side - separator, earlier = clique[separator]
    cdef double one = 1
    _place(M, clique, side, separator, block)
    if not _cholesky(M, clique, side, factor):
        _dominate(M, clique, side, separator, block)
        if not _cholesky(M, clique, side, factor):
            M[earlier, earlier] = NAN  # the block was not semidefinite, and no check may pass
    if not separator:
        return
    dtrsm("R", "L", "N", "N", &own, &separator, &one, factor, &side, factor + separator, &side)
    for i in range(separator, side):
        for j in range(separator):
            M[clique[i], clique[j]] = 0
        for j in range(separator):
            daxpy(&earlier, &factor[j * side + i], &M[clique[j], 0], &step, &M[clique[i], 0], &step)
    for j in range(earlier):
        for i in range(earlier, earlier + own):
            M[j, i] = M[i, j]
    _place(M, clique, side, separator, block)  # the sums gave these entries only up to rounding


cdef void _place(double[:, ::1] M, const Py_ssize_t *clique, int side, int separator,
                 const double *block) noexcept nogil:
    cdef int i, j
    for i in range(separator, side):
        for j in range(i):
            M[clique[i], clique[j]] = M[clique[j], clique[i]] = block[j * side + i]
        M[clique[i], clique[i]] = block[i * side + i] * (1 + side * ROUNDING)


cdef bint _cholesky(double[:, ::1] M, const Py_ssize_t *clique, int side,
                    double *factor) noexcept nogil:
    cdef int i, j, info
    for j in range(side):
        for i in range(j, side):
            factor[j * side + i] = M[clique[j], clique[i]]
        factor[j * side + j] += LEAST_PIVOT
    dpotrf("L", &side, factor, &side, &info)
    return info == 0


cdef void _dominate(double[:, ::1] M, const Py_ssize_t *clique, int side, int separator,
                    const double *block) noexcept nogil:
    """Raise M's diagonal until M - block is diagonally dominant on the separator."""
    cdef int i, j
    cdef double least
    for i in range(separator):
        least = block[i * side + i] * (1 + side * ROUNDING)
        for j in range(separator):
            if j != i:
                least += fabs(M[clique[i], clique[j]] - block[min(i, j) * side + max(i, j)])
        M[clique[i], clique[i]] = max(M[clique[i], clique[i]], least)
