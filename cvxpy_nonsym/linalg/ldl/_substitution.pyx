# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Solving with an LDL' factor: one pass up its values and one pass down.

The loops over a panel take whole vectors, so `values` and `local` need LANES entries to spare.
A large factor is read at the speed of memory, and short columns are too short for the processor to
see the stream, so the loops fetch ahead themselves.
"""

from cvxpy_nonsym.linalg.ldl._structure cimport Panel
from cvxpy_nonsym.linalg.lanes cimport (
    LANES, fetch, groups, lanes, load, splat, store, total, vectorised,
)

cdef enum:
    AHEAD = 512  # entries: enough to cover the memory's latency


cdef void substitute(
    Structure s, const double *values, const double *reciprocal, double *local, double *x
) noexcept nogil:
    _substitute(s, values, reciprocal, local, x)


cdef vectorised _substitute(
    Structure s, const double *values, const double *reciprocal, double *local, double *x
) noexcept nogil:
    cdef Py_ssize_t p
    cdef const double *thin = values + s.thin
    cdef Panel *panel
    for p in range(s.thin_row.shape[0]):
        x[s.thin_row[p]] -= thin[p] * x[s.thin_column[p]]
    for p in range(s.panel_count):
        panel = &s.panel[p]
        _forward(panel, values + panel.values, &s.row[panel.rows], local, x)
    for p in range(s.size):
        x[p] *= reciprocal[p]
    for p in range(s.panel_count - 1, -1, -1):
        panel = &s.panel[p]
        _backward(panel, values + panel.values, &s.row[panel.rows], local, x)
    for p in range(s.thin_row.shape[0] - 1, -1, -1):
        x[s.thin_column[p]] -= thin[p] * x[s.thin_row[p]]


cdef inline void _forward(
    Panel *panel, const double *L, const int *row, double *change, double *x
) noexcept nogil:
    """Four columns at a time: their own triangle, then what they add to `change` below it."""
    cdef double *own = x + panel.first
    cdef Py_ssize_t i, k, count, below = 1, j = 0, height = panel.height
    cdef double known = own[0]
    if panel.width == 1:
        for i in range(1, height):
            x[row[i]] -= known * L[i]
        return
    for k in range(groups(height) + 1):
        store(change + k * LANES, splat(0))
    while j < panel.width:
        count = min(4, panel.width - j)
        if panel.head > 1:
            below = j + count
            for i in range(j, below):
                known = own[i] - change[i]
                for k in range(j, i):
                    known -= L[k * height + i] * own[k]
                own[i] = known
        if count == 4:
            _add_columns(L + j * height + below, height, height - below, 4, own + j, change + below)
        else:
            _add_columns(L + j * height + below, height, height - below, count, own + j,
                         change + below)
        j += count
    for i in range(panel.head, height):
        x[row[i]] -= change[i]


cdef inline void _add_columns(
    const double *L, Py_ssize_t stride, Py_ssize_t rows, Py_ssize_t columns, const double *x,
    double *out,
) noexcept nogil:
    cdef Py_ssize_t j, k, ahead = max(AHEAD, columns * stride)
    cdef lanes change
    cdef lanes weight[4]
    for j in range(columns):
        weight[j] = splat(x[j])
    for k in range(groups(rows)):
        change = load(out + k * LANES)
        for j in range(columns):
            fetch(L + j * stride + k * LANES + ahead)
            change += weight[j] * load(L + j * stride + k * LANES)
        store(out + k * LANES, change)


cdef inline void _backward(
    Panel *panel, const double *L, const int *row, double *known, double *x
) noexcept nogil:
    cdef double *own = x + panel.first
    cdef Py_ssize_t i, j, k, below = 1, height = panel.height, ahead = max(AHEAD, height)
    cdef const double *column
    cdef double nearest = 0
    cdef lanes change
    if panel.width == 1:
        for i in range(1, height):
            nearest += L[i] * x[row[i]]
        own[0] -= nearest
        return
    for i in range(panel.head, height):
        known[i] = x[row[i]]
    store(known + height, splat(0))
    for j in range(panel.width - 1, -1, -1):
        column, change, nearest = L + j * height, splat(0), 0
        if panel.head > 1:  # the newest entries one by one: a vector load would wait for them
            below = min(j + 4, panel.head)
            for i in range(below - 1, j, -1):
                nearest += column[i] * known[i]
        for k in range(groups(height - below)):
            fetch(column + below + k * LANES - ahead)
            change += load(column + below + k * LANES) * load(known + below + k * LANES)
        own[j] -= total(change) + nearest
        if panel.head > 1:
            known[j] = own[j]
