# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The embedding's residuals at a point, with all that termination needs, in one pass over A."""

from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.vectors cimport add_scaled, inner, max_abs_of

import_array()


cdef class Residuals:
    """dual = Px + A'z + q tau and primal = Ax + s - b tau, at point = [x | z | s].

    Attributes that end in _max are largest entries in size.
    """

    cdef readonly object negated  # -[dual | primal]
    cdef readonly double qx, bz, xPx, sz
    cdef readonly double primal_max, dual_max, x_max, z_max, s_max
    cdef readonly double Px_max, Atz_max, Ax_plus_s_max
    cdef object point
    cdef Py_ssize_t n, m

    def __init__(self, Matrix P not None, Matrix A not None, cost, rhs, point, double tau):
        cdef Py_ssize_t n = A.columns, m = A.rows
        cdef bint curved = P.value.shape[0] > 0
        self.negated, self.point, self.n, self.m = zeros(n + m), point, n, m
        curvature = zeros(n * curved)
        cdef double *out = doubles(self.negated, n + m)
        cdef double *Px = doubles(curvature, n * curved)
        cdef const double *q = doubles(cost, n)
        cdef const double *b = doubles(rhs, m)
        cdef const double *x = doubles(point, n + 2 * m)
        cdef const double *z = x + n
        cdef const double *s = z + m
        with nogil:
            add_scaled(out + n, -1, s, m)
            A.accumulate(-1, x, z, out + n, out)
            self.Atz_max, self.Ax_plus_s_max = max_abs_of(out, n), max_abs_of(out + n, m)
            if curved:
                P.accumulate(1, x, NULL, Px, NULL)
                self.xPx, self.Px_max = inner(x, Px, n), max_abs_of(Px, n)
                add_scaled(out, -1, Px, n)
            add_scaled(out, -tau, q, n)
            add_scaled(out + n, tau, b, m)
            self.qx, self.bz, self.sz = inner(q, x, n), inner(b, z, m), inner(s, z, m)
            self.dual_max, self.primal_max = max_abs_of(out, n), max_abs_of(out + n, m)
            self.x_max, self.z_max = max_abs_of(x, n), max_abs_of(z, m)
            self.s_max = max_abs_of(s, m)

    def gap_change(self, direction):
        """s'dz + z'ds + dual'dx - primal'dz, for direction = [dx | dz | ds]."""
        cdef Py_ssize_t n = self.n, m = self.m
        cdef const double *d = doubles(direction, n + 2 * m)
        cdef const double *x = doubles(self.point, n + 2 * m)
        cdef const double *negated = doubles(self.negated, n + m)
        return (inner(x + n + m, d + n, m) + inner(x + n, d + n + m, m)
                - inner(negated, d, n) + inner(negated + n, d + n, m))
