# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The bounds that linear rows imply, each row taken alone (Achterberg, 2007, section 7.1)."""

import numpy as np

from libc.math cimport INFINITY, fabs, floor, isinf

from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.threads cimport checkpoint

from cvxpy_nonsym.linalg import rounding

cdef double ROUNDING = rounding.ROUNDING
# A row counts as broken only beyond this share of 1 + its terms, which no tolerance would excuse.
cdef double BROKEN = 1e-7
cdef double DOUBTFUL = 1e-10  # a continuous bound with more rounding than this is not taken
# Two rows can shrink a range for ever, so a gain must be this share of it, and visits are counted.
cdef double LEAST_GAIN = 0.05
cdef Py_ssize_t VISITS_PER_ROW = 10


cdef class Inequalities:
    """Ax <= b, where A stores no zeros."""

    cdef readonly Matrix A
    cdef readonly object b
    cdef Matrix by_column
    cdef const double[::1] limit
    cdef const unsigned char[::1] is_integer
    cdef unsigned char[::1] is_waiting
    cdef int[::1] queue  # a ring of the rows to visit
    cdef Py_ssize_t first, waiting

    def __init__(self, Matrix A, b, is_integer):
        self.A, self.by_column, self.b, self.limit = A, A.transposed(), b, b
        self.is_integer = is_integer.view(np.uint8)
        self.is_waiting, self.queue = np.zeros(A.rows, np.uint8), np.empty(A.rows, np.intc)

    def tighten(self, double[::1] lower, double[::1] upper, const Py_ssize_t[::1] changed):
        """Follow up the new bounds of these columns, in place. Return False if a row is broken."""
        cdef Py_ssize_t k
        for k in range(changed.shape[0]):
            self.wake(changed[k])
        return self.settle(&lower[0], &upper[0])

    def round(self, double[::1] lower, double[::1] upper, const Py_ssize_t[::1] columns,
              const double[::1] values):
        """Fix these columns in turn, each as near its value as the earlier ones still allow."""
        cdef Py_ssize_t k, j
        checkpoint()
        for k in range(columns.shape[0]):
            j = columns[k]
            if lower[j] < upper[j]:
                lower[j] = upper[j] = min(max(values[k], lower[j]), upper[j])
                self.wake(j)
                if not self.settle(&lower[0], &upper[0]):
                    return False
        return True

    cdef void wake(self, Py_ssize_t j) noexcept:
        cdef Py_ssize_t p
        cdef int i
        for p in range(self.by_column.start[j], self.by_column.start[j + 1]):
            i = self.by_column.column[p]
            if not self.is_waiting[i]:
                self.is_waiting[i], self.queue[(self.first + self.waiting) % self.A.rows] = True, i
                self.waiting += 1

    cdef bint settle(self, double *lower, double *upper) noexcept:
        cdef Py_ssize_t i, visits_left = VISITS_PER_ROW * self.A.rows
        cdef bint holds = True
        while self.waiting:
            i = self.queue[self.first]
            self.first, self.waiting = (self.first + 1) % self.A.rows, self.waiting - 1
            if holds and visits_left:
                holds, visits_left = self.visit(i, lower, upper), visits_left - 1
            self.is_waiting[i] = False
        return holds

    cdef bint visit(self, Py_ssize_t i, double *lower, double *upper) noexcept:
        """No term can exceed its least value by more than the row's slack at the least values."""
        cdef Matrix A = self.A
        cdef double slack = self.limit[i], terms = fabs(slack), a, least, most
        cdef Py_ssize_t p, j, unbounded = -1
        for p in range(A.start[i], A.start[i + 1]):
            a, j = A.value[p], A.column[p]
            least = a * (lower[j] if a > 0 else upper[j])
            if not isinf(least):
                slack, terms = slack - least, terms + fabs(least)
            elif unbounded >= 0:
                return True
            else:
                unbounded = j
        if unbounded < 0:
            if slack < -BROKEN * (1 + terms):
                return False
            slack = max(slack, 0)
        for p in range(A.start[i], A.start[i + 1]):
            a, j = A.value[p], A.column[p]
            if unbounded >= 0 and j != unbounded:
                continue
            # In terms of x or of -x, whichever the row limits from above.
            least, most = (lower[j], upper[j]) if a > 0 else (-upper[j], -lower[j])
            most = self.improved(
                j, least, most, slack / fabs(a) + (0 if j == unbounded else least),
                (1 + terms) / fabs(a), terms / fabs(a),
            )
            if most < INFINITY:
                if a > 0:
                    upper[j] = most
                else:
                    lower[j] = -most
                self.wake(j)
        return True

    cdef inline double improved(
        self, Py_ssize_t j, double least, double most, double new, double size, double terms
    ) noexcept:
        """Return the upper bound to take in place of `most`, or infinity for none."""
        if self.is_integer[j]:
            new = floor(new + BROKEN * size)
        elif ROUNDING * terms > DOUBTFUL * (1 + fabs(new)) and new > least:
            return INFINITY
        elif most < INFINITY and most - new < LEAST_GAIN * min(most - least, 1 + fabs(most)):
            return INFINITY
        return new if new < most else INFINITY
