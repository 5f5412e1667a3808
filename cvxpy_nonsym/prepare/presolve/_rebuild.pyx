# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Write out what a round of presolve leaves of the model, and what its undo needs."""

from libc.math cimport fabs
from libc.stdlib cimport qsort
from numpy cimport NPY_BOOL, NPY_INT, NPY_INTP, import_array

from cvxpy_nonsym.linalg.access cimport address, doubles, empty, reserve, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.prepare.presolve._state cimport (
    BODY, CONSTANT, EQUALITY, FIXED, IMPLIED, INEQUALITY, SIDE, SUBSTITUTED, Column, Reductions,
    Row, Step, snapped,
)

import_array()

cdef enum:
    SHORT_SORT = 24  # up to this length, insertion beats qsort


cdef struct Entry:
    double value
    int column


cdef class Rows:
    """A matrix while it is written, with room for this many entries."""

    cdef object indptr, indices, data
    cdef Py_ssize_t *start
    cdef int *index
    cdef double *value

    def __init__(self, Py_ssize_t rows, Py_ssize_t room):
        self.indptr, self.indices = zeros(rows + 1, NPY_INTP), empty(room, NPY_INT)
        self.data, self.start = empty(room), <Py_ssize_t *> address(self.indptr)
        self.index, self.value = <int *> address(self.indices), <double *> address(self.data)

    cdef Matrix matrix(self, Py_ssize_t columns):
        cdef Py_ssize_t count = self.start[len(self.indptr) - 1]
        indices, data = self.indices[:count], self.data[:count]
        if 2 * count < len(self.data):  # let the rest of the room go
            indices, data = indices.copy(), data.copy()
        return Matrix(self.indptr, indices, data, columns)


cdef class Layout:
    """Where the rows and columns go, and the values of those that go nowhere.

    `rows` and `columns` list what is kept; the rows are equalities, inequalities, then the rest.
    Of the `implied` rows the slack depends on x, and of the other dropped ones it is in `slack`.
    The `negated` rows change sign. `pivots` holds the substituted columns and their rows.
    """

    cdef readonly object rows, columns, implied, negated, pivots, coefficients, x, slack, in_cone
    cdef readonly Py_ssize_t equalities, inequalities
    cdef int *place  # of each column among the kept ones
    cdef list storage

    def __init__(self, Reductions state):
        if state.refuted:
            _drop_everything(state)
        _place_columns(self, state)
        _place_rows(self, state)


cdef void _drop_everything(Reductions state) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(state.A.rows):
        state.row[i].role = CONSTANT
    for i in range(state.A.columns):
        state.column[i].usage = FIXED


cdef int _place_columns(Layout layout, Reductions state) except -1:
    cdef Py_ssize_t n = state.A.columns, j, kept = 0, substituted = 0
    columns, layout.x, layout.storage = empty(n, NPY_INTP), empty(n), []
    layout.place = <int *> reserve(layout.storage, n, sizeof(int))
    layout.pivots = empty(state.substituted, NPY_INTP), empty(state.substituted, NPY_INTP)
    layout.coefficients = empty(state.substituted)
    cdef Py_ssize_t *origin = <Py_ssize_t *> address(columns)
    cdef Py_ssize_t *pivot_column = <Py_ssize_t *> address(layout.pivots[0])
    cdef Py_ssize_t *pivot_row = <Py_ssize_t *> address(layout.pivots[1])
    cdef double *x = <double *> address(layout.x)
    cdef double *coefficients = <double *> address(layout.coefficients)
    cdef Column *column
    for j in range(n):
        column = &state.column[j]
        x[j], layout.place[j] = column.x, -1
        if column.usage < FIXED:
            origin[kept], layout.place[j] = j, kept
            kept += 1
        elif column.usage == SUBSTITUTED:
            pivot_column[substituted], pivot_row[substituted] = j, state.step[column.pivot].row
            coefficients[substituted] = state.step[column.pivot].weight
            substituted += 1
    layout.columns = columns[:kept]
    return 0


cdef int _place_rows(Layout layout, Reductions state) except -1:
    cdef Py_ssize_t m = state.A.rows, i, group, negated = 0
    cdef Py_ssize_t[5] cursor = [0, 0, 0, 0, 0]  # equalities, inequalities, cones, implied
    cdef Row *row
    for i in range(m):
        negated += state.row[i].sign < 0
        if state.row[i].role != CONSTANT:
            cursor[_group(&state.row[i]) + 1] += 1
    layout.equalities, layout.inequalities = cursor[1], cursor[2]
    for group in range(4):
        cursor[group + 1] += cursor[group]
    order, layout.negated = empty(cursor[4], NPY_INTP), empty(negated, NPY_INTP)
    layout.rows, layout.implied = order[:cursor[3]], order[cursor[3]:]
    layout.slack, layout.in_cone = zeros(m), zeros(m, NPY_BOOL)
    cdef Py_ssize_t *origin = <Py_ssize_t *> address(order)
    cdef Py_ssize_t *negatives = <Py_ssize_t *> address(layout.negated)
    cdef double *slack = <double *> address(layout.slack)
    cdef char *in_cone = <char *> address(layout.in_cone)
    for i in range(m):
        row = &state.row[i]
        in_cone[i] = row.role == SIDE or row.role == BODY
        if row.sign < 0:
            negated -= 1
            negatives[negated] = i
        if row.role != CONSTANT:
            origin[cursor[_group(row)]] = i
            cursor[_group(row)] += 1
        elif row.count == 0 and not state.refuted:
            slack[i] = row.b
    return 0


cdef inline int _group(const Row *row) noexcept nogil:
    return row.role if row.role <= INEQUALITY else 2 + (row.role == IMPLIED)


def kept_part(Reductions state, Layout layout):
    """The new A, the new b, and the size of the terms of that b."""
    cdef const Py_ssize_t *rows = <Py_ssize_t *> address(layout.rows)
    cdef Py_ssize_t m = len(layout.rows)
    cdef Py_ssize_t k, j, room = state.A.entries, longest = 0, added = 0, to = 0
    cdef Column *column
    for j in range(state.A.columns):
        column = &state.column[j]
        if column.usage == SUBSTITUTED and column.count > 1:
            k = state.row[state.step[column.pivot].row].count - 1
            room, added = room + (column.count - 1) * (k - 1), added + k
    for k in range(m):
        longest = max(longest, state.A.start[rows[k] + 1] - state.A.start[rows[k]])
    cdef Rows A = Rows(m, room + 1)
    cdef list scratch = []
    cdef Entry *brought = <Entry *> reserve(scratch, longest + added + 1, sizeof(Entry))
    b, b_size = empty(m), empty(m)
    cdef double *right = <double *> address(b)
    cdef double *size = <double *> address(b_size)
    with nogil:
        for k in range(m):
            to += _write_row(state, layout, rows[k], A.index + to, A.value + to, brought)
            A.start[k + 1], right[k], size[k] = to, state.row[rows[k]].b, state.row[rows[k]].size
    return A.matrix(len(layout.columns)), b, b_size


cdef inline Py_ssize_t _write_row(
    Reductions state, Layout layout, Py_ssize_t i, int *index, double *value, Entry *brought
) noexcept nogil:
    """Write row i in the kept columns and return its length. Its b is updated in the state."""
    cdef Row *row = &state.row[i]
    cdef Step *pivot
    cdef Py_ssize_t p, k, count = 0, extra = 0
    cdef int j
    cdef double factor, sign = row.sign
    for p in range(state.A.start[i], state.A.start[i + 1]):
        j = state.A.column[p]
        if layout.place[j] >= 0:
            index[count], value[count] = layout.place[j], sign * state.A.value[p]
            count += 1
        elif state.column[j].usage == SUBSTITUTED:
            pivot = &state.step[state.column[j].pivot]
            factor = -sign * state.A.value[p] / pivot.weight
            row.b += factor * state.row[pivot.row].b
            row.size += fabs(factor) * state.row[pivot.row].size
            factor *= state.row[pivot.row].sign
            for k in range(state.A.start[pivot.row], state.A.start[pivot.row + 1]):
                if layout.place[state.A.column[k]] >= 0 and state.A.value[k] != 0:
                    brought[extra].value = factor * state.A.value[k]
                    brought[extra].column = layout.place[state.A.column[k]]
                    extra += 1
    row.b = snapped(row.b, row.size)
    if not extra:
        return count
    _sort(brought, extra)
    p, k = count - 1, extra - 1
    while p >= 0:  # merge the row's own entries in, from the back
        if k >= 0 and brought[k].column > index[p]:
            brought[p + k + 1] = brought[k]
            k -= 1
        else:
            brought[p + k + 1] = Entry(value[p], index[p])
            p -= 1
    return _sum_by_column(brought, extra + count, index, value)


cdef inline void _sort(Entry *entry, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t p, k
    for p in range(1, count):
        k = p
        while k and entry[k].column < entry[k - 1].column:
            if count > SHORT_SORT:
                qsort(entry, count, sizeof(Entry), _by_column)
                return
            entry[k], entry[k - 1] = entry[k - 1], entry[k]
            k -= 1


cdef Py_ssize_t _sum_by_column(
    const Entry *entry, Py_ssize_t count, int *index, double *value
) noexcept nogil:
    cdef Py_ssize_t p, written = 0
    cdef double total = 0, size = 0
    for p in range(count):
        total, size = total + entry[p].value, size + fabs(entry[p].value)
        if p + 1 == count or entry[p + 1].column != entry[p].column:
            if snapped(total, size):
                index[written], value[written] = entry[p].column, total
                written += 1
            total = size = 0
    return written


cdef int _by_column(const void *first, const void *second) noexcept nogil:
    return (<const Entry *> first).column - (<const Entry *> second).column


def removed_part(Reductions state, Layout layout):
    """A's entries in dropped rows or eliminated columns, with the negated rows negated."""
    cdef Matrix A = state.A
    cdef Rows out = Rows(A.rows, A.entries)
    cdef Py_ssize_t i, p, to = 0
    cdef bint dropped
    with nogil:
        for i in range(A.rows):
            dropped = state.row[i].role >= CONSTANT
            for p in range(A.start[i], A.start[i + 1]):
                if dropped or layout.place[A.column[p]] < 0:
                    out.index[to], out.value[to] = A.column[p], state.row[i].sign * A.value[p]
                    to += 1
            out.start[i + 1] = to
    return out.matrix(A.columns)


def kept_objective(Reductions state, Layout layout, Matrix P, linear):
    """The new P and q, and the constant that the eliminated variables add to the objective."""
    cdef Py_ssize_t n = state.A.columns, j, p, i, to = 0, kept = 0
    cdef Rows out = Rows(len(layout.columns), P.entries)
    cdef const double *q = doubles(linear, n)
    work, new_q = empty(2 * n), empty(len(layout.columns))
    cdef double *cost = <double *> address(work)
    cdef double *size = cost + n
    cdef double *kept_cost = <double *> address(new_q)
    cdef double constant = 0, term, factor
    with nogil:
        for j in range(n):
            cost[j], size[j] = q[j], fabs(q[j])
            for p in range(P.start[j], P.start[j + 1]):
                term = P.value[p] * state.column[P.column[p]].x
                cost[j], size[j] = cost[j] + term, size[j] + fabs(term)
                if layout.place[j] >= 0 and layout.place[P.column[p]] >= 0:
                    out.index[to], out.value[to] = layout.place[P.column[p]], P.value[p]
                    to += 1
            constant += state.column[j].x * (q[j] + cost[j]) / 2
            if layout.place[j] >= 0:
                kept += 1
                out.start[kept] = to
        for j in range(n):
            if state.column[j].usage == SUBSTITUTED and q[j] != 0:
                i = state.step[state.column[j].pivot].row
                factor = q[j] / state.step[state.column[j].pivot].weight
                constant += factor * state.row[i].b
                for p in range(state.A.start[i], state.A.start[i + 1]):
                    term = factor * state.row[i].sign * state.A.value[p]
                    cost[state.A.column[p]] -= term
                    size[state.A.column[p]] += fabs(term)
        for j in range(n):
            if layout.place[j] >= 0:
                kept_cost[layout.place[j]] = snapped(cost[j], size[j])
    return out.matrix(kept), new_q, constant
