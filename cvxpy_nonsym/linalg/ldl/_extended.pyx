# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""LDL' in twice the working precision, for the matrices on which a fixed order of pivots fails.

Where tiny pivots meet on both sides, as in a square system of equations, the factor grows by the
square of their inverse. Pivoting would mend that too, but its fill cannot be foreseen. A number
here is the sum of two doubles (Dekker, 1971), and L is built a row at a time (Davis, 2006).
"""

import numpy as np

from libc.math cimport fma
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, reserve, reserve_zeros
from cvxpy_nonsym.linalg.lanes cimport vectorised
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.threads cimport checkpoint

import_array()

cdef enum:
    ROWS_BETWEEN_CHECKS = 64

cdef struct Wide:
    double high, low


cdef inline Wide _normalised(double high, double low) noexcept nogil:
    cdef double total = high + low
    return Wide(total, low - (total - high))


cdef inline Wide _less_product(Wide c, Wide a, Wide b) noexcept nogil:
    """c - ab."""
    cdef double product = a.high * b.high, high = c.high - product, taken = c.high - high
    cdef double error = fma(a.high, b.high, -product) + a.high * b.low + a.low * b.high
    return _normalised(high, (c.high - (high + taken)) + (taken - product) + c.low - error)


cdef inline Wide _quotient(Wide a, Wide b) noexcept nogil:
    cdef double first = a.high / b.high
    return _normalised(first, _less_product(a, Wide(first, 0), b).high / b.high)


cdef class ExtendedLdl:
    """Factors the matrix that an `Ldl` stores, whose terms are at (`rows`, `columns`)."""

    cdef Matrix lower  # in the order of elimination; each value is a position in the `Ldl`'s
    cdef Py_ssize_t size, stored
    cdef Py_ssize_t *start  # of each column of L
    cdef Py_ssize_t *end
    cdef int *row
    cdef int *parent
    cdef int *mark
    cdef int *pattern
    cdef double *sign
    cdef Wide *value
    cdef Wide *pivot
    cdef Wide *work
    cdef list storage

    def __init__(self, structure, rows, columns, signs):
        cdef Py_ssize_t k, place, n = structure.size
        positions, first = np.unique(structure.positions(rows, columns), return_index=True)
        i, j = np.sort(structure.place_of[np.array([rows[first], columns[first]])], axis=0)
        order = np.argsort(j, kind="stable")
        starts = np.searchsorted(j[order], np.arange(n + 1))
        self.lower, self.size = Matrix(starts, i[order], positions[order], n), n
        self.storage = [np.sign(signs)[np.argsort(structure.place_of)]]
        self.stored = structure.entries
        self.sign = doubles(self.storage[0], n)
        self.start = <Py_ssize_t *> reserve_zeros(self.storage, 2 * n + 2, sizeof(Py_ssize_t))
        self.parent = <int *> reserve(self.storage, 3 * n + 1, sizeof(int))
        self.end, self.mark, self.pattern = self.start + n + 1, self.parent + n, self.parent + 2 * n
        for k in range(n):
            self.parent[k] = -1
            for place in range(self.reach(k), n):
                self.start[self.pattern[place] + 1] += 1
        for k in range(n):
            self.start[k + 1] += self.start[k]
        self.row = <int *> reserve(self.storage, self.start[n] + 1, sizeof(int))
        self.value = <Wide *> reserve_zeros(self.storage, self.start[n] + 2 * n + 1, sizeof(Wide))
        self.pivot, self.work = self.value + self.start[n], self.value + self.start[n] + n

    cdef Py_ssize_t reach(self, int k) noexcept nogil:
        """Write the columns of L's row k at the end of `pattern`, and return where they begin.

        They are the paths up the elimination tree from the row's own entries, children first.
        """
        cdef Py_ssize_t p, length, top = self.size
        cdef int j
        self.mark[k] = k
        for p in range(self.lower.start[k], self.lower.start[k + 1]):
            j, length = self.lower.column[p], 0
            while self.mark[j] != k:
                if self.parent[j] < 0:
                    self.parent[j] = k
                self.pattern[length], self.mark[j] = j, k
                j, length = self.parent[j], length + 1
            while length:
                top, length = top - 1, length - 1
                self.pattern[top] = self.pattern[length]
        return top

    def factor(self, values, double smallest_pivot):
        """A pivot of the wrong sign, or below the smallest, becomes the smallest."""
        cdef const double *stored = doubles(values, len(values))
        cdef int k
        if len(values) < self.stored:
            raise ValueError("the values do not match the structure")
        with nogil:
            for k in range(self.size):
                self.work[k] = Wide(0, 0)
                _factor_row(self, k, stored, smallest_pivot)
                if k % ROWS_BETWEEN_CHECKS == ROWS_BETWEEN_CHECKS - 1:
                    checkpoint()

    def solve_in_order(self, vector):
        """Overwrite the right-hand side, which is in the order of elimination."""
        cdef double *x = doubles(vector, self.size)
        with nogil:
            _substitute(self, x)


cdef vectorised _factor_row(
    ExtendedLdl f, int k, const double *stored, double smallest_pivot
) noexcept nogil:
    cdef Py_ssize_t p, place
    cdef Wide entry, pivot
    cdef int j
    for p in range(f.lower.start[k], f.lower.start[k + 1]):
        f.work[f.lower.column[p]] = Wide(stored[<Py_ssize_t> f.lower.value[p]], 0)
    pivot, f.work[k], f.end[k] = f.work[k], Wide(0, 0), f.start[k]
    for place in range(f.reach(k), f.size):
        j = f.pattern[place]
        entry, f.work[j] = f.work[j], Wide(0, 0)
        for p in range(f.start[j], f.end[j]):
            f.work[f.row[p]] = _less_product(f.work[f.row[p]], f.value[p], entry)
        p, f.end[j] = f.end[j], f.end[j] + 1
        f.row[p], f.value[p] = k, _quotient(entry, f.pivot[j])
        pivot = _less_product(pivot, f.value[p], entry)
    cdef bint is_sound = pivot.high * f.sign[k] >= smallest_pivot
    f.pivot[k] = pivot if is_sound else Wide(f.sign[k] * smallest_pivot, 0)


cdef vectorised _substitute(ExtendedLdl f, double *x) noexcept nogil:
    cdef Py_ssize_t j, p
    cdef Wide total
    for j in range(f.size):
        f.work[j] = Wide(x[j], 0)
    for j in range(f.size):
        for p in range(f.start[j], f.start[j + 1]):
            f.work[f.row[p]] = _less_product(f.work[f.row[p]], f.value[p], f.work[j])
    for j in range(f.size - 1, -1, -1):
        total = _quotient(f.work[j], f.pivot[j])
        for p in range(f.start[j], f.start[j + 1]):
            total = _less_product(total, f.value[p], f.work[f.row[p]])
        f.work[j], x[j] = total, total.high
