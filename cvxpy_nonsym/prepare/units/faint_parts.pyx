# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A part of a model in units so small that no tolerance sees it, as a variance limited to 1e-12.

The variables that CVXPY adds have entries of size one there, so equilibration leaves it as it is.
"""

from libc.math cimport fabs, floor, log10
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.vectors cimport has_few_digits

import_array()

cdef enum:
    DECADES = 40  # below one; a row with small terms is placed by the largest of its small data
    PLAIN = 2  # a row within so many needs no closer look
    FAINT = 6  # from here on, the tolerance is a share of the row that matters
    UNSEEN = 8  # a gap that begins lower is in the tail of something that fades
    GAP = 3  # empty decades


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
