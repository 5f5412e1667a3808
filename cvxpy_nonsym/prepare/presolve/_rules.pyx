# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The rules of presolve. Each compares a sum with its own terms, so that units do not matter.

The exceptions keep rounding noise from being taken for a small unit.
"""

import numpy as np

from libc.math cimport fabs, log, pow, sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from cvxpy_nonsym.linalg import rounding
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.vectors cimport max_abs_of
from cvxpy_nonsym.prepare.presolve._state cimport (
    BODY, CONSTANT, EQUALITY, EXPONENTIAL, FIXED, FREE, IMPLIED, INEQUALITY, LOCKED, NEEDED,
    SECOND_ORDER, SIDE, SUBSTITUTED, UNTOUCHED, Column, Cone, Reductions, Row, first_side, snapped,
)

cdef enum:
    MOST_SWEEPS = 8  # each is a pass over A; a longer chain of consequences is left to the solver
    ROWS_PER_FIND = 100  # after two sweeps, another must be earned at this rate
    HASHED_ENTRIES = 8
    MOST_PROBES = 8  # rows that differ only in unhashed entries must not cost quadratic time

# u = t + y1 carries the rounding of v = (t - y1) / 2, and the reverse. This share of the other
# side, times the state's tolerance, covers it.
cdef double ROTATION_SHARE = 1e-6
# Noise is below this share of its neighbours, and small in the caller's units:
# 1 beside 1e15 is not.
cdef double NOISE = rounding.NOISE, SMALL = 1e-7
cdef double LEAST_PIVOT = 1e-6  # of its row's largest entry, since it may be a negligible term


cdef inline double _largest_entry(Matrix A, Py_ssize_t i) noexcept nogil:
    return max_abs_of(&A.value[A.start[i]], A.start[i + 1] - A.start[i])


def apply_rules(Reductions state, const double[::1] q):
    """Record what can be removed. Return whether another round is likely to find more."""
    cdef Py_ssize_t steps, changes, candidates = 0, slots = 16
    cdef int i, sweep
    with nogil:
        for sweep in range(MOST_SWEEPS):
            steps = state.steps
            _sweep(state)
            if state.refuted or state.steps == steps:
                break
            if sweep and (state.steps - steps) * ROWS_PER_FIND < state.A.rows:
                break
        _count_columns(state)
        for i in range(state.A.rows):
            candidates += _may_have_parallel(state, i)
    changes = state.changes
    if candidates > 1:
        while slots < 2 * candidates:
            slots *= 2
        _merge_parallel_rows(state, np.empty((slots, 4), np.intc))
    if state.refuted:
        return False
    with nogil:
        if state.changes > changes:
            _count_columns(state)
        _remove_columns(state, q)
    return state.steps > steps


cdef void _sweep(Reductions state) noexcept nogil:
    """Short rows first, since they are the bounds that the long ones are measured against."""
    cdef int i
    for i in range(state.A.rows):
        if state.row[i].role < UNTOUCHED and not state.refuted:
            _short_row(state, i)
    for i in range(state.cones):
        if not state.refuted:
            _constant_cone(state, &state.cone[i])
    for i in range(state.A.rows):
        if state.row[i].role <= SIDE and state.row[i].count > 1 and not state.refuted:
            _long_row(state, i)


cdef inline void _short_row(Reductions state, int i) noexcept nogil:
    cdef Row *row = &state.row[i]
    state.refresh(i)
    if row.role == BODY or row.count > 1:
        return
    if row.count == 0:
        _constant_row(state, i)
    elif row.role <= INEQUALITY and row.b == 0 and fabs(row.lead) <= min(
        SMALL, NOISE * _largest_entry(state.A, i)
    ):  # only noise is left of it
        state.drop(i, IMPLIED)
    elif row.role == EQUALITY and state.column[row.column].usage != LOCKED:
        state.eliminate(i, row.column, row.lead, FIXED)
    elif not row.is_bound:
        row.is_bound = True
        _join_parallels(state, i, state.column[row.column].bounds)


cdef void _constant_row(Reductions state, int i) noexcept nogil:
    cdef Row *row = &state.row[i]
    state.begin()
    state.add(i, -1 if row.role == EQUALITY and row.b > 0 else 1)
    cdef int margin = state.margin_sign()
    if margin < 0:
        state.refute()
        return
    if margin == 0 and row.role != EQUALITY:
        state.tighten()
    if row.role != SIDE:
        state.drop(i, CONSTANT)


cdef void _constant_cone(Reductions state, Cone *cone) noexcept nogil:
    """Test a constant point with positive sides against the cone's tangent plane beside it."""
    cdef int i, start = cone.start, end = start + cone.size
    cdef Row *row = &state.row[start]
    cdef double a = cone.alpha, bound, length = 0
    for i in range(cone.size):
        if row[i].count or not (row[i].role == BODY or row[i].role == SIDE and row[i].b > 0):
            return
    state.begin()
    if cone.shape == EXPONENTIAL:
        bound = row[1].b * (log(row[2].b) - log(row[1].b))
        state.add(start, -1)
        state.add(start + 1, bound / row[1].b - 1)
        state.add(start + 2, row[1].b / row[2].b)
    else:
        bound = pow(row[0].b, a) * pow(row[1].b, 1 - a)
        if cone.shape == SECOND_ORDER:
            bound *= sqrt(2)
            row[0].size += ROTATION_SHARE * row[1].b
            row[1].size += ROTATION_SHARE * row[0].b
        for i in range(2, cone.size):
            length += (row[i].b / bound) ** 2
        length = bound * sqrt(length)
        state.add(start, a * bound / row[0].b)
        state.add(start + 1, (1 - a) * bound / row[1].b)
        for i in range(2, cone.size):
            state.add(start + i, -row[i].b / length if length else 0)
    if state.margin_sign() < 0:
        state.refute()
        return
    if cone.shape == EXPONENTIAL:  # what rounding left outside goes into the residual
        row[0].b = min(row[0].b, bound)
    elif length > bound:
        for i in range(2, cone.size):
            row[i].b *= bound / length
    for i in range(start, end):
        state.drop(i, CONSTANT)


cdef inline bint _can_drop(const Row *row) noexcept nogil:
    """What remains of a cone is kept: a zero multiplier there would need an infinite one too."""
    return row.role == INEQUALITY and row.cone < 0


cdef void _join_parallels(Reductions state, int i, int *tightest) noexcept nogil:
    """Compare row i with the tightest of its parallels from below and above, and update those."""
    cdef Row *row = &state.row[i]
    cdef int side, k
    for side in range(2):
        k = tightest[side]
        if 0 <= k != i and state.row[k].role <= SIDE and row.role <= SIDE and not state.refuted:
            if row.role == EQUALITY:
                _compare_parallels(state, k, i)
            else:
                _compare_parallels(state, i, k)
    if row.role > SIDE:
        return
    for side in range(2):
        k = tightest[side]
        if row.role == EQUALITY or (row.lead > 0) == side and (
            k < 0 or state.row[k].role > SIDE
            or row.b / fabs(row.lead) < state.row[k].b / fabs(state.row[k].lead)
            and state.row[k].role != EQUALITY
        ):
            tightest[side] = i


cdef void _compare_parallels(Reductions state, int i, int k) noexcept nogil:
    """Row i is an equality only if row k is."""
    cdef Row *row = &state.row[i]
    cdef Row *other = &state.row[k]
    cdef double weight = 1, ratio = row.lead / other.lead
    if row.role == EQUALITY and row.b > ratio * other.b:
        weight = -1
    state.begin()
    state.add(i, weight)
    state.add(k, -weight * ratio)
    cdef int margin = state.margin_sign()
    if ratio > 0 and other.role != EQUALITY:  # two inequalities that face the same way
        if _can_drop(row) and row.b >= ratio * other.b:
            state.drop(i, IMPLIED)
        elif _can_drop(other) and row.b <= ratio * other.b:
            state.drop(k, IMPLIED)
    elif margin < 0:
        state.refute()
    elif margin == 0:
        if row.role != EQUALITY:
            state.tighten()
        state.drop(i, CONSTANT)
    elif other.role == EQUALITY and _can_drop(row):
        state.drop(i, IMPLIED)


cdef void _long_row(Reductions state, int i) noexcept nogil:
    """Measure the row against the least and the greatest value that the bounds allow it."""
    cdef Row *row = &state.row[i]
    cdef int direction, margin
    cdef Py_ssize_t k, first, end
    for direction in range(1, -2, -2):
        if direction < 0 and not (row.role == EQUALITY or _can_drop(row)):
            return
        if not _combine_with_bounds(state, i, direction):
            continue
        margin = state.margin_sign()
        if direction < 0 and row.role != EQUALITY:
            if margin <= 0:
                state.drop(i, IMPLIED)
        elif margin < 0:
            state.refute()
            return
        elif margin == 0:
            first, end = state.steps + 2, state.steps + 1 + state.terms
            state.tighten()
            state.drop(i, CONSTANT)
            for k in range(first, end):
                if not state.refuted:
                    _short_row(state, state.step[k].row)
            return


cdef inline bint _combine_with_bounds(Reductions state, int i, int direction) noexcept nogil:
    """Cancel `direction` times row i with bounds, if each of its variables has the one needed."""
    cdef Py_ssize_t p
    cdef Column *column
    cdef double entry
    cdef int bound, sign = direction * state.row[i].sign
    state.begin()
    state.add(i, direction)
    for p in range(state.A.start[i], state.A.start[i + 1]):
        column, entry = &state.column[state.A.column[p]], sign * state.A.value[p]
        if column.usage == FIXED or entry == 0:
            continue
        bound = column.bounds[entry < 0]
        if bound < 0 or state.row[bound].role > SIDE or column.usage == LOCKED:
            return False
        state.add(bound, -entry / state.row[bound].lead)
    state.refresh(i)
    return True


cdef inline bint _may_have_parallel(Reductions state, int i) noexcept nogil:
    """A long linear row or side, unless it begins or ends in a variable of no other long row."""
    cdef Row *row = &state.row[i]
    if row.role > SIDE or row.count < 2 or state.column[row.column].long_rows == 1:
        return False
    cdef Column *last = &state.column[state.A.column[state.A.start[i + 1] - 1]]
    return last.usage == FIXED or last.long_rows != 1


cdef void _merge_parallel_rows(Reductions state, int[:, ::1] table) noexcept nogil:
    """Each slot of the hash table is (key, a row with that key, its two tightest parallels)."""
    cdef Py_ssize_t slot, probe, mask = table.shape[0] - 1
    cdef int i, key
    cdef uint64_t code
    for slot in range(mask + 1):
        table[slot, 1] = -1
    for i in range(state.A.rows):
        if state.refuted or not _may_have_parallel(state, i):
            continue
        code = _hash(state, i)
        key = code >> 33
        for probe in range(MOST_PROBES):
            slot = (key + probe) & mask
            if table[slot, 1] < 0:
                table[slot, 0], table[slot, 1], table[slot, 2], table[slot, 3] = key, i, -1, -1
            elif table[slot, 0] != key or not _are_parallel(state, i, table[slot, 1]):
                continue
            _join_parallels(state, i, &table[slot, 2])
            break


cdef inline uint64_t _hash(Reductions state, int i) noexcept nogil:
    """Of the first live entries, over the lead, in single precision."""
    cdef Row *row = &state.row[i]
    cdef uint64_t code = row.count
    cdef uint32_t bits
    cdef float ratio
    cdef double scale = row.sign / row.lead
    cdef Py_ssize_t p, hashed = 0
    for p in range(state.A.start[i], state.A.start[i + 1]):
        if state.column[state.A.column[p]].usage != FIXED:
            ratio = scale * state.A.value[p]
            memcpy(&bits, &ratio, sizeof(bits))
            code = (code ^ code >> 32 ^ <uint64_t> state.A.column[p] << 32 ^ bits)
            code *= 0x9E3779B97F4A7C15ULL  # 2^64 over the golden ratio
            hashed += 1
            if hashed == HASHED_ENTRIES:
                break
    return code


cdef bint _are_parallel(Reductions state, int i, int k) noexcept nogil:
    cdef Py_ssize_t p = state.A.start[i], other = state.A.start[k]
    cdef double ratio = state.row[i].sign * state.row[i].lead
    ratio /= state.row[k].sign * state.row[k].lead
    if state.row[i].count != state.row[k].count:
        return False
    for _ in range(state.row[i].count):
        p, other = _next_live(state, p), _next_live(state, other)
        if state.A.column[p] != state.A.column[other]:
            return False
        if snapped(state.A.value[p] - ratio * state.A.value[other], fabs(state.A.value[p])):
            return False
        p, other = p + 1, other + 1
    return True


cdef inline Py_ssize_t _next_live(Reductions state, Py_ssize_t p) noexcept nogil:
    while state.column[state.A.column[p]].usage == FIXED or state.A.value[p] == 0:
        p += 1
    return p


cdef void _count_columns(Reductions state) noexcept nogil:
    cdef Py_ssize_t i, p
    cdef Column *column
    cdef int is_long
    for i in range(state.A.columns):
        state.column[i].count = state.column[i].long_rows = 0
    for i in range(state.A.rows):
        if state.row[i].role < UNTOUCHED:
            state.refresh(i)
            is_long = state.row[i].count > 1
            for p in range(state.A.start[i], state.A.start[i + 1]):
                column = &state.column[state.A.column[p]]
                column.count += 1
                column.long_rows += is_long


cdef void _remove_columns(Reductions state, const double[::1] q) noexcept nogil:
    """A variable that appears nowhere is zero. One that has only a cost is left to yield a ray."""
    cdef int i
    for i in range(state.A.columns):
        if state.column[i].usage == FREE and state.column[i].count == 0 and q[i] == 0:
            state.column[i].usage = FIXED
            state.changes += 1
    for i in range(state.A.rows):
        if state.row[i].role == EQUALITY and state.row[i].count > 1:
            _substitute(state, i, q)


cdef void _substitute(Reductions state, int i, const double[::1] q) noexcept nogil:
    """Solve equality i for one of its variables, where that adds no entries and costs no digits.

    That is so for its only slack variable, and for either of two variables in a fixed ratio.
    No pivot row holds another's variable, so that all can be substituted at once.
    """
    cdef Py_ssize_t p, best = -1, length = state.row[i].count
    cdef Column *column
    cdef int slacks = 0, fewest = state.A.rows + 1
    cdef double largest = 0
    cdef bint is_slack, is_ratio = length == 2 and state.row[i].b == 0
    for p in range(state.A.start[i], state.A.start[i + 1]):
        column = &state.column[state.A.column[p]]
        if column.usage == SUBSTITUTED:
            return
        if column.usage != FREE or state.A.value[p] == 0:
            continue
        # A large cost on a bounded slack would swamp the costs of the row's other variables.
        is_slack = column.long_rows == 1 and (column.count == 1 or q[state.A.column[p]] == 0)
        slacks += is_slack
        if (is_slack or is_ratio) and (column.count - 1) * (length - 2) <= length:
            largest = largest or _largest_entry(state.A, i)
            if column.count < fewest and fabs(state.A.value[p]) >= LEAST_PIVOT * largest:
                best, fewest = p, column.count
    if best < 0 or slacks > 1 and length > 2 and fewest > 1:
        return
    for p in range(state.A.start[i], state.A.start[i + 1]):
        column = &state.column[state.A.column[p]]
        if column.usage == FREE:
            column.usage = NEEDED
    state.eliminate(i, state.A.column[best], state.row[i].sign * state.A.value[best], SUBSTITUTED)
