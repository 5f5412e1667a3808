# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The terms of the sparse Newton matrix other than VA: its diagonal, P, couplings and extras.

A *coupling* is one vector of a `LowRank` block. It has a node of its own, after A's rows.
"""

from numpy cimport NPY_BOOL, NPY_DOUBLE, NPY_INT, NPY_INTP, import_array

from cvxpy_nonsym.kkt.weights import LowRank
from cvxpy_nonsym.linalg.access cimport address, converted, doubles, empty, zeros
from cvxpy_nonsym.linalg.ldl._ldl cimport Ldl
from cvxpy_nonsym.linalg.matrix cimport Matrix, Span

import_array()

# A longer sum is regularised in proportion, since its pivot and that pivot's rounding grow so.
cdef double SHORT_SUM = 100
cdef Matrix NO_COUPLING = Matrix.zeros(0, 0)


cdef class OtherTerms:
    """`count` terms among `size` nodes, in the order of the title. `diagonal` starts as signs."""

    cdef readonly Py_ssize_t size, count
    cdef readonly object diagonal
    cdef readonly Matrix coupling  # a row for each, over A's rows
    cdef Py_ssize_t n, m, equalities, extras
    cdef Ldl ldl
    cdef object positions
    cdef object lengths  # of the sums in the variables' and the equalities' pivots

    def __init__(self, Matrix P, Matrix A, Py_ssize_t equalities, weights, Py_ssize_t extras):
        cdef Py_ssize_t i, p, n = P.rows, m = A.rows, couplings = 0, entries = 0
        for weight in weights:
            if type(weight) is LowRank:
                couplings += 2 * (len(weight.starts) - 1)
                entries += 2 * len(weight.diagonal)
        self.n, self.m, self.equalities, self.extras = n, m, equalities, extras
        self.size = n + m + couplings
        self.count, self.diagonal = self.size + entries + extras, empty(self.size)
        cdef double *sign = <double *> address(self.diagonal)
        for i in range(n + m):
            sign[i] = 1 if i < n else -1
        for i in range(n):
            for p in range(P.start[i], P.start[i + 1]):
                self.count += P.column[p] >= i
        self.lengths = _lengths(A, equalities)
        self.coupling = NO_COUPLING
        if couplings:
            self.coupling = self.coupling_pattern(weights, couplings, entries, sign + n + m)

    cdef Matrix coupling_pattern(self, weights, Py_ssize_t count, Py_ssize_t entries, double *sign):
        """For each weight, all its growing vectors and then all its shrinking ones."""
        indptr, indices = zeros(count + 1, NPY_INTP), empty(entries, NPY_INT)
        cdef Py_ssize_t *end = <Py_ssize_t *> address(indptr)
        cdef int *column = <int *> address(indices)
        cdef Py_ssize_t k, i, to = 0, first = self.equalities
        cdef const Py_ssize_t *start
        cdef double own_sign
        for weight in weights:
            if type(weight) is LowRank:
                starts = converted(weight.starts, NPY_INTP)
                start = <Py_ssize_t *> address(starts)
                for own_sign in (1.0, -1.0):
                    for k in range(len(starts) - 1):
                        for i in range(first + start[k], first + start[k + 1]):
                            column[to], to = i, to + 1
                        sign[0], end[1] = own_sign, to
                        sign, end = sign + 1, end + 1
            first += weight.rows
        return Matrix(indptr, indices, zeros(entries), self.m)

    def write_pattern(self, Matrix P, extra, int[::1] rows, int[::1] columns):
        """Returns which nodes have no diagonal entry but their regularisation."""
        cdef Py_ssize_t i, p, to = self.size, n = self.n
        waits = zeros(self.size, NPY_BOOL)
        cdef char *waiting = <char *> address(waits)
        if not rows.shape[0] == columns.shape[0] == self.count:
            raise ValueError("the pattern has no room for the terms")
        for i in range(self.size):
            rows[i], columns[i], waiting[i] = i, i, i < n + self.equalities
        for i in range(n):
            for p in range(P.start[i], P.start[i + 1]):
                if P.column[p] >= i:
                    rows[to], columns[to], to = i, P.column[p], to + 1
        for i in range(self.coupling.rows):
            for p in range(self.coupling.start[i], self.coupling.start[i + 1]):
                rows[to], columns[to], to = n + self.m + i, n + self.coupling.column[p], to + 1
        if self.extras:
            rows.base[to:], columns.base[to:] = extra
        for p in range(self.size, self.count):
            if rows[p] == columns[p]:
                waiting[rows[p]] = False
        return waits

    def attach(self, Ldl ldl, positions):
        """Say where the factor's storage holds the terms."""
        self.ldl, self.positions = ldl, converted(positions, NPY_INT)

    def regularise(self, double variables, double equalities):
        cdef double *diagonal = <double *> address(self.diagonal)
        cdef const int *length = <int *> address(self.lengths)
        cdef Py_ssize_t i
        for i in range(self.n + self.equalities):
            diagonal[i] = (variables if i < self.n else -equalities) * max(1, length[i] / SHORT_SUM)

    def add(self, Matrix P, weights, extra):
        """All but the diagonal, which `ScaledKkt` writes with VA."""
        cdef const int *position = <int *> address(self.positions) + self.size
        cdef double *value = self.ldl.value
        cdef double *coupled = <double *> self.coupling.value
        cdef const double *term
        cdef Py_ssize_t i, p, count
        if P.entries:
            for i in range(self.n):
                for p in range(P.start[i], P.start[i + 1]):
                    if P.column[p] >= i:
                        value[position[0]] += P.value[p]
                        position += 1
        for weight in weights:
            if type(weight) is LowRank:
                for vectors in weight.grow, weight.shrink:
                    vectors, count = converted(vectors, NPY_DOUBLE), len(weight.diagonal)
                    term = doubles(vectors, count)
                    for p in range(count):
                        coupled[p] = value[position[p]] = -term[p]
                    coupled, position = coupled + count, position + count
        if self.extras:
            term = doubles(extra, self.extras)
            with nogil:
                for p in range(self.extras):
                    value[position[p]] += term[p]


cdef _lengths(Matrix A, Py_ssize_t equalities):
    """Return the number of entries in each column, and then in each equality."""
    lengths, changes = zeros(A.columns + equalities, NPY_INT), zeros(A.columns + 1, NPY_INT)
    cdef int *length = <int *> address(lengths)
    cdef int *change = <int *> address(changes)  # of the number of dense runs that cover a column
    cdef Py_ssize_t i, p, runs = 0
    cdef Span run
    for i in range(A.rows):
        run = A.dense_run(i)
        if run.first < run.end:
            change[A.column[run.first]] += 1
            change[A.column[run.end - 1] + 1] -= 1
        for p in range(A.start[i], run.first):
            length[A.column[p]] += 1
        for p in range(run.end, A.start[i + 1]):
            length[A.column[p]] += 1
    for i in range(A.columns):
        runs += change[i]
        length[i] += runs
    for i in range(equalities):
        length[A.columns + i] = A.start[i + 1] - A.start[i]
    return lengths
