# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Trials of binaries' values, each taken back in time proportional to what it changed."""

import numpy as np

from libc.math cimport NAN, isnan

from cvxpy_nonsym.integers._propagation cimport Inequalities
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.threads cimport checkpoint

# The entries that all trials may read together, which takes about a tenth of a second, and those
# that each may read whatever their number.
cdef Py_ssize_t ALL_WORK = 20_000_000, LEAST_WORK = 100
cdef Py_ssize_t BETWEEN_CHECKPOINTS = 256  # trials


cdef class _Trail:
    """The values that some entries of a vector had before a trial."""

    cdef double[::1] values, old  # NaN in `old` marks an entry that has not changed
    cdef Py_ssize_t[::1] changed
    cdef Py_ssize_t count

    def __init__(self, values):
        self.values, self.old = values, np.full(len(values), np.nan)
        self.changed = np.empty(len(values), np.intp)

    cdef inline void note(self, Py_ssize_t k) noexcept:
        if isnan(self.old[k]):
            self.old[k], self.changed[self.count] = self.values[k], k
            self.count += 1

    cdef void end(self, bint is_undone) noexcept:
        cdef Py_ssize_t k
        while self.count:
            self.count -= 1
            k = self.changed[self.count]
            if is_undone:
                self.values[k] = self.old[k]
            self.old[k] = NAN


cdef class Prober(Inequalities):
    """It tightens its `box` in place. A trial that fixes a variable to `value` is its `switch`.

    Of several such trials, the one that fixes the fewest others counts: the rest mostly act
    through that one.
    """

    cdef readonly object box, switch, value
    cdef _Trail lowers, uppers, rooms
    cdef Py_ssize_t[::1] switches, reach
    cdef double[::1] values
    cdef Py_ssize_t[::1] columns  # those that a binary at 0 has changed,
    cdef double[::1] bounds  # and their new bounds

    def __init__(self, Matrix A, b, is_integer, box):
        super().__init__(A, b, is_integer)
        n, self.box = A.columns, box
        self.switches = self.switch = np.full(n, -1, np.intp)
        self.values = self.value = np.zeros(n)
        self.reach = np.full(n, 2 * n + 1, np.intp)
        self.columns, self.bounds = np.empty(2 * n, np.intp), np.empty(2 * n)
        self.lowers, self.uppers = _Trail(box.lower), _Trail(box.upper)
        self.rooms = _Trail(self.room)
        self.begin(box.lower, box.upper)

    def try_each(self, const Py_ssize_t[::1] binaries):
        """Keep what holds at both values of each. Return False if one can take neither.

        The trial of binary j at the value v has the number 2j + v.
        """
        cdef Py_ssize_t k, j, budget = LEAST_WORK + ALL_WORK // (2 * binaries.shape[0] + 1)
        for k in range(self.A.rows):
            self.wake(k)
        if not self.keep(self.A.entries + budget):
            return False
        for k in range(binaries.shape[0]):
            if k % BETWEEN_CHECKPOINTS == 0:
                checkpoint()
            j = binaries[k]
            if self.lower[j] < self.upper[j]:
                self.impose_either(j, budget)
                if not self.keep(budget):
                    return False
        return True

    def try_together(self, Matrix sets, Py_ssize_t first):
        """Try each row's binaries at once, for the variables that have no switch yet.

        Column 2j + v stands for binary j at the value v. The trials' numbers begin with `first`.
        """
        cdef Py_ssize_t k, p, j, budget = LEAST_WORK + ALL_WORK // (sets.rows + 1)
        np.asarray(self.reach)[self.switch >= 0] = 0
        for k in range(sets.rows):
            if k % BETWEEN_CHECKPOINTS == 0:
                checkpoint()
            for p in range(sets.start[k], sets.start[k + 1]):
                j = sets.column[p] // 2
                if self.lower[j] < self.upper[j]:
                    self.fix(j, sets.column[p] % 2)
            if self.settle(budget):
                self.note_switch(first + k)
            self.end(True)

    cdef void impose_either(self, Py_ssize_t j, Py_ssize_t budget) noexcept:
        """Set the bounds that hold at 0 and at 1, or at the one of them that breaks no row."""
        cdef Py_ssize_t c, k, count, lowers
        if not self.holds_at(j, 0, budget):
            self.fix(j, 1)
            return
        lowers, count = self.lowers.count, self.lowers.count + self.uppers.count
        for c in range(count):
            k = self.columns[c] = self.changed(c)
            self.bounds[c] = self.lower[k] if c < lowers else self.upper[k]
        self.end(True)
        if self.holds_at(j, 1, budget):
            for c in range(count):
                k = self.columns[c]
                if c < lowers:
                    self.bounds[c] = min(self.bounds[c], self.lower[k])
                else:
                    self.bounds[c] = max(self.bounds[c], self.upper[k])
            self.end(True)
        for c in range(count):
            k = self.columns[c]
            if self.bounds[c] != (self.lower[k] if c < lowers else self.upper[k]):
                self.set_bound(k, self.bounds[c], c >= lowers)

    cdef bint holds_at(self, Py_ssize_t j, int value, Py_ssize_t budget) noexcept:
        """Begin a trial, and take it back at once if it breaks a row."""
        self.fix(j, value)
        if not self.settle(budget):
            self.end(True)
            return False
        self.note_switch(2 * j + value)
        return True

    cdef bint keep(self, Py_ssize_t budget) noexcept:
        cdef bint holds = self.settle(budget)
        self.end(False)
        return holds

    cdef void end(self, bint is_undone) noexcept:
        self.lowers.end(is_undone)
        self.uppers.end(is_undone)
        self.rooms.end(is_undone)

    cdef void note_switch(self, Py_ssize_t trial) noexcept:
        cdef Py_ssize_t c, j, fixed = 0, changes = self.lowers.count + self.uppers.count
        for c in range(changes):
            j = self.changed(c)
            fixed += self.lower[j] == self.upper[j]
        for c in range(changes):
            j = self.changed(c)
            if self.lower[j] == self.upper[j] and fixed < self.reach[j] and not self.is_integer[j]:
                self.switches[j], self.values[j], self.reach[j] = trial, self.lower[j], fixed

    cdef inline Py_ssize_t changed(self, Py_ssize_t c) noexcept:
        if c < self.lowers.count:
            return self.lowers.changed[c]
        return self.uppers.changed[c - self.lowers.count]

    cdef void set_bound(self, Py_ssize_t j, double bound, bint is_upper) noexcept:
        (self.uppers if is_upper else self.lowers).note(j)
        Inequalities.set_bound(self, j, bound, is_upper)

    cdef void set_room(self, Py_ssize_t i, double room) noexcept:
        self.rooms.note(i)
        self.room[i] = room
