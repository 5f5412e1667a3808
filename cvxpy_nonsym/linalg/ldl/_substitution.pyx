# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Solving with an LDL' factor: one pass up its values and one pass down.

The loops over a panel take whole vectors, so `values` and `local` need LANES entries to spare.
A large factor is read at the speed of memory, and short columns are too short for the processor to
see the stream, so the loops fetch ahead themselves.
"""

from libc.string cimport memcpy, memset

from cvxpy_nonsym.linalg.threads cimport run_parts
from cvxpy_nonsym.linalg.ldl._structure cimport Panel
from cvxpy_nonsym.linalg.lanes cimport (
    LANES, fetch, groups, lanes, load, splat, store, total, vectorised,
)

cdef enum:
    AHEAD = 512  # entries: enough to cover the memory's latency

cdef struct Solve:
    void *structure
    const double *values
    const double *reciprocal
    double *local[2]
    double *x
    bint forward


cdef void substitute(
    Structure s, const double *values, const double *reciprocal, double *first_local,
    double *second_local, double *x,
) noexcept nogil:
    """On the way up, a second half puts what it takes from later rows in x[size:], not in x."""
    cdef Solve job = Solve(<void *> s, values, reciprocal, [first_local, second_local], x, True)
    cdef Py_ssize_t i, thin_halves = 1 + (s.thin_half < s.thin)
    run_parts(_thin_half, &job, thin_halves)
    if thin_halves == 2:
        for i in range(s.thin, s.size):
            x[i], x[s.size + i] = x[i] + x[s.size + i], 0
    run_parts(_panel_half, &job, 2 * (s.half_start[2] > 0))
    _panels(&job, 2)
    job.forward = False
    _panels(&job, 2)
    run_parts(_panel_half, &job, 2 * (s.half_start[2] > 0))
    if thin_halves == 2:
        memcpy(x + s.size + s.thin, x + s.thin, (s.size - s.thin) * sizeof(double))
    run_parts(_thin_half, &job, thin_halves)
    if thin_halves == 2:
        memset(x + s.size + s.thin, 0, (s.size - s.thin) * sizeof(double))


cdef void _thin_half(void *context, Py_ssize_t half) noexcept nogil:
    _thin(<Solve *> context, <Structure> (<Solve *> context).structure, half)


cdef inline void _thin(Solve *job, Structure s, Py_ssize_t half) noexcept nogil:
    """Up to the chain, one loop over all the entries leaves no branch to mispredict."""
    cdef Py_ssize_t p, first = s.thin_half * half, end = s.thin if half else s.thin_half
    cdef Py_ssize_t chain = s.chain_start[half]
    cdef const double *L = job.values + s.thin
    cdef const double *reciprocal = job.reciprocal
    cdef const int *row = s.thin_row
    cdef const int *column = s.thin_column
    cdef double *x = job.x
    if job.forward:
        for p in range(s.thin_start[first], s.thin_start[chain]):
            x[row[p]] -= L[p] * x[column[p]]
        _up_chain(L, s.thin_start, row, chain, end, x)
    else:
        _down_chain(L, reciprocal, s.thin_start, row, chain, end, x)
        for p in range(first, chain):
            x[p] *= reciprocal[p]
        for p in range(s.thin_start[chain] - 1, s.thin_start[first] - 1, -1):
            x[column[p]] -= L[p] * x[row[p]]


cdef inline void _up_chain(
    const double *L, const int *start, const int *row, Py_ssize_t first, Py_ssize_t end, double *x
) noexcept nogil:
    """Each column waits for the last, so their shared entry stays in a register."""
    cdef Py_ssize_t j, p
    cdef double own, following = 0
    cdef bint is_linked = False
    for j in range(first, end):
        own, p = following if is_linked else x[j], start[j]
        is_linked = p < start[j + 1] and row[p] == j + 1
        if is_linked:
            x[j + 1] = following = x[j + 1] - L[p] * own
            p += 1
        while p < start[j + 1]:
            x[row[p]] -= L[p] * own
            p += 1


cdef inline void _down_chain(
    const double *L, const double *reciprocal, const int *start, const int *row, Py_ssize_t first,
    Py_ssize_t end, double *x,
) noexcept nogil:
    cdef Py_ssize_t j, p
    cdef double own, following = 0
    for j in range(end - 1, first - 1, -1):
        own, p = x[j] * reciprocal[j], start[j + 1] - 1
        while p > start[j]:
            own -= L[p] * x[row[p]]
            p -= 1
        if p == start[j] and row[p] == j + 1 < end:
            own -= L[p] * following
        elif p == start[j]:
            own -= L[p] * x[row[p]]
        x[j] = following = own


cdef void _panel_half(void *context, Py_ssize_t half) noexcept nogil:
    _panels(<Solve *> context, half)


cdef vectorised _panels(Solve *job, Py_ssize_t half) noexcept nogil:
    """Of the first half, the second, or with `half` = 2 the rest."""
    _some_panels(job, <Structure> job.structure, half)


cdef inline void _some_panels(Solve *job, Structure s, Py_ssize_t half) noexcept nogil:
    cdef Py_ssize_t j, k, first = s.half_start[half]
    cdef Py_ssize_t end = s.panel_count if half == 2 else s.half_start[half + 1]
    cdef double *x = job.x
    cdef double *deferred = x + s.size
    cdef double *local = job.local[half % 2]
    cdef Panel *panel
    for k in range(first, end):
        panel = &s.panel[s.schedule[k if job.forward else first + end - 1 - k]]
        if not job.forward:
            for j in range(panel.first, panel.first + panel.width):
                x[j] *= job.reciprocal[j]
            _backward(panel, job.values + panel.values, s.row + panel.rows, local, x)
            continue
        if half and s.half_start[2]:
            for j in range(panel.first, panel.first + panel.width):
                x[j], deferred[j] = x[j] + deferred[j], 0
        _forward(panel, job.values + panel.values, s.row + panel.rows, local, x + panel.first,
                 deferred if half == 1 else x)


cdef inline void _forward(
    Panel *panel, const double *L, const int *row, double *change, double *own, double *x
) noexcept nogil:
    """Four columns at a time: their own triangle, then what they add to `change` below it."""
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
