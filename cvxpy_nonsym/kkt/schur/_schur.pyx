# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Congruences X -> F X F' of packed symmetric matrices, and the Gram matrices of their images."""

import numpy as np

from libc.math cimport M_SQRT1_2
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyr2k, dsyrk

from cvxpy_nonsym.linalg.lanes cimport add_run, start_of, vectorised
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.symmetric cimport multiply, pack, packed_size, transform, unpack

# Rough costs in nanoseconds. Only their ratios matter, and only for speed.
cdef double BLAS_CALL = 200, BLAS_PRODUCT = 0.05, STREAM = 0.15, GATHER = 1


def apply_congruence(const double[:, :, ::1] factors, double[:, :] vectors, bint adjoint):
    """In each vector, replace each block's packed X with F X F', or F'X F if `adjoint`."""
    cdef int side = factors.shape[1]
    cdef Py_ssize_t j, k, i, rows = packed_size(side)
    if vectors.shape[1] != factors.shape[0] * rows or vectors.strides[1] != sizeof(double):
        raise ValueError("the vectors do not match the blocks")
    cdef double[:, ::1] work = np.empty((2, <Py_ssize_t> side * side))
    cdef double *packed
    with nogil:
        for j in range(vectors.shape[0]):
            for k in range(factors.shape[0]):
                packed, i = &vectors[j, k * rows], 0
                while i < rows and packed[i] == 0:
                    i += 1
                if i < rows:
                    unpack(packed, side, &work[0, 0])
                    transform(&factors[k, 0, 0], adjoint, side, &work[0, 0], &work[1, 0])
                    pack(&work[0, 0], side, packed)


cdef class Gram:
    """The products <F A_i F', F A_j F'> = <A_i, T A_j T>, with T = F'F, within each block.

    Block k has the rows starts[k]..starts[k + 1] of `data`, each a packed A_i, longest first. Its
    first dense[k] are transformed outright. Each other A_j meets the shorter ones by the cheaper
    of two formulas, after Fujisawa, Kojima and Nakata (1997): entry by entry, or through T A_j T,
    which has low rank when a few rows and columns cover A_j's entries.
    """

    cdef Matrix data
    cdef int side
    cdef const Py_ssize_t[::1] starts, dense
    cdef readonly Py_ssize_t size
    # A_j is the sum of weight (e_hub e_spoke' + e_spoke e_hub'); `cover` counts its hubs.
    cdef int[::1] hub, spoke, cover, slot
    cdef double[::1] weight
    cdef double[:, ::1] squares, images, products

    def __init__(self, Matrix data, int side, const Py_ssize_t[::1] starts,
                 const Py_ssize_t[::1] dense):
        self.data, self.side, self.starts, self.dense = data, side, starts, dense
        counts, most = np.diff(starts), np.max(dense)
        self.size = (counts * (counts + 1) // 2).sum()
        self.squares = np.empty((4, <Py_ssize_t> side * side))
        self.images, self.products = np.empty((most, packed_size(side))), np.empty((most, most))
        later, earlier = (ends.astype(np.intc)[data.indices] for ends in np.tril_indices(side))
        self.hub, self.spoke = later, earlier
        self.weight = data.data * np.where(later == earlier, 0.5, M_SQRT1_2)
        self.cover, self.slot = np.zeros(data.rows, np.intc), np.zeros(side, np.intc)
        with nogil:
            self.choose_hubs()

    cdef void choose_hubs(self) noexcept nogil:
        """Give each entry to whichever of its row and column has more entries."""
        cdef Py_ssize_t j, p
        cdef int *degree = &self.slot[0]
        for j in range(self.data.rows):
            for p in range(self.data.start[j], self.data.start[j + 1]):
                degree[self.hub[p]] += 1
                degree[self.spoke[p]] += 1
            for p in range(self.data.start[j], self.data.start[j + 1]):
                if degree[self.spoke[p]] > degree[self.hub[p]]:
                    self.hub[p], self.spoke[p] = self.spoke[p], self.hub[p]
            for p in range(self.data.start[j], self.data.start[j + 1]):
                self.cover[j] += degree[self.hub[p]] > 0
                degree[self.hub[p]] = 0
            for p in range(self.data.start[j], self.data.start[j + 1]):
                degree[self.spoke[p]] = 0

    def values(self, const double[:, :, ::1] factors):
        """Each block's upper triangle, by rows."""
        if factors.shape[0] != self.dense.shape[0] or factors.shape[1] != self.side:
            raise ValueError("the factors do not match the blocks")
        values = np.empty(self.size)
        cdef double[::1] view = values
        cdef double *out = <double *> start_of(view)
        cdef Py_ssize_t k, j, sparse, stop
        with nogil:
            for k in range(factors.shape[0]):
                sparse, stop = self.starts[k] + self.dense[k], self.starts[k + 1]
                if self.dense[k]:
                    out = self.dense_rows(&factors[k, 0, 0], self.starts[k], sparse, stop, out)
                multiply("N", &factors[k, 0, 0], "T", &factors[k, 0, 0], self.side,
                         &self.squares[0, 0])
                for j in range(sparse, stop):
                    if self.entries_are_cheaper(j, stop):
                        self.row_by_entries(j, stop, out)
                    else:
                        _product_by_cover(self, j)
                        self.gather(j, stop, out)
                    out += stop - j
        return values

    cdef double *dense_rows(
        self, const double *factor, Py_ssize_t first, Py_ssize_t sparse, Py_ssize_t stop,
        double *out,
    ) noexcept nogil:
        cdef int count = sparse - first, rows = self.images.shape[1]
        cdef int stride = self.products.shape[1]
        cdef double one = 1, zero = 0
        cdef double *square = &self.squares[1, 0]
        cdef double *spare = &self.squares[2, 0]
        cdef double *image
        cdef Py_ssize_t j, p
        for j in range(count):
            image = &self.images[j, 0]
            memset(image, 0, rows * sizeof(double))
            for p in range(self.data.start[first + j], self.data.start[first + j + 1]):
                image[self.data.column[p]] = self.data.value[p]
            unpack(image, self.side, square)
            transform(factor, False, self.side, square, spare)
            pack(square, self.side, image)
        dsyrk("L", "T", &count, &rows, &one, &self.images[0, 0], &rows, &zero,
              &self.products[0, 0], &stride)
        for j in range(count):
            memcpy(out, &self.products[j, j], (count - j) * sizeof(double))
            out += count - j
            if sparse < stop:
                unpack(&self.images[j, 0], self.side, square)
                transform(factor, True, self.side, square, spare)
                self.gather(sparse, stop, out)
                out += stop - sparse
        return out

    cdef bint entries_are_cheaper(self, Py_ssize_t j, Py_ssize_t stop) noexcept nogil:
        cdef double own = self.data.start[j + 1] - self.data.start[j], side = self.side
        cdef double remaining = self.data.start[stop] - self.data.start[j]
        return (2 * own - 1) * remaining * GATHER < BLAS_CALL + side * (
            STREAM * (own + side) + BLAS_PRODUCT * side * self.cover[j]
        )

    cdef void row_by_entries(self, Py_ssize_t j, Py_ssize_t stop, double *out) noexcept nogil:
        cdef Py_ssize_t i, p, q
        cdef const double *a
        cdef const double *b
        cdef double total, weight
        memset(out, 0, (stop - j) * sizeof(double))
        for p in range(self.data.start[j], self.data.start[j + 1]):
            a = &self.squares[0, <Py_ssize_t> self.hub[p] * self.side]
            b = &self.squares[0, <Py_ssize_t> self.spoke[p] * self.side]
            weight = 2 * self.weight[p]
            for i in range(j, stop):
                total = 0
                for q in range(self.data.start[i], self.data.start[i + 1]):
                    total += self.weight[q] * (
                        a[self.hub[q]] * b[self.spoke[q]] + b[self.hub[q]] * a[self.spoke[q]]
                    )
                out[i - j] += weight * total

    cdef void gather(self, Py_ssize_t first, Py_ssize_t stop, double *out) noexcept nogil:
        """<A_i, Y> for these i, from the upper triangle of Y = squares[1]."""
        cdef Py_ssize_t i, q, side = self.side
        cdef const double *Y = &self.squares[1, 0]
        cdef double total
        for i in range(first, stop):
            total = 0
            for q in range(self.data.start[i], self.data.start[i + 1]):
                total += self.weight[q] * Y[
                    max(self.hub[q], self.spoke[q]) * side + min(self.hub[q], self.spoke[q])
                ]
            out[i - first] = 2 * total


cdef vectorised _product_by_cover(Gram g, Py_ssize_t j) noexcept nogil:
    """squares[1] = T A_j T = UV' + VU': U holds T's columns at the hubs, V sums their spokes'."""
    cdef Py_ssize_t p, side = g.side
    cdef const double *T = &g.squares[0, 0]
    cdef double *U = &g.squares[2, 0]
    cdef double *V = &g.squares[3, 0]
    cdef double one = 1, zero = 0
    cdef int rank = 0
    for p in range(g.data.start[j], g.data.start[j + 1]):
        if not g.slot[g.hub[p]]:
            memcpy(U + rank * side, T + g.hub[p] * side, side * sizeof(double))
            memset(V + rank * side, 0, side * sizeof(double))
            rank += 1
            g.slot[g.hub[p]] = rank
        add_run(V + (g.slot[g.hub[p]] - 1) * side, g.weight[p], T + g.spoke[p] * side, side)
    for p in range(g.data.start[j], g.data.start[j + 1]):
        g.slot[g.hub[p]] = 0
    dsyr2k("U", "N", &g.side, &rank, &one, U, &g.side, V, &g.side, &zero, &g.squares[1, 0], &g.side)


def add_outer_product(double[::1] triangle, double weight, const double[::1] v):
    """Add weight vv' to an upper triangle stored by rows."""
    cdef Py_ssize_t j, at = 0, size = v.shape[0]
    if triangle.shape[0] != packed_size(size):
        raise ValueError("the vector does not match the triangle")
    with nogil:
        for j in range(size):
            add_run(&triangle[at], weight * v[j], &v[j], size - j)
            at += size - j
