# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""How well (x, s, z) meets the conditions of optimality, in one pass over the data."""

from libc.math cimport fabs
from numpy cimport PyArray_BYTES, import_array

from cvxpy_nonsym.linalg.access cimport doubles, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.vectors cimport inner, max_abs_of

import_array()

cdef enum:
    ZERO = 1, NONNEGATIVE = 2

cdef double TYPED = 1e3  # equalities get this much more room, as they may have been typed short
cdef double NOISE = 1e-12  # an entry of b below this share of the largest may stand for zero


cdef class Accuracy:
    """With r = Ax + s - b and d = Px + A'z + q. The *terms* of a sum are those of |A||x| and so on.

    `At` is A transposed, and `kinds` has a byte for each row: 1 for zero, 2 for nonnegative,
    0 for any other cone. Each residual is also measured against `offset_floor` + its terms.
    """

    cdef readonly double against_terms, against_sums, row_by_row, against_offset
    cdef readonly double xPx, qx, bz, sz, xd, zr  # zr is |z|'|r|
    cdef readonly double xPx_terms, qx_terms, bz_terms, zAx_terms
    cdef readonly double dearest_inequality  # the largest |z| times its row's terms

    def __init__(self, Matrix At not None, Matrix P not None, cost, rhs, kinds,
                 primal, slack, dual, double offset_floor):
        cdef Py_ssize_t n = At.rows, m = At.columns, i, j, p
        cdef const double *q = doubles(cost, n)
        cdef const double *b = doubles(rhs, m)
        cdef const double *x = doubles(primal, n)
        cdef const double *s = doubles(slack, m)
        cdef const double *z = doubles(dual, m)
        cdef const char *kind = PyArray_BYTES(kinds)
        work = zeros(2 * m)
        cdef double *Ax = doubles(work, 2 * m)
        cdef double *row_terms = Ax + m
        cdef double term, Atz, Px, terms, curved_terms, d, r, floor
        cdef double d_max = 0, sum_max = 0, terms_max = 0, q_max, b_max, sum_floor
        with nogil:
            for j in range(n):
                Atz = Px = terms = curved_terms = 0
                for p in range(At.start[j], At.start[j + 1]):
                    i, term = At.column[p], At.value[p] * x[j]
                    Ax[i] += term
                    row_terms[i] += fabs(term)
                    term = At.value[p] * z[i]
                    Atz, terms = Atz + term, terms + fabs(term)
                for p in range(P.start[j], P.start[j + 1]):
                    term = P.value[p] * x[P.column[p]]
                    Px, curved_terms = Px + term, curved_terms + fabs(term)
                d = Px + Atz + q[j]
                d_max, sum_max = max(d_max, fabs(d)), max(sum_max, fabs(Px), fabs(Atz))
                terms_max = max(terms_max, terms + curved_terms)
                self.xd += x[j] * d
                self.xPx += x[j] * Px
                self.xPx_terms += fabs(x[j]) * curved_terms
                self.qx_terms += fabs(q[j] * x[j])
            q_max, b_max = max_abs_of(q, n), max_abs_of(b, m)
            self.against_terms = d_max / (1 + max(q_max, terms_max))
            self.against_sums = d_max / (_one_or_less(q_max) + max(q_max, sum_max))

            # Row by row in b, so that one huge bound cannot excuse the other rows.
            terms_max = 1 + max_abs_of(row_terms, m)
            sum_floor = _one_or_less(b_max) + max_abs_of(Ax, m)
            for i in range(m):
                r, term = fabs(Ax[i] + s[i] - b[i]), fabs(b[i])
                self.zr += fabs(z[i]) * r
                self.bz_terms += fabs(z[i]) * term
                self.zAx_terms += fabs(z[i]) * row_terms[i]
                _raise_to(&self.against_terms, r, term + terms_max)
                _raise_to(&self.against_sums, r, term + sum_floor)
                if term > NOISE * b_max:  # a row with a b of its own has a size of its own
                    _raise_to(&self.row_by_row, r, term + row_terms[i])
                if kind[i] == NONNEGATIVE:
                    _raise_to(&self.dearest_inequality, z[i] * (term + row_terms[i]), 1)
                floor = offset_floor * (TYPED if kind[i] == ZERO else 1)
                _raise_to(&self.against_offset, r, floor + term + row_terms[i])
            self.qx, self.bz, self.sz = inner(q, x, n), inner(b, z, m), inner(s, z, m)


cdef inline void _raise_to(double *highest, double error, double size) noexcept nogil:
    if error > highest[0] * size:
        highest[0] = error / size


cdef inline double _one_or_less(double largest) noexcept nogil:
    """What stands for 1 in a relative error: less, where all the data are smaller."""
    return largest if 0 < largest < 1 else 1
