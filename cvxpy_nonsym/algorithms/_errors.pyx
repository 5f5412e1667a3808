# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""How far a claim is from holding. One is made at every iterate, so it is compiled."""

from libc.math cimport INFINITY


cdef class Errors:
    """In units of the tolerances. The status rests on `required`, the largest of the `named`.

    `desired` is no smaller, and includes what is worth some more iterations. A NaN counts as
    infinite. `in_small_units` is the part of it that the absolute tolerances hide, and that may
    leave a solution wrong. `objective` is the one that the verifier found at a solution, and
    `condition` the most by which it magnifies a relative change of one linear row.
    """

    cdef readonly double required, desired, in_small_units, condition
    cdef readonly dict named
    cdef readonly object objective

    def __init__(self, dict named, double desired=0, objective=None, double condition=0,
                 double in_small_units=0):
        cdef double error, total = desired + in_small_units
        self.named, self.objective, self.condition = named, objective, condition
        for error in named.values():
            total += error
            self.required = max(self.required, error)
        if not total >= 0:
            self.required = INFINITY
        self.desired = max(self.required, desired, in_small_units)
        self.in_small_units = in_small_units

    def joined(self, Errors other not None):
        desired = max(self.desired, other.desired)
        return Errors(self.named | other.named, desired, other.objective, other.condition,
                      other.in_small_units)

    @property
    def rank(self):
        """Lower for the better. Errors within their tolerances are all as good as each other."""
        return max(self.required, 1), max(self.desired, 1)
