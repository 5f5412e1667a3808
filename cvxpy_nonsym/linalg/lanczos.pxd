# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The least eigenvalue of L^-1 D L^-T by Lanczos's method, in O(side^2) a step (Toh, 2002)."""

from libc.math cimport M_SQRT1_2, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dsterf

from cvxpy_nonsym.linalg.lanes cimport add_run, dot_run

cdef enum:
    FIRST_CHECK = 16  # steps; up to this side the answer is exact
    CHECK_EVERY = 4


cdef inline double least_eigenvalue(
    const double *packed, const double *lower, int side, double *basis, double *work
) noexcept nogil:
    """Less its error bound, which is at most 3e-4 of it. D is packed; L is stored by columns.

    `basis` has room for a square matrix and `work` for seven vectors.
    """
    cdef double *alpha = work
    cdef double *beta = work + side
    cdef double *v = work + 2 * side
    cdef double *reciprocals = work + 3 * side
    cdef double *spare = work + 4 * side
    cdef double *q
    cdef double norm, least, error, largest = 0
    cdef Py_ssize_t i, k
    cdef unsigned int state = 1
    cdef bint exhausted
    for i in range(side):  # a start with no pattern that a model could share
        state = 1664525 * state + 1013904223
        v[i], reciprocals[i] = state / 4294967296.0 - 0.5, 1 / lower[i * side + i]
    norm = sqrt(dot_run(v, v, side))
    for k in range(side):
        q = basis + k * side
        for i in range(side):
            spare[i] = q[i] = v[i] / norm
        reduced_product(packed, lower, reciprocals, side, spare, v)
        alpha[k] = dot_run(q, v, side)
        add_run(v, -alpha[k], q, side)
        if k:
            add_run(v, -norm, q - side, side)
        for i in range(k + 1):
            add_run(v, -dot_run(basis + i * side, v, side), basis + i * side, side)
        beta[k] = norm = sqrt(dot_run(v, v, side))
        if not isfinite(norm):
            break
        largest = max(largest, fabs(alpha[k]), norm)
        exhausted = k + 1 == side or norm <= 1e-14 * largest
        if exhausted or (k + 1 >= FIRST_CHECK and (k + 1) % CHECK_EVERY == 0):
            least = least_ritz_value(alpha, beta, k + 1, spare, &error)
            if exhausted:
                return least
            if error <= 3e-4 * fabs(least):
                return least - error
    return NAN


cdef inline void reduced_product(
    const double *packed, const double *lower, const double *reciprocals, Py_ssize_t side,
    double *x, double *out,
) noexcept nogil:
    """out = L^-1 D L^-T x, which overwrites x."""
    cdef Py_ssize_t j
    for j in range(side - 1, -1, -1):
        x[j] = (x[j] - dot_run(lower + j * side + j + 1, x + j + 1, side - j - 1)) * reciprocals[j]
    for j in range(side):
        out[j] = M_SQRT1_2 * dot_run(packed, x, j) + packed[j] * x[j]
        add_run(out, M_SQRT1_2 * x[j], packed, j)
        packed += j + 1
    for j in range(side):
        out[j] *= reciprocals[j]
        add_run(out + j + 1, -out[j], lower + j * side + j + 1, side - j - 1)


cdef inline double least_ritz_value(
    const double *alpha, const double *beta, int steps, double *work, double *residual
) noexcept nogil:
    """The residual is the last beta times the last entry of the unit eigenvector."""
    cdef int info
    cdef Py_ssize_t i
    cdef double entry = 1, later = 0, squares = 1
    memcpy(work, alpha, steps * sizeof(double))
    memcpy(work + steps, beta, steps * sizeof(double))
    dsterf(&steps, work, work + steps, &info)
    if info:
        work[0] = NAN
    for i in range(steps - 1, 0, -1):
        entry, later = ((work[0] - alpha[i]) * entry - beta[i] * later) / beta[i - 1], entry
        squares += entry * entry
    residual[0] = beta[steps - 1] / sqrt(squares)
    return work[0]
