# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The scaled Newton matrix [P, (VA)'; VA, -I]: its pattern, its values and its right-hand sides.

V is block diagonal, and the identity on the equalities. Each block is made lower triangular with
its rows sorted by length, so that a cone's one dense row of A fills only one row of VA. A *slot* is
a row in that sorted order. The nodes are the variables, the slots, then the low-rank columns.
"""

from cpython.list cimport PyList_GET_ITEM
from cpython.ref cimport _Py_REFCNT
from libc.string cimport memset
from numpy cimport NPY_DOUBLE, NPY_INT, import_array

from cvxpy_nonsym.kkt._triangles cimport triangularise
from cvxpy_nonsym.linalg.access cimport address, converted, doubles, empty, reserve, reserve_zeros
from cvxpy_nonsym.linalg.lanes cimport add_run, vectorised
from cvxpy_nonsym.linalg.ldl._ldl cimport Ldl
from cvxpy_nonsym.linalg.matrix cimport LONG_ROW, Matrix
from cvxpy_nonsym.linalg.threads cimport MOST_PARTS, part_start, parts_for, run_parts

import_array()

cdef enum:
    LARGE_VECTOR = 1 << 22  # entries: glibc takes so many anew from the system at every request
    WIDE_ROW = 1024, TILE = 128  # entries
    SMALL_BLOCK = 3  # rows; its intermediate results need not go to memory
    MOST_DIRECTIONS = 4  # as many as an iteration holds at once

# A run of like blocks: its first row, and where its V starts in `triangle`.
cdef struct Segment:
    Py_ssize_t first, count, size, packed
    Py_ssize_t first_term[MOST_PARTS]
    const double *factors

# An equality, or a block of one row, with at least WIDE_ROW entries.
cdef struct WideRow:
    Py_ssize_t row, first_term
    const Segment *segment  # NULL for an equality


cdef class ScaledKkt:
    """segments lists (count, size) for each run of like blocks after the equalities."""

    cdef Py_ssize_t n, m, equalities, segments, parts, spare_size
    cdef Segment *segment
    cdef WideRow *wide
    cdef Py_ssize_t wide_rows, tiles
    cdef int *source  # the row of A in each slot
    cdef double *triangle  # V's blocks, packed by rows
    cdef double *reciprocal  # one over V's diagonal
    cdef double *target
    cdef double *spare
    cdef double *ordered
    cdef double *coupled
    cdef const int *place
    cdef const int *position  # of the terms of VA in the factor's storage, then of the diagonal
    cdef const double *diagonal
    cdef double softening
    cdef Matrix coupling
    cdef Ldl ldl
    cdef list storage
    cdef readonly Py_ssize_t terms  # how many the entries of VA have in all
    cdef object ordered_vector, attached
    cdef list directions
    # The arguments of the job at hand.
    cdef Matrix A
    cdef const double *f
    cdef const double *t
    cdef double *out

    def __init__(self, Matrix A, Py_ssize_t equalities, segments):
        cdef Py_ssize_t k, part, block, i, j, row = equalities, packed = 0, largest = 1
        cdef Segment *own
        self.n, self.m, self.equalities = A.columns, A.rows, equalities
        self.storage, self.segments, self.terms = [], len(segments), A.start[equalities]
        self.directions = []
        self.parts = parts_for(4.0 * A.rows + 0.5 * A.entries)
        self.segment = <Segment *> reserve(self.storage, self.segments, sizeof(Segment))
        self.source = <int *> reserve(self.storage, A.rows, sizeof(int))
        self.wide = <WideRow *> reserve(self.storage, A.entries // WIDE_ROW, sizeof(WideRow))
        for i in range(equalities):
            self.note_if_wide(A, WideRow(i, A.start[i], NULL))
        for k in range(self.segments):
            own = &self.segment[k]
            own.count, own.size = segments[k]
            own.first, own.packed = row, packed
            if row + own.count * own.size > A.rows:
                raise ValueError("the blocks have more rows than A")
            for part in range(self.parts):
                own.first_term[part] = self.terms
                for block in range(part_start(own.count, self.parts, part),
                                   part_start(own.count, self.parts, part + 1)):
                    for i in range(row, row + own.size):
                        j = i
                        while j > row and _length(A, self.source[j - 1]) > _length(A, i):
                            self.source[j] = self.source[j - 1]
                            j -= 1
                        self.source[j] = i
                    if own.size == 1:
                        self.note_if_wide(A, WideRow(row, self.terms, own))
                    for i in range(own.size):
                        self.terms += (own.size - i) * _length(A, self.source[row + i])
                    row += own.size
            packed += own.count * own.size * (own.size + 1) // 2
            largest = max(largest, own.size)
        self.triangle = <double *> reserve(self.storage, packed + A.rows, sizeof(double))
        self.reciprocal = self.triangle + packed
        self.target = <double *> reserve_zeros(self.storage, A.rows, sizeof(double))
        self.spare_size = largest * largest
        self.spare = <double *> reserve(self.storage, self.parts * self.spare_size, sizeof(double))

    cdef inline void note_if_wide(self, Matrix A, WideRow wide) noexcept:
        if _length(A, wide.row) >= WIDE_ROW:
            self.wide[self.wide_rows] = wide
            self.wide_rows += 1
            self.tiles = max(self.tiles, _length(A, wide.row) // TILE)

    def write_pattern(self, Matrix A, int[::1] rows, int[::1] columns):
        """The nodes of each term of VA, in the order in which `assemble` visits them."""
        cdef Py_ssize_t k, block, first, size, i, j, p, to = 0
        with nogil:
            for i in range(self.equalities):
                for p in range(A.start[i], A.start[i + 1]):
                    rows[to], columns[to] = self.n + i, A.column[p]
                    to += 1
            for k in range(self.segments):
                size = self.segment[k].size
                for block in range(self.segment[k].count):
                    first = self.segment[k].first + block * size
                    for j in range(first, first + size):
                        for i in range(j, first + size):
                            for p in range(A.start[self.source[j]], A.start[self.source[j] + 1]):
                                rows[to], columns[to] = self.n + i, A.column[p]
                                to += 1

    def attach(self, Ldl ldl, positions, diagonal, Matrix coupling):
        """The last two are those of `OtherTerms`, which keeps them up to date."""
        cdef Py_ssize_t size = ldl.structure.size
        positions = converted(positions, NPY_INT)
        self.attached = [positions, diagonal]
        self.ldl, self.place, self.coupling = ldl, ldl.structure.place, coupling
        self.position, self.diagonal = <int *> address(positions), doubles(diagonal, size)
        self.ordered = <double *> reserve_zeros(self.attached, 2 * size, sizeof(double))
        self.ordered_vector = self.attached[2][:size]
        self.coupled = <double *> reserve(self.attached, size - self.n - self.m, sizeof(double))

    def assemble(self, Matrix A, weights, double softening):
        """Set the factor's storage to VA, the diagonal and zeros.

        `softening` is added to 1 / W in each block of one row, as an equality's regularisation is.
        """
        cdef Py_ssize_t k
        blocks = [converted(weight.blocks, NPY_DOUBLE) for weight in weights]
        for k in range(self.segments):
            self.segment[k].factors = doubles(
                blocks[k], self.segment[k].count * self.segment[k].size * self.segment[k].size
            )
        self.A, self.softening = A, softening
        self.ldl.clear()
        with nogil:
            run_parts(_assemble_part, <void *> self, self.parts)

    def solve(self, rhs, target, solve_in_order=None):
        """[dx | dz | ds] with P dx + A'dz = f[:n], A dx + ds = f[n:] and dz + W ds = t.

        With w = V^-T t the unknowns are dx, y = V^-T dz and the low-rank multipliers p, and
        ds = V^-1 (w - y - coupling' p). `solve_in_order` may stand in for the factor's.
        """
        cdef Py_ssize_t i, n = self.n, m = self.m
        cdef Matrix coupling = self.coupling
        direction = self.unused_direction()
        self.f, self.t = doubles(rhs, n + m), doubles(target, m)
        self.out = doubles(direction, n + 2 * m)
        with nogil:
            run_parts(_scale_in_part, <void *> self, self.parts)
            if coupling.rows:
                memset(self.coupled, 0, coupling.rows * sizeof(double))
                coupling.accumulate(1, self.target, NULL, self.coupled, NULL)
                for i in range(coupling.rows):
                    self.ordered[self.place[n + m + i]] = self.coupled[i]
            if solve_in_order is None:
                self.ldl.solve_in_order(self.ordered)
            else:
                with gil:
                    solve_in_order(self.ordered_vector)
            if coupling.rows:
                for i in range(coupling.rows):
                    self.coupled[i] = self.ordered[self.place[n + m + i]]
                coupling.accumulate(1, NULL, self.coupled, NULL, self.target)
            run_parts(_scale_out_part, <void *> self, self.parts)
        return direction

    cdef unused_direction(self):
        """A large one that every caller has let go of serves again, and saves its page faults."""
        cdef Py_ssize_t k, size = self.n + 2 * self.m
        for k in range(len(self.directions)):
            if _Py_REFCNT(PyList_GET_ITEM(self.directions, k)) == 1:
                return self.directions[k]
        direction = empty(size)
        if size >= LARGE_VECTOR and len(self.directions) < MOST_DIRECTIONS:
            self.directions.append(direction)
        return direction

    cdef inline Segment part_of(self, Py_ssize_t k, Py_ssize_t part) noexcept nogil:
        cdef Segment own = self.segment[k]
        cdef Py_ssize_t skipped = part_start(own.count, self.parts, part)
        own.count = part_start(own.count, self.parts, part + 1) - skipped
        own.first += skipped * own.size
        own.packed += skipped * own.size * (own.size + 1) // 2
        own.factors += skipped * own.size * own.size
        return own


cdef inline Py_ssize_t _length(Matrix A, Py_ssize_t row) noexcept nogil:
    return A.start[row + 1] - A.start[row]


cdef void _assemble_part(void *kkt, Py_ssize_t part) noexcept nogil:
    _assemble(<ScaledKkt> kkt, (<ScaledKkt> kkt).A, part)


cdef inline void _assemble(ScaledKkt kkt, Matrix A, Py_ssize_t part) noexcept nogil:
    cdef Py_ssize_t k, i, p, equalities = kkt.equalities, plain = kkt.n + equalities
    cdef double *value = kkt.ldl.value
    cdef const int *position = kkt.position
    cdef const int *on_diagonal = position + kkt.terms
    cdef Segment own
    for i in range(part_start(plain, kkt.parts, part), part_start(plain, kkt.parts, part + 1)):
        value[on_diagonal[i]] = kkt.diagonal[i]
    if not part:
        for i in range(kkt.n + kkt.m, kkt.ldl.structure.size):
            value[on_diagonal[i]] = kkt.diagonal[i]
    for i in range(part_start(equalities, kkt.parts, part),
                   part_start(equalities, kkt.parts, part + 1)):
        if _length(A, i) < WIDE_ROW:
            for p in range(A.start[i], A.start[i + 1]):
                value[position[p]] = A.value[p]
    for k in range(kkt.segments):
        own = kkt.part_of(k, part)
        for i in range(own.first, own.first + own.count * own.size):
            value[on_diagonal[kkt.n + i]] = -1
        if own.size == 1:
            for i in range(own.count):
                kkt.triangle[own.packed + i] = own.factors[i]
                kkt.reciprocal[own.first + i] = 1 / own.factors[i]
                if _length(A, own.first + i) > 1:  # a bound's weight cancels in no pivot
                    value[on_diagonal[kkt.n + own.first + i]] -= kkt.softening * own.factors[i] ** 2
            _add_terms(kkt, A, &own, 1, position + own.first_term[part])
            continue
        triangularise(own.factors, kkt.source + own.first, own.first, own.count, own.size,
                      kkt.triangle + own.packed, kkt.reciprocal + own.first,
                      kkt.spare + part * kkt.spare_size)
        if own.size == 3:
            _add_terms(kkt, A, &own, 3, position + own.first_term[part])
        else:
            _add_terms(kkt, A, &own, own.size, position + own.first_term[part])
    _write_wide_rows(kkt, A, part)


cdef inline void _write_wide_rows(ScaledKkt kkt, Matrix A, Py_ssize_t part) noexcept nogil:
    """The factor stores them by columns. So all go a tile at a time, which stays in the cache."""
    cdef Py_ssize_t k, tile, p, length
    cdef double *value = kkt.ldl.value
    cdef const double *entry
    cdef const int *position
    cdef double weight
    cdef WideRow wide
    for tile in range(kkt.tiles * part // kkt.parts, kkt.tiles * (part + 1) // kkt.parts):
        for k in range(kkt.wide_rows):
            wide, weight = kkt.wide[k], 1
            if wide.segment:
                weight = wide.segment.factors[wide.row - wide.segment.first]
            entry, position = A.value + A.start[wide.row], kkt.position + wide.first_term
            length = _length(A, wide.row)
            for p in range(length * tile // kkt.tiles, length * (tile + 1) // kkt.tiles):
                value[position[p]] = weight * entry[p]


cdef inline void _add_terms(
    ScaledKkt kkt, Matrix A, const Segment *own, Py_ssize_t size, const int *position
) noexcept nogil:
    cdef Py_ssize_t block, i, j, length
    cdef const double *V = kkt.triangle + own.packed
    cdef const int *row = kkt.source + own.first
    cdef const double *entry
    cdef double *value = kkt.ldl.value
    cdef double weight
    for block in range(own.count):
        for j in range(size):
            length = _length(A, row[j])
            if length:
                entry = &A.value[A.start[row[j]]]
                for i in range(j, size):
                    weight = V[i * (i + 1) // 2 + j]
                    if length < LONG_ROW:
                        _add_scattered(value, position, weight, entry, 0, length)
                    elif size > 1 or length < WIDE_ROW:
                        _add_long_row(value, position, weight, entry, length, &A.runs[2 * row[j]])
                    position += length
        row += size
        V += size * (size + 1) // 2


cdef inline void _add_scattered(
    double *value, const int *position, double weight, const double *entry, Py_ssize_t first,
    Py_ssize_t end,
) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(first, end):
        value[position[p]] += weight * entry[p]


cdef vectorised _add_long_row(
    double *value, const int *position, double weight, const double *entry, Py_ssize_t length,
    const int *run,
) noexcept nogil:
    """A run of dense columns usually stays a run in the factor."""
    cdef int p, gaps = 0, first = run[0], end = run[1], start = position[first] - first
    for p in range(first, end):
        gaps |= position[p] - start - p
    if gaps:
        end = first
    add_run(value + start + first, weight, entry + first, end - first)
    _add_scattered(value, position, weight, entry, 0, first)
    _add_scattered(value, position, weight, entry, end, length)


cdef void _scale_in_part(void *kkt, Py_ssize_t part) noexcept nogil:
    _scale_part(<ScaledKkt> kkt, part, True)


cdef void _scale_out_part(void *kkt, Py_ssize_t part) noexcept nogil:
    _scale_part(<ScaledKkt> kkt, part, False)


cdef vectorised _scale_part(ScaledKkt kkt, Py_ssize_t part, bint inward) noexcept nogil:
    """A constant size unrolls the loops over a block."""
    cdef Py_ssize_t i, k, n = kkt.n, m = kkt.m, plain = n + kkt.equalities
    cdef Segment own
    for i in range(part_start(plain, kkt.parts, part), part_start(plain, kkt.parts, part + 1)):
        if inward:
            kkt.ordered[kkt.place[i]] = kkt.f[i]
        else:
            kkt.out[i] = kkt.ordered[kkt.place[i]]
    if not (inward or part):
        memset(kkt.out + n + m, 0, kkt.equalities * sizeof(double))
    for k in range(kkt.segments):
        own = kkt.part_of(k, part)
        if inward and own.size == 1:
            _scale_in(kkt, &own, 1, kkt.f + n, kkt.t)
        elif inward and own.size == 3:
            _scale_in(kkt, &own, 3, kkt.f + n, kkt.t)
        elif inward:
            _scale_in(kkt, &own, own.size, kkt.f + n, kkt.t)
        elif own.size == 1:
            _scale_out(kkt, &own, 1, kkt.out + n, kkt.out + n + m)
        elif own.size == 3:
            _scale_out(kkt, &own, 3, kkt.out + n, kkt.out + n + m)
        else:
            _scale_out(kkt, &own, own.size, kkt.out + n, kkt.out + n + m)


cdef inline Py_ssize_t _row(
    const int *source, Py_ssize_t slot, Py_ssize_t size, Py_ssize_t first
) noexcept nogil:
    """The row of A in one of a block's slots. Blocks of one row then need no look-up."""
    return first if size == 1 else source[slot]


cdef inline void _scale_in(
    ScaledKkt kkt, const Segment *own, Py_ssize_t size, const double *f, const double *t
) noexcept nogil:
    """w = V^-T t, and the slots' right-hand side V f - w."""
    cdef Py_ssize_t block, i, j, first = own.first
    cdef const double *V = kkt.triangle + own.packed
    cdef const double *reciprocal = kkt.reciprocal
    cdef const int *place = kkt.place + kkt.n
    cdef const int *row
    cdef double *ordered = kkt.ordered
    cdef double *target = kkt.target
    cdef double *w
    cdef double in_registers[SMALL_BLOCK]
    cdef double remainder, scaled
    for block in range(own.count):
        w, row = &in_registers[0] if size <= SMALL_BLOCK else target + first, kkt.source + first
        for i in range(size - 1, -1, -1):
            remainder, scaled = t[_row(row, i, size, first)], 0
            for j in range(i + 1, size):
                remainder -= V[j * (j + 1) // 2 + i] * w[j]
            for j in range(i + 1):
                scaled += V[i * (i + 1) // 2 + j] * f[_row(row, j, size, first)]
            target[first + i] = w[i] = remainder * reciprocal[first + i]
            ordered[place[first + i]] = scaled - w[i]
        first += size
        V += size * (size + 1) // 2


cdef inline void _scale_out(
    ScaledKkt kkt, const Segment *own, Py_ssize_t size, double *dz, double *ds
) noexcept nogil:
    """dz = V'y and ds = V^-1 (w - y)."""
    cdef Py_ssize_t block, i, j, first = own.first
    cdef const double *V = kkt.triangle + own.packed
    cdef const double *reciprocal = kkt.reciprocal
    cdef const double *solved = kkt.ordered
    cdef const int *row
    cdef const int *place
    cdef double *target = kkt.target
    cdef double *slack
    cdef double in_registers[SMALL_BLOCK]
    cdef double remainder, dual
    for block in range(own.count):
        slack = &in_registers[0] if size <= SMALL_BLOCK else target + first
        row, place = kkt.source + first, kkt.place + kkt.n + first
        for i in range(size):
            remainder, dual = target[first + i] - solved[place[i]], 0
            for j in range(i):
                remainder -= V[i * (i + 1) // 2 + j] * slack[j]
            for j in range(i, size):
                dual += V[j * (j + 1) // 2 + i] * solved[place[j]]
            slack[i] = remainder * reciprocal[first + i]
            j = _row(row, i, size, first)
            ds[j], dz[j] = slack[i], dual
        first += size
        V += size * (size + 1) // 2
