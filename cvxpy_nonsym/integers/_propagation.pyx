# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The bounds that linear rows imply, each row taken alone (Achterberg, 2007, section 7.1)."""

import numpy as np

from libc.math cimport INFINITY, fabs, floor, isinf

from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.threads cimport checkpoint

from cvxpy_nonsym.linalg import rounding

cdef double ROUNDING = rounding.ROUNDING, NOISE = rounding.NOISE
# A row counts as broken only beyond this share of 1 + its terms, which no tolerance would excuse.
cdef double BROKEN = 1e-7
cdef double MOST_EXCUSED = 0.01  # of an integer's step, however large the terms
cdef double DOUBTFUL = 1e-10  # a continuous bound with more rounding than this is not taken
# Two rows can shrink a range for ever, so a gain must be this share of it, and sweeps are counted.
cdef double LEAST_GAIN = 0.05
cdef Py_ssize_t SWEEPS = 10
cdef Py_ssize_t BETWEEN_CHECKPOINTS = 256  # columns


cdef class Inequalities:
    """Ax <= b, where A stores no zeros. A row is read again only once its `room` is used up."""

    def __init__(self, Matrix A, b, is_integer):
        self.A, self.by_column, self.limit = A, A.transposed(), b
        self.is_integer, self.room = is_integer.view(np.uint8), np.empty(A.rows)
        self.is_waiting, self.queue = np.zeros(A.rows, np.uint8), np.empty(A.rows, np.intc)

    def tighten(self, double[::1] lower, double[::1] upper, const Py_ssize_t[::1] changed):
        """Follow up the new bounds of these columns, in place. Return False if a row is broken."""
        cdef Py_ssize_t k, p
        self.begin(lower, upper)
        for k in range(changed.shape[0]):
            for p in range(self.by_column.start[changed[k]], self.by_column.start[changed[k] + 1]):
                self.wake(self.by_column.column[p])
        return self.settle(SWEEPS * self.A.entries)

    def round(self, double[::1] lower, double[::1] upper, const Py_ssize_t[::1] columns,
              const double[::1] values):
        """Fix these columns in turn, each as near its value as the earlier ones still allow."""
        cdef Py_ssize_t k, j
        self.begin(lower, upper)
        for k in range(columns.shape[0]):
            if k % BETWEEN_CHECKPOINTS == 0:
                checkpoint()
            j = columns[k]
            if lower[j] < upper[j]:
                self.fix(j, min(max(values[k], lower[j]), upper[j]))
                if not self.settle(SWEEPS * self.A.entries):
                    return False
        return True

    cdef void begin(self, double[::1] lower, double[::1] upper) noexcept:
        self.lower, self.upper = &lower[0], &upper[0]
        self.room[:] = -INFINITY

    cdef void fix(self, Py_ssize_t j, double value) noexcept:
        if value > self.lower[j]:
            self.set_bound(j, value, False)
        if value < self.upper[j]:
            self.set_bound(j, value, True)

    cdef void set_bound(self, Py_ssize_t j, double bound, bint is_upper) noexcept:
        cdef double *bounds = self.upper if is_upper else self.lower
        cdef double change = bound - bounds[j], rise
        cdef Py_ssize_t p
        cdef int i
        bounds[j] = bound
        for p in range(self.by_column.start[j], self.by_column.start[j + 1]):
            i, rise = self.by_column.column[p], self.by_column.value[p] * change
            if rise > 0:
                self.set_room(i, -INFINITY if isinf(rise) else self.room[i] - rise)
                if self.room[i] < 0:
                    self.wake(i)

    cdef void set_room(self, Py_ssize_t i, double room) noexcept:
        self.room[i] = room

    cdef void wake(self, int i) noexcept:
        if not self.is_waiting[i]:
            self.is_waiting[i], self.queue[(self.first + self.waiting) % self.A.rows] = True, i
            self.waiting += 1

    cdef bint settle(self, Py_ssize_t budget) noexcept:
        """Visit the waiting rows, as far as a budget of entries allows."""
        cdef Py_ssize_t i, length
        cdef bint holds = True
        while self.waiting:
            i = self.queue[self.first]
            self.first, self.waiting = (self.first + 1) % self.A.rows, self.waiting - 1
            length = self.A.start[i + 1] - self.A.start[i]
            if holds and length <= budget:
                holds, budget = self.visit(i), budget - length
            self.is_waiting[i] = False
        return holds

    cdef bint visit(self, Py_ssize_t i) noexcept:
        """No term can exceed its least value by more than the row's slack at the least values."""
        cdef Matrix A = self.A
        cdef double *lower = self.lower
        cdef double *upper = self.upper
        cdef double slack = self.limit[i], terms = fabs(slack), room = INFINITY
        cdef double a, least, most, implied, new
        cdef Py_ssize_t p, j, unbounded = -1
        for p in range(A.start[i], A.start[i + 1]):
            a, j = A.value[p], A.column[p]
            least = a * (lower[j] if a > 0 else upper[j])
            if not isinf(least):
                slack, terms = slack - least, terms + fabs(least)
            elif unbounded >= 0:
                self.set_room(i, INFINITY)
                return True
            else:
                unbounded = j
        if unbounded < 0:
            if slack < -BROKEN * (1 + terms):
                return False
            room = slack = max(slack, 0)
        for p in range(A.start[i], A.start[i + 1]):
            a, j = A.value[p], A.column[p]
            if unbounded >= 0 and j != unbounded:
                continue
            # In terms of x or of -x, whichever the row limits from above.
            least, most = (lower[j], upper[j]) if a > 0 else (-upper[j], -lower[j])
            implied = slack / fabs(a) + (0 if j == unbounded else least)
            new = _improved(self.is_integer[j], least, most, implied, terms, fabs(a))
            if new < most:
                self.set_bound(j, new if a > 0 else -new, a > 0)
                most = new
            if not self.is_integer[j]:
                most -= _least_gain(least, most)
            room = min(room, fabs(a) * (implied - most))
        self.set_room(i, room)
        return True


cdef inline double _improved(
    bint is_integer, double least, double most, double implied, double terms, double a
) noexcept:
    """Return the upper bound that a row with these terms, and the entry a, gives a variable."""
    if is_integer:
        return floor(implied + (BROKEN + min(BROKEN * terms, MOST_EXCUSED * a + NOISE * terms)) / a)
    if ROUNDING * terms / a > DOUBTFUL * (1 + fabs(implied)) and implied > least:
        return most
    if implied - least <= ROUNDING * terms / a:  # so that a switch is seen to fix it
        return least
    return most if most - implied < _least_gain(least, most) else implied


cdef inline double _least_gain(double least, double most) noexcept:
    return 0 if isinf(most) else LEAST_GAIN * min(most - least, 1 + fabs(most))
