# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The scaled Newton matrix [P, (VA)'; VA, -I]: its pattern, its values and its right-hand sides.

V is block diagonal, and the identity on the equalities. Each block is made lower triangular with
its rows sorted by length, so that a cone's one dense row of A fills only one row of VA. A *slot* is
a row in that sorted order. The nodes are the variables, the slots, then the low-rank columns.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memset
from numpy cimport import_array

from cvxpy_nonsym.linalg.ldl._ldl cimport Ldl
from cvxpy_nonsym.linalg.access cimport doubles, empty
from cvxpy_nonsym.linalg.lanes cimport (
    LANES, add_run, dot_run, lanes, load, scatter, start_of, vectorised, vsqrt,
)
from cvxpy_nonsym.linalg.matrix cimport Matrix

import_array()


cdef class ScaledKkt:
    """segments lists (count, size) for each run of like blocks after the equalities."""

    cdef Py_ssize_t n, m, equalities
    cdef Py_ssize_t[:, ::1] segment  # first row, count, size, start in `triangle`
    cdef int[::1] source  # the row of A in each slot
    cdef double[::1] triangle, reciprocal  # V's blocks, packed by rows; one over its diagonal
    cdef double[::1] ordered, target, spare, coupled
    cdef const int[::1] place, position, diagonal_position
    cdef const double[::1] diagonal

    def __init__(self, Matrix A, Py_ssize_t equalities, segments):
        self.n, self.m, self.equalities = A.columns, A.rows, equalities
        self.segment = np.empty((len(segments), 4), np.intp)
        self.source = np.arange(A.rows, dtype=np.intc)
        cdef Py_ssize_t k, first, i, j, count, size, row = equalities, packed = 0, largest = 1
        for k, (count, size) in enumerate(segments):
            self.segment[k, 0], self.segment[k, 1] = row, count
            self.segment[k, 2], self.segment[k, 3] = size, packed
            if row + count * size > A.rows:
                raise ValueError("the blocks have more rows than A")
            for first in range(count):
                for i in range(row + 1, row + size):
                    j = i
                    while j > row and _length(A, self.source[j - 1]) > _length(A, i):
                        self.source[j] = self.source[j - 1]
                        j -= 1
                    self.source[j] = i
                row += size
            packed += count * size * (size + 1) // 2
            largest = max(largest, size)
        self.triangle, self.reciprocal = np.empty(packed), np.empty(A.rows)
        self.target, self.spare = np.zeros(A.rows), np.empty(largest * largest)

    def entry_count(self, Matrix A):
        """How many terms the entries of VA have in all."""
        cdef Py_ssize_t k, block, i, size, count = A.start[self.equalities]
        for k in range(self.segment.shape[0]):
            size = self.segment[k, 2]
            for block in range(self.segment[k, 1]):
                for i in range(size):
                    count += (size - i) * _length(
                        A, self.source[self.segment[k, 0] + block * size + i]
                    )
        return count

    def write_pattern(self, Matrix A, int[::1] rows, int[::1] columns):
        """The nodes of each term of VA, in the order in which `assemble` visits them."""
        cdef Py_ssize_t k, block, first, size, i, j, p, to = 0
        with nogil:
            for i in range(self.equalities):
                for p in range(A.start[i], A.start[i + 1]):
                    rows[to], columns[to] = self.n + i, A.column[p]
                    to += 1
            for k in range(self.segment.shape[0]):
                size = self.segment[k, 2]
                for block in range(self.segment[k, 1]):
                    first = self.segment[k, 0] + block * size
                    for j in range(first, first + size):
                        for p in range(A.start[self.source[j]], A.start[self.source[j] + 1]):
                            for i in range(j, first + size):
                                rows[to], columns[to] = self.n + i, A.column[p]
                                to += 1

    def attach(self, Ldl ldl, const int[::1] position, const int[::1] diagonal_position,
               const double[::1] diagonal):
        """Say where the factor's storage holds the terms of VA and the diagonal, and give that."""
        self.place, self.position = ldl.structure.place, position
        self.diagonal_position, self.diagonal = diagonal_position, diagonal
        self.ordered = np.empty(ldl.structure.size)
        self.coupled = np.empty(ldl.structure.size - self.n - self.m)

    def load(self, Py_ssize_t k, blocks):
        """Take segment k's blocks of V: any square factors of W, one after another by rows."""
        cdef Py_ssize_t i, first = self.segment[k, 0], count = self.segment[k, 1]
        cdef Py_ssize_t size = self.segment[k, 2], packed = self.segment[k, 3]
        cdef const double *factors = doubles(blocks, count * size * size)
        with nogil:
            if size == 1:
                for i in range(count):
                    self.triangle[packed + i] = factors[i]
                    self.reciprocal[first + i] = 1 / factors[i]
            elif size == 3:
                _triangularise_triples(factors, &self.source[first], first, count,
                                       &self.triangle[packed], &self.reciprocal[first])
            else:
                _triangularise(factors, &self.source[first], first, count, size,
                               &self.triangle[packed], &self.reciprocal[first], &self.spare[0])

    def assemble(self, Matrix A, Ldl ldl):
        """Set the factor's storage to VA, the diagonal and zeros."""
        cdef Py_ssize_t k, block, first, size, i, j, p, packed, to = 0
        cdef double[::1] value = ldl.value
        cdef const int[::1] position = self.position
        cdef double weight
        with nogil:
            memset(<double *> start_of(value), 0, value.shape[0] * sizeof(double))
            for i in range(self.diagonal.shape[0]):
                value[self.diagonal_position[i]] = self.diagonal[i]
            for to in range(A.start[self.equalities]):
                value[position[to]] = A.value[to]
            to = A.start[self.equalities]
            for k in range(self.segment.shape[0]):
                first, size, packed = self.segment[k, 0], self.segment[k, 2], self.segment[k, 3]
                for block in range(self.segment[k, 1]):
                    for j in range(size - 1):
                        for p in range(A.start[self.source[first + j]],
                                       A.start[self.source[first + j] + 1]):
                            for i in range(j, size):
                                weight = self.triangle[packed + i * (i + 1) // 2 + j]
                                value[position[to]] += weight * A.value[p]
                                to += 1
                    first += size
                    packed += size * (size + 1) // 2
                    weight, j = self.triangle[packed - 1], self.source[first - 1]
                    for p in range(A.start[j], A.start[j + 1]):
                        value[position[to]] += weight * A.value[p]
                        to += 1

    def solve(self, Ldl ldl, Matrix coupling, rhs, target):
        """[dx | dz | ds] with P dx + A'dz = f[:n], A dx + ds = f[n:] and dz + W ds = t.

        With w = V^-T t the unknowns are dx, y = V^-T dz and the low-rank multipliers p, and
        ds = V^-1 (w - y - coupling' p).
        """
        cdef Py_ssize_t i, n = self.n, m = self.m
        direction = empty(n + 2 * m)
        cdef const double *f = doubles(rhs, n + m)
        cdef const double *t = doubles(target, m)
        cdef double *out = doubles(direction, n + 2 * m)
        cdef double *coupled = <double *> start_of(self.coupled)
        cdef double *w = <double *> start_of(self.target)
        with nogil:
            for i in range(n + self.equalities):
                self.ordered[self.place[i]] = f[i]
            for i in range(self.segment.shape[0]):
                if self.segment[i, 2] == 1:
                    _scale_in(self, i, 1, f + n, t)
                elif self.segment[i, 2] == 3:
                    _scale_in(self, i, 3, f + n, t)
                else:
                    _scale_in(self, i, self.segment[i, 2], f + n, t)
            if coupled != NULL:
                self.coupled[:] = 0
                coupling.accumulate(1, w, NULL, coupled, NULL)
                for i in range(self.coupled.shape[0]):
                    self.ordered[self.place[n + m + i]] = coupled[i]

            ldl.solve_in_order(<double *> start_of(self.ordered))

            if coupled != NULL:
                for i in range(self.coupled.shape[0]):
                    coupled[i] = self.ordered[self.place[n + m + i]]
                coupling.accumulate(1, NULL, coupled, NULL, w)
            for i in range(n + self.equalities):
                out[i] = self.ordered[self.place[i]]
            for i in range(self.equalities):
                out[n + m + i] = 0
            for i in range(self.segment.shape[0]):
                if self.segment[i, 2] == 1:
                    _scale_out(self, i, 1, out + n, out + n + m)
                elif self.segment[i, 2] == 3:
                    _scale_out(self, i, 3, out + n, out + n + m)
                else:
                    _scale_out(self, i, self.segment[i, 2], out + n, out + n + m)
        return direction


def add_at(double[::1] values, const int[::1] positions, const double[::1] terms):
    """values[positions] += terms, where positions may repeat."""
    cdef Py_ssize_t p
    if positions.shape[0] != terms.shape[0]:
        raise ValueError("the terms do not match the positions")
    with nogil:
        for p in range(terms.shape[0]):
            values[positions[p]] += terms[p]


cdef inline Py_ssize_t _length(Matrix A, Py_ssize_t row) noexcept nogil:
    return A.start[row + 1] - A.start[row]


cdef inline void _scale_in(
    ScaledKkt kkt, Py_ssize_t k, Py_ssize_t size, const double *f, const double *t
) noexcept nogil:
    """w = V^-T t, and the slots' right-hand side V f - w. A constant size unrolls the loops."""
    cdef Py_ssize_t block, i, j, first = kkt.segment[k, 0]
    cdef const double *V = &kkt.triangle[kkt.segment[k, 3]]
    cdef double *w
    cdef const int *row
    cdef double remainder, scaled
    for block in range(kkt.segment[k, 1]):
        w, row = &kkt.target[first], &kkt.source[first]
        for i in range(size - 1, -1, -1):
            remainder, scaled = t[row[i]], 0
            for j in range(i + 1, size):
                remainder -= V[j * (j + 1) // 2 + i] * w[j]
            for j in range(i + 1):
                scaled += V[i * (i + 1) // 2 + j] * f[row[j]]
            w[i] = remainder * kkt.reciprocal[first + i]
            kkt.ordered[kkt.place[kkt.n + first + i]] = scaled - w[i]
        first += size
        V += size * (size + 1) // 2


cdef inline void _scale_out(
    ScaledKkt kkt, Py_ssize_t k, Py_ssize_t size, double *dz, double *ds
) noexcept nogil:
    """dz = V'y and ds = V^-1 (w - y)."""
    cdef Py_ssize_t block, i, j, first = kkt.segment[k, 0]
    cdef const double *V = &kkt.triangle[kkt.segment[k, 3]]
    cdef const double *solved = &kkt.ordered[0]
    cdef double *w
    cdef const int *row
    cdef const int *place
    cdef double remainder, dual
    for block in range(kkt.segment[k, 1]):
        w, row, place = &kkt.target[first], &kkt.source[first], &kkt.place[kkt.n + first]
        for i in range(size):
            remainder, dual = w[i] - solved[place[i]], 0
            for j in range(i):
                remainder -= V[i * (i + 1) // 2 + j] * w[j]
            for j in range(i, size):
                dual += V[j * (j + 1) // 2 + i] * solved[place[j]]
            w[i] = remainder * kkt.reciprocal[first + i]
            ds[row[i]], dz[row[i]] = w[i], dual
        first += size
        V += size * (size + 1) // 2


cdef vectorised _triangularise(
    const double *factor, const int *source, Py_ssize_t first, Py_ssize_t count, Py_ssize_t size,
    double *triangle, double *reciprocal, double *columns,
) noexcept nogil:
    """The L of each block's QL decomposition, by modified Gram-Schmidt; W is never formed."""
    cdef Py_ssize_t block, i, j
    cdef double length, overlap
    cdef double *last
    for block in range(count):
        for j in range(size):
            for i in range(size):
                columns[j * size + i] = factor[i * size + source[j] - first]
        for i in range(size - 1, -1, -1):
            last = columns + i * size
            length = sqrt(dot_run(last, last, size))
            triangle[i * (i + 1) // 2 + i], reciprocal[i] = length, 1 / length
            for j in range(i):
                overlap = dot_run(last, columns + j * size, size) * reciprocal[i]
                triangle[i * (i + 1) // 2 + j] = overlap
                add_run(columns + j * size, -overlap * reciprocal[i], last, size)
        factor, triangle = factor + size * size, triangle + size * (size + 1) // 2
        source, reciprocal, first = source + size, reciprocal + size, first + size


cdef vectorised _triangularise_triples(
    const double *factor, const int *source, Py_ssize_t first, Py_ssize_t count,
    double *triangle, double *reciprocal,
) noexcept nogil:
    """`_triangularise` for 3 x 3 blocks, one in each lane."""
    cdef double staged[3][3][LANES]
    cdef lanes column[3][3]
    cdef lanes length, inverse, overlap
    cdef Py_ssize_t at = 0, block, lane, i, j, k
    while at < count:
        for lane in range(LANES):
            block = min(at + lane, count - 1)
            for j in range(3):
                for k in range(3):
                    staged[j][k][lane] = factor[6 * block + 3 * k + source[3 * block + j] - first]
        for j in range(3):
            for k in range(3):
                column[j][k] = load(staged[j][k])
        for i in range(2, -1, -1):
            length = vsqrt(_inner(column[i], column[i]))
            inverse = 1 / length
            scatter(triangle + 6 * at + i * (i + 1) // 2 + i, 6, count - at, length)
            scatter(reciprocal + 3 * at + i, 3, count - at, inverse)
            for j in range(i):
                overlap = _inner(column[i], column[j]) * inverse
                scatter(triangle + 6 * at + i * (i + 1) // 2 + j, 6, count - at, overlap)
                for k in range(3):
                    column[j][k] -= overlap * inverse * column[i][k]
        at += LANES


cdef inline lanes _inner(const lanes *a, const lanes *b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
