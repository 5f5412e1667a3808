# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Congruences X -> F X F' of packed symmetric matrices, and the Gram matrices of their images."""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.math cimport M_SQRT1_2, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from cvxpy_nonsym.linalg.access cimport doubles, empty
from cvxpy_nonsym.linalg.lanes cimport add_run, dot_run, start_of, vectorised
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.symmetric cimport (
    count_nonzeros, multiply, pack, packed_size, symmetric_product, times_packed, transform,
    transpose,
)
from cvxpy_nonsym.linalg.threads cimport checkpoint_before

cnp.import_array()

cdef enum:
    PANEL = 16  # matrices whose inner products with a sparse one are taken together
    SLICE = 4096  # entries of the dense images that are multiplied between two checkpoints

# Rough costs in nanoseconds. Only their ratios matter, and only for speed.
cdef double BLAS_CALL = 200, BLAS_PRODUCT = 0.05, STREAM = 0.15, GATHER = 1
# T X T loses the square of T's condition number, and F'(F X F')F only the number itself.
cdef double LARGEST_CONDITION = 1e6


def apply_congruence(const double[:, :, ::1] factors, double[:, :] vectors, bint adjoint):
    """In each vector, replace each block's packed X with F X F', or F'X F if `adjoint`."""
    cdef int side = factors.shape[1]
    cdef Py_ssize_t j, k, rows = packed_size(side)
    cdef double *packed
    cdef double unchecked = 0
    if vectors.shape[1] != factors.shape[0] * rows or vectors.strides[1] != sizeof(double):
        raise ValueError("the vectors do not match the blocks")
    cdef double[:, ::1] work = np.empty((2, <Py_ssize_t> side * side))
    with nogil:
        for j in range(vectors.shape[0]):
            for k in range(factors.shape[0]):
                packed = &vectors[j, k * rows]
                if count_nonzeros(packed, side):
                    checkpoint_before(_congruence_cost(side), &unchecked)
                    _image(&factors[k, 0, 0], adjoint, side, packed, &work[0, 0])
                    pack(&work[0, 0], side, packed)


cdef inline double _congruence_cost(double side) noexcept nogil:
    return 4 * side * side * side


cdef vectorised _image(
    const double *factor, bint adjoint, int side, const double *packed, double *squares
) noexcept nogil:
    """Written to the first of two squares."""
    cdef Py_ssize_t nonzeros = count_nonzeros(packed, side)
    cdef double *spare = squares + <Py_ssize_t> side * side
    if 4 * nonzeros <= side:
        _image_by_entries(factor, adjoint, side, packed, squares, spare)
    else:
        times_packed(factor, adjoint, side, packed, spare, squares)
        multiply("N", spare, "T" if adjoint else "N", factor, side, squares)


cdef inline void _image_by_entries(
    const double *factor, bint adjoint, int side, const double *packed, double *out, double *U
) noexcept nogil:
    """As UV', with two columns for each entry."""
    cdef Py_ssize_t i, j, r, down = 1 if adjoint else side, across = side if adjoint else 1
    cdef double *V = U + side * <Py_ssize_t> (side // 2)
    cdef double weight, one = 1, zero = 0
    cdef int rank = 0
    for j in range(side):
        for i in range(j + 1):
            if packed[i] != 0:
                weight = packed[i] * (0.5 if i == j else M_SQRT1_2)
                for r in range(side):
                    U[rank * side + r] = V[(rank + 1) * side + r] = factor[i * across + r * down]
                    V[rank * side + r] = weight * factor[j * across + r * down]
                memcpy(U + (rank + 1) * side, V + rank * side, side * sizeof(double))
                rank += 2
        packed += j + 1
    dgemm("N", "T", &side, &side, &rank, &one, U, &side, V, &side, &zero, out, &side)


@cython.final
cdef class Squares:
    """Each block's T = F'F, and the map X -> T X T. `inverses` holds every F^-T."""

    cdef object factors, storage
    cdef int side
    cdef Py_ssize_t count, area
    cdef const double *F
    cdef double *T
    cdef double *condition
    cdef double *work

    def __init__(self, factors, inverses):
        cdef Py_ssize_t k, count = len(factors), side = factors.shape[1], area = side * side
        cdef Py_ssize_t room = (count + 2) * area + count
        self.factors, self.storage = factors, empty(room)
        self.side, self.count, self.area = side, count, area
        self.F, self.T = doubles(factors, count * area), doubles(self.storage, room)
        self.work, self.condition = self.T + count * area, self.T + (count + 2) * area
        cdef const double *H = doubles(inverses, count * area)
        cdef double unchecked = 0
        with nogil:
            for k in range(count):
                checkpoint_before(_congruence_cost(side), &unchecked)
                symmetric_product(self.F + k * area, True, self.F + k * area, side,
                                  self.T + k * area)
                self.condition[k] = (
                    _longest_row(self.F + k * area, side) * _longest_row(H + k * area, side)
                )

    def times(self, v):
        cdef Py_ssize_t k, rows = packed_size(self.side)
        product = empty(self.count * rows)
        cdef const double *X = doubles(v, self.count * rows)
        cdef double *out = doubles(product, self.count * rows)
        cdef double unchecked = 0
        with nogil:
            for k in range(self.count):
                checkpoint_before(_congruence_cost(self.side), &unchecked)
                _times(self, k, X + k * rows, out + k * rows)
        return product


cdef vectorised _times(Squares s, Py_ssize_t k, const double *packed, double *out) noexcept nogil:
    cdef double *spare = s.work + s.area
    if s.condition[k] < LARGEST_CONDITION:
        times_packed(s.T + k * s.area, True, s.side, packed, spare, s.work)
        symmetric_product(spare, False, s.T + k * s.area, s.side, s.work)
    else:
        _image(s.F + k * s.area, False, s.side, packed, s.work)
        transform(s.F + k * s.area, True, s.side, s.work, spare)
    pack(s.work, s.side, out)


cdef double _longest_row(const double *square, Py_ssize_t side) noexcept nogil:
    """Its squared length."""
    cdef Py_ssize_t i
    cdef double longest = 0
    for i in range(side):
        longest = max(longest, dot_run(square + i * side, square + i * side, side))
    return longest


@cython.final
cdef class Gram:
    """The products <F A_i F', F A_j F'> = <A_i, T A_j T> within each block.

    Block k has the rows starts[k]..starts[k + 1] of `data`, each a packed A_i, longest first; a
    column beyond the matrix is ignored. Its first dense[k] are transformed outright. Each other
    A_j meets the shorter ones by the cheapest of three formulas, after Fujisawa, Kojima and Nakata
    (1997): entry by entry, or through all or some entries of T A_j T, which has low rank when a
    few rows and columns cover A_j's entries.
    """

    cdef Matrix data
    cdef int side, waiting
    cdef double unchecked
    cdef const Py_ssize_t[::1] starts, dense
    # A_j is the sum of weight (e_hub e_spoke' + e_spoke e_hub'); `cover` counts its hubs.
    cdef int[::1] hub, spoke, cover, slot
    cdef double[::1] weight
    # A block's distinct places are numbered from its last entry back, so A_j and those after it
    # use the first needed[j]. `ends` has each one's hub and spoke, from the block's first entry on.
    cdef int[::1] place, needed
    cdef int[:, ::1] ends
    cdef double[:, ::1] squares, images, products, panel
    # Column c of `panel` holds some T A_j T, whose products from A_first[c] on go to target[c].
    cdef Py_ssize_t first[PANEL]
    cdef double *target[PANEL]

    def __init__(self, Matrix data, int side, const Py_ssize_t[::1] starts,
                 const Py_ssize_t[::1] dense):
        self.data, self.side, self.starts, self.dense = data, side, starts, dense
        cdef Py_ssize_t k, most = 0, places = 0, entries = data.entries
        self.hub, self.spoke, self.place = np.empty((3, entries), np.intc)
        self.weight, self.ends = np.empty(entries), np.empty((entries, 2), np.intc)
        self.cover, self.needed = np.zeros((2, data.rows), np.intc)
        self.slot = np.zeros(side, np.intc)
        cdef int[::1] numbers = np.zeros(data.columns, np.intc)
        with nogil:
            self.choose_hubs()
            for k in range(dense.shape[0]):
                most, places = max(most, dense[k]), max(places, self.number_places(k, &numbers[0]))
        self.squares = np.empty((4, <Py_ssize_t> side * side))
        self.images, self.products = np.empty((most, packed_size(side))), np.empty((most, most))
        self.panel = np.zeros((places, PANEL))

    cdef void choose_hubs(self) noexcept nogil:
        """Give each entry to whichever of its row and column has more entries."""
        cdef Py_ssize_t j, p, later
        cdef int *degree = &self.slot[0]
        for j in range(self.data.rows):
            for p in range(self.data.start[j], self.data.start[j + 1]):
                later = <Py_ssize_t> (sqrt(2.0 * self.data.column[p] + 0.25) - 0.5)
                self.hub[p], self.spoke[p] = later, self.data.column[p] - packed_size(later)
                self.weight[p] = self.data.value[p] * (0.5 if later == self.spoke[p] else M_SQRT1_2)
                if later == self.side:
                    self.hub[p], self.weight[p] = 0, 0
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

    cdef Py_ssize_t number_places(self, Py_ssize_t k, int *numbers) noexcept nogil:
        cdef Py_ssize_t j, p, count = 0, base = self.data.start[self.starts[k]]
        for j in range(self.starts[k + 1] - 1, self.starts[k] + self.dense[k] - 1, -1):
            for p in range(self.data.start[j], self.data.start[j + 1]):
                if not numbers[self.data.column[p]]:
                    self.ends[base + count, 0] = self.hub[p]
                    self.ends[base + count, 1] = self.spoke[p]
                    count += 1
                    numbers[self.data.column[p]] = count
                self.place[p] = numbers[self.data.column[p]] - 1
            self.needed[j] = count
        for p in range(base, self.data.start[self.starts[k + 1]]):
            numbers[self.data.column[p]] = 0
        return count

    def write_pattern(self, const int[::1] nodes, int[::1] rows, int[::1] columns):
        """The two nodes of each value, given the node of each A_i."""
        cdef Py_ssize_t k, j, i, at = 0
        with nogil:
            for k in range(self.dense.shape[0]):
                for j in range(self.starts[k], self.starts[k + 1]):
                    for i in range(j, self.starts[k + 1]):
                        rows[at], columns[at] = nodes[j], nodes[i]
                        at += 1

    def write_values(self, Squares weight, const double[:, ::1] gains, double[::1] values):
        """Each block's upper triangle, by rows. `gains`, if any, multiply the dense images."""
        if weight.count != self.dense.shape[0] or weight.side != self.side:
            raise ValueError("the factors do not match the blocks")
        cdef double *out = <double *> start_of(values)
        cdef Py_ssize_t k
        if not out:
            return
        self.waiting = 0  # an interrupted call may have left some
        with nogil:
            for k in range(weight.count):
                if self.dense[k]:
                    out = self.dense_rows(k, weight.F + k * weight.area,
                                          NULL if gains is None else <double *> &gains[k, 0], out)
                out = self.sparse_rows(k, weight.T + k * weight.area, out)

    cdef double *dense_rows(
        self, Py_ssize_t k, const double *factor, const double *gains, double *out
    ) except NULL nogil:
        cdef int count = self.dense[k], rows = self.images.shape[1]
        cdef Py_ssize_t j, p, first = self.starts[k], sparse = first + count
        cdef double *square = &self.squares[0, 0]
        cdef double *turned = &self.squares[1, 0]
        cdef double *image
        transpose(factor, self.side, turned)
        for j in range(first, sparse):
            checkpoint_before(_congruence_cost(self.side), &self.unchecked)
            image = &self.images[j - first, 0]
            if 4 * self.cover[j] <= self.side:
                _low_rank_factors(self, j, turned)
                self.whole_product(self.cover[j])
                pack(square, self.side, image)
            else:
                memset(image, 0, rows * sizeof(double))
                for p in range(self.data.start[j], self.data.start[j + 1]):
                    if self.data.column[p] < rows:
                        image[self.data.column[p]] = self.data.value[p]
                _image(turned, True, self.side, image, &self.squares[2, 0])
                pack(&self.squares[2, 0], self.side, image)
            if gains:
                for p in range(rows):
                    image[p] *= gains[p]
        self.multiply_images(count)
        for j in range(count):
            memcpy(out, &self.products[j, j], (count - j) * sizeof(double))
            out += count - j
            if sparse < self.starts[k + 1]:
                checkpoint_before(_congruence_cost(self.side), &self.unchecked)
                _image(factor, True, self.side, &self.images[j, 0], square)
                self.join_panel(k, sparse, 0, out)
                out += self.starts[k + 1] - sparse
        return out

    cdef int multiply_images(self, int count) except -1 nogil:
        """Their inner products go to `products`, summed over slices of their entries."""
        cdef int rows = self.images.shape[1], stride = self.products.shape[1], first = 0, depth
        cdef double one = 1, kept = 0
        while first < rows:
            depth = min(rows - first, SLICE)
            checkpoint_before(<double> count * count * depth, &self.unchecked)
            dsyrk("L", "T", &count, &depth, &one, &self.images[0, first], &rows, &kept,
                  &self.products[0, 0], &stride)
            first, kept = first + depth, 1
        return 0

    cdef double *sparse_rows(self, Py_ssize_t k, const double *T, double *out) except NULL nogil:
        cdef Py_ssize_t j, stop = self.starts[k + 1]
        cdef double own, remaining, some, whole, side = self.side
        for j in range(self.starts[k] + self.dense[k], stop):
            own = self.data.start[j + 1] - self.data.start[j]
            remaining = self.data.start[stop] - self.data.start[j]
            some = 2 * GATHER * self.cover[j] * self.needed[j]
            whole = BLAS_CALL + side * side * (STREAM + BLAS_PRODUCT * self.cover[j])
            checkpoint_before((min(some, whole) + remaining) / BLAS_PRODUCT, &self.unchecked)
            if 2 * GATHER * own * remaining < (
                min(some, whole) + GATHER * (self.needed[j] + stop - j)
                + STREAM * (own * side + remaining)
            ):
                self.row_by_entries(j, stop, T, out)
            else:
                _low_rank_factors(self, j, T)
                if whole < some:
                    self.whole_product(self.cover[j])
                self.join_panel(k, j, 0 if whole < some else self.cover[j], out)
            out += stop - j
        if self.waiting:
            _empty_panel(self, stop)
        return out

    cdef void row_by_entries(
        self, Py_ssize_t j, Py_ssize_t stop, const double *T, double *out
    ) noexcept nogil:
        cdef Py_ssize_t i, p, q
        cdef const Py_ssize_t *start = &self.data.start[0]
        cdef const int *hub = &self.hub[0]
        cdef const int *spoke = &self.spoke[0]
        cdef const double *weight = &self.weight[0]
        cdef const double *a
        cdef const double *b
        cdef double total, own
        memset(out, 0, (stop - j) * sizeof(double))
        for p in range(start[j], start[j + 1]):
            a, b = T + <Py_ssize_t> hub[p] * self.side, T + <Py_ssize_t> spoke[p] * self.side
            own = 2 * weight[p]
            for i in range(j, stop):
                total = 0
                for q in range(start[i], start[i + 1]):
                    total += weight[q] * (a[hub[q]] * b[spoke[q]] + b[hub[q]] * a[spoke[q]])
                out[i - j] += own * total

    cdef void whole_product(self, int rank) noexcept nogil:
        """squares[0] = 2UV', whose symmetric part is the product."""
        cdef double two = 2, zero = 0
        dgemm("N", "T", &self.side, &self.side, &rank, &two, &self.squares[2, 0], &self.side,
              &self.squares[3, 0], &self.side, &zero, &self.squares[0, 0], &self.side)

    cdef void join_panel(
        self, Py_ssize_t k, Py_ssize_t first, int rank, double *out
    ) noexcept nogil:
        """Twice the needed entries of UV' + VU', or without a `rank` of squares[0]."""
        cdef Py_ssize_t e, r, a, b, side = self.side
        cdef const int *ends = &self.ends[self.data.start[self.starts[k]], 0]
        cdef const double *Y = &self.squares[0, 0]
        cdef const double *U = &self.squares[2, 0]
        cdef const double *V = &self.squares[3, 0]
        cdef double *column = &self.panel[0, self.waiting]
        cdef double total
        for e in range(self.needed[first]):
            a, b = ends[2 * e], ends[2 * e + 1]
            total = 0 if rank else Y[a * side + b] + Y[b * side + a]
            for r in range(rank):
                total += 2 * (U[r * side + a] * V[r * side + b] + U[r * side + b] * V[r * side + a])
            column[e * PANEL] = total
        self.first[self.waiting], self.target[self.waiting] = first, out
        self.waiting += 1
        if self.waiting == PANEL:
            _empty_panel(self, self.starts[k + 1])


cdef vectorised _empty_panel(Gram g, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t i, q, c
    cdef double totals[PANEL]
    for i in range(g.first[0], stop):
        memset(totals, 0, sizeof(totals))
        for q in range(g.data.start[i], g.data.start[i + 1]):
            add_run(totals, g.weight[q], &g.panel[g.place[q], 0], PANEL)
        for c in range(g.waiting):
            if i >= g.first[c]:
                g.target[c][i - g.first[c]] = totals[c]
    g.waiting = 0


cdef vectorised _low_rank_factors(Gram g, Py_ssize_t j, const double *M) noexcept nogil:
    """M A_j M' = UV' + VU', with U in squares[2] and V in squares[3].

    U holds M's columns at the hubs, and V sums those at their spokes.
    """
    cdef Py_ssize_t p, side = g.side, rank = 0
    cdef double *U = &g.squares[2, 0]
    cdef double *V = &g.squares[3, 0]
    for p in range(g.data.start[j], g.data.start[j + 1]):
        if not g.slot[g.hub[p]]:
            memcpy(U + rank * side, M + g.hub[p] * side, side * sizeof(double))
            memset(V + rank * side, 0, side * sizeof(double))
            rank += 1
            g.slot[g.hub[p]] = rank
        add_run(V + (g.slot[g.hub[p]] - 1) * side, g.weight[p], M + g.spoke[p] * side, side)
    for p in range(g.data.start[j], g.data.start[j + 1]):
        g.slot[g.hub[p]] = 0


def add_outer_products(double[::1] triangle, const double[::1] signs, const double[:, ::1] vectors):
    """Add each sign vv' to an upper triangle stored by rows."""
    if triangle.shape[0] != packed_size(vectors.shape[1]) or signs.shape[0] != vectors.shape[0]:
        raise ValueError("the vectors do not match the triangle")
    with nogil:
        _add_outer_products(<double *> start_of(triangle), signs, vectors)


cdef vectorised _add_outer_products(
    double *row, const double[::1] signs, const double[:, ::1] vectors
) noexcept nogil:
    cdef Py_ssize_t j, k, size = vectors.shape[1]
    for j in range(size):
        for k in range(signs.shape[0]):
            add_run(row, signs[k] * vectors[k, j], &vectors[k, j], size - j)
        row += size - j
