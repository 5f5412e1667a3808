# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The loops of partition.py."""

from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, length

import_array()


def drop_falling(slack, multiplier, earlier_slack, earlier_multiplier, double earlier_tau):
    """In each row, set to zero the slack or the multiplier, by their falls since an earlier point.

    A multiplier stays if the cube of its fall is at least its slack's fall. Where both vanish,
    the row is then left slack, which lets the curvature decide.
    """
    cdef Py_ssize_t i, count = length(slack)
    cdef double *s = doubles(slack, count)
    cdef double *z = doubles(multiplier, count)
    cdef const double *old_s = doubles(earlier_slack, count)
    cdef const double *old_z = doubles(earlier_multiplier, count)
    cdef double s_left, z_left
    cdef bint is_slack
    for i in range(count):
        s_left, z_left = s[i] * earlier_tau / old_s[i], min(z[i] * earlier_tau / old_z[i], 1)
        is_slack = s_left > z_left * z_left * z_left
        s[i], z[i] = s[i] if is_slack else 0, 0 if is_slack else z[i]


def count_falling(slack, multiplier, earlier_slack, earlier_multiplier, double share):
    """Count the rows in which both have fallen below this share of their earlier values."""
    cdef Py_ssize_t i, count = length(slack), falling = 0
    cdef const double *s = doubles(slack, count)
    cdef const double *z = doubles(multiplier, count)
    cdef const double *old_s = doubles(earlier_slack, count)
    cdef const double *old_z = doubles(earlier_multiplier, count)
    for i in range(count):
        falling += (s[i] < share * old_s[i]) & (z[i] < share * old_z[i])
    return falling


def count_changed(slack, other_slack):
    """Count the rows in which only one of the two is zero."""
    cdef Py_ssize_t i, count = length(slack), changed = 0
    cdef const double *s = doubles(slack, count)
    cdef const double *other = doubles(other_slack, count)
    for i in range(count):
        changed += (s[i] == 0) != (other[i] == 0)
    return changed
