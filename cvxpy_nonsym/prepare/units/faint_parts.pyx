# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Parts of a model that no tolerance sees, and that entries of size one hide from equilibration.

The variable that CVXPY adds for a variance limited to 1e-12 has such entries. So has the bound
x >= 0 on an amount of 1e12, whose other entries are 1e-12.
"""

from libc.math cimport fabs, floor, log10, sqrt
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.vectors cimport has_few_digits, least_abs_of, max_abs_of

import_array()

cdef enum:
    DECADES = 40  # below one; a row with small terms is placed by the largest of its small data
    PLAIN = 2  # a row within so many needs no closer look
    FAINT = 6  # from here on, the tolerance is a share of the row that matters
    UNSEEN = 8  # a gap that begins lower is in the tail of something that fades
    GAP = 3  # empty decades

cdef double FAINT_SHARE = 10.0 ** -FAINT
cdef double LEAST_ENTRY = 1e-18  # a column with no larger one is a tail, and has no unit


def has_faint_part(Matrix A, rhs, given_rhs, point):
    """Whether the data make some rows faint at this point, with a gap between them and the rest.

    Fading weights and tails leave no gap, and may be neglected. An entry of b whose given value
    has few digits is what is left of a zero.
    """
    cdef const double *b = doubles(rhs, A.rows)
    cdef const double *given = doubles(given_rhs, A.rows)
    cdef const double *x = doubles(point, A.columns)
    cdef double plain = 10.0 ** -PLAIN, terms, size, entry
    cdef unsigned long long occupied = 1 << PLAIN - 1
    cdef Py_ssize_t i, p, decade, above = 0
    for i in range(A.rows):
        terms, size = fabs(b[i]), 0
        for p in range(A.start[i], A.start[i + 1]):
            if terms >= plain:
                break
            entry = fabs(A.value[p])
            terms, size = terms + entry * fabs(x[A.column[p]]), max(size, entry * (entry < plain))
        if 0 < terms < plain:
            size = max(size, 0 if b[i] == 0 or has_few_digits(given[i]) else fabs(b[i]))
            occupied |= 1ULL << <int> min(floor(-log10(size)), DECADES) if size else 0
    for decade in range(DECADES + 1):
        if occupied >> decade & 1:
            if decade >= FAINT and above < UNSEEN and decade - above > GAP:
                return True
            above = decade
    return False


def faint_columns(model, const Py_ssize_t[::1] starts, Py_ssize_t first_bound, Py_ssize_t end):
    """Return the share that each faint column has of its cones, and 0 for the rest; or None.

    Cone k starts at starts[k], and the inequalities are the rows from `first_bound` to `end`.
    A bound that the origin does not clear says nothing of a variable's size, so it does not count.
    Only the columns that have one are returned: the others hide nothing, and may be noise.
    """
    cdef Matrix A = model.A, P = model.P
    cdef Py_ssize_t n = A.columns, i, j, k, p
    cdef const double *q = doubles(model.q, n)
    cdef const double *b = doubles(model.b, A.rows)
    if min(least_abs_of(A.value, A.entries), least_abs_of(q, n)) >= FAINT_SHARE:
        return None
    shares, marks = zeros(n), zeros(2 * n)
    cdef double *share = doubles(shares, n)
    cdef double *has_bound = doubles(marks, 2 * n)
    cdef double *largest_entry = has_bound + n
    cdef double limit, largest, entry
    cdef bint is_found = False
    for k in range(starts.shape[0] - 1):
        i, p = starts[k], A.start[starts[k]]
        limit = b[i] if first_bound <= i < end else 1
        if A.start[i + 1] == p + 1 and limit <= 0:
            has_bound[A.column[p]] = True
            continue
        largest = max(1, limit, max_abs_of(A.value + p, A.start[starts[k + 1]] - p))
        for p in range(p, A.start[starts[k + 1]]):
            j, entry = A.column[p], fabs(A.value[p])
            share[j] = max(share[j], entry / largest)
            largest_entry[j] = max(largest_entry[j], entry)
    for j in range(n):
        share[j] = max(share[j], fabs(q[j]))
        for p in range(P.start[j], P.start[j + 1]):
            share[j] = max(share[j], sqrt(fabs(P.value[p])) * (P.column[p] == j))
        entry = max(largest_entry[j], fabs(q[j]))
        if not (has_bound[j] and share[j] < FAINT_SHARE and entry > LEAST_ENTRY):
            share[j] = 0
        is_found |= share[j] > 0
    return shares if is_found else None
