# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Write out what a round of presolve leaves of the model, and what its undo needs."""

import numpy as np

from libc.math cimport fabs
from libc.stdlib cimport qsort

from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.prepare.presolve._state cimport (
    BODY, CONSTANT, EQUALITY, FIXED, IMPLIED, INEQUALITY, SIDE, SUBSTITUTED, Column, Reductions,
    Row, Step, snapped,
)

cdef enum:
    SHORT_SORT = 24  # up to this length, insertion beats qsort


cdef struct Entry:
    double value
    int column


cdef class Layout:
    """Where the rows and columns go, and the values of those that go nowhere.

    `rows` and `columns` list what is kept; the rows are equalities, inequalities, then the rest.
    Of the `implied` rows the slack depends on x, and of the other dropped ones it is in `slack`.
    The `negated` rows change sign. `pivots` holds the substituted columns and their rows.
    """

    cdef readonly object rows, columns, implied, negated, pivots, coefficients, x, slack, in_cone
    cdef readonly Py_ssize_t equalities, inequalities
    cdef int[::1] place  # of each column among the kept ones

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
    columns, layout.x, layout.place = np.empty(n, np.intp), np.empty(n), np.empty(n, np.intc)
    layout.pivots = np.empty((2, state.substituted), np.intp)
    layout.coefficients = np.empty(state.substituted)
    cdef Py_ssize_t[::1] origin = columns
    cdef Py_ssize_t[:, ::1] pivots = layout.pivots
    cdef double[::1] x = layout.x, coefficients = layout.coefficients
    cdef Column *column
    for j in range(n):
        column = &state.column[j]
        x[j], layout.place[j] = column.x, -1
        if column.usage < FIXED:
            origin[kept], layout.place[j] = j, kept
            kept += 1
        elif column.usage == SUBSTITUTED:
            pivots[0, substituted], pivots[1, substituted] = j, state.step[column.pivot].row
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
    order, layout.negated = np.empty(cursor[4], np.intp), np.empty(negated, np.intp)
    layout.rows, layout.implied = order[:cursor[3]], order[cursor[3]:]
    layout.slack, layout.in_cone = np.zeros(m), np.zeros(m, bool)
    cdef Py_ssize_t[::1] origin = order, negatives = layout.negated
    cdef double[::1] slack = layout.slack
    cdef unsigned char[::1] in_cone = layout.in_cone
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
    cdef const Py_ssize_t[::1] rows = layout.rows
    cdef Py_ssize_t k, j, room = state.A.entries, longest = 0, added = 0, to = 0
    cdef Column *column
    for j in range(state.A.columns):
        column = &state.column[j]
        if column.usage == SUBSTITUTED and column.count > 1:
            k = state.row[state.step[column.pivot].row].count - 1
            room, added = room + (column.count - 1) * (k - 1), added + k
    for k in range(rows.shape[0]):
        longest = max(longest, state.A.start[rows[k] + 1] - state.A.start[rows[k]])
    indptr, indices = np.zeros(rows.shape[0] + 1, np.intp), np.empty(room + 1, np.intc)
    data, b, b_size = np.empty(room + 1), np.empty(rows.shape[0]), np.empty(rows.shape[0])
    cdef Py_ssize_t[::1] start = indptr
    cdef int[::1] index = indices
    cdef double[::1] value = data, right = b, size = b_size
    cdef unsigned char[::1] scratch = np.empty((longest + added + 1) * sizeof(Entry), np.uint8)
    with nogil:
        for k in range(rows.shape[0]):
            to += _write_row(state, layout, rows[k], &index[to], &value[to], <Entry *> &scratch[0])
            start[k + 1], right[k], size[k] = to, state.row[rows[k]].b, state.row[rows[k]].size
    return Matrix(indptr, indices[:to], data[:to], layout.columns.size), b, b_size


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
    indptr = np.zeros(A.rows + 1, np.intp)
    indices, data = np.empty(A.entries, np.intc), np.empty(A.entries)
    cdef Py_ssize_t[::1] start = indptr
    cdef int[::1] index = indices
    cdef double[::1] value = data
    cdef Py_ssize_t i, p, to = 0
    cdef bint dropped
    with nogil:
        for i in range(A.rows):
            dropped = state.row[i].role >= CONSTANT
            for p in range(A.start[i], A.start[i + 1]):
                if dropped or layout.place[A.column[p]] < 0:
                    index[to], value[to] = A.column[p], state.row[i].sign * A.value[p]
                    to += 1
            start[i + 1] = to
    return Matrix(indptr, indices[:to].copy(), data[:to].copy(), A.columns)


def kept_objective(Reductions state, Layout layout, Matrix P, const double[::1] q):
    """The new P and q, and the constant that the eliminated variables add to the objective."""
    cdef Py_ssize_t n = state.A.columns, j, p, i, to = 0, kept = 0
    indptr = np.zeros(layout.columns.size + 1, np.intp)
    indices, data = np.empty(P.entries, np.intc), np.empty(P.entries)
    linear = np.array(q)
    cdef Py_ssize_t[::1] start = indptr
    cdef int[::1] index = indices
    cdef double[::1] value = data, cost = linear, size = np.abs(linear)
    cdef double constant = 0, term, factor
    with nogil:
        for j in range(n):
            for p in range(P.start[j], P.start[j + 1]):
                term = P.value[p] * state.column[P.column[p]].x
                cost[j], size[j] = cost[j] + term, size[j] + fabs(term)
                if layout.place[j] >= 0 and layout.place[P.column[p]] >= 0:
                    index[to], value[to] = layout.place[P.column[p]], P.value[p]
                    to += 1
            constant += state.column[j].x * (q[j] + cost[j]) / 2
            if layout.place[j] >= 0:
                kept += 1
                start[kept] = to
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
            cost[j] = snapped(cost[j], size[j])
    return Matrix(indptr, indices[:to], data[:to], kept), linear[layout.columns], constant
