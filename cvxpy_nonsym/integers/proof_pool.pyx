# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The multipliers of one node, used on the others (Witzig, Berthold and Heinz, 2017).

Nodes differ only in the integers' bounds. So each node's multipliers bound the objective at every y
by a linear function, and each certificate gives one that no feasible y makes positive. Either may
rule out another node, or some of its values, for far less than a solve.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, floor

cdef Py_ssize_t ENTRIES = 60_000  # reading them takes about a tenth of a small node's time
cdef Py_ssize_t FEWEST = 30, MOST = 1000  # proofs
cdef double OPEN = 1e100  # stands for an infinite bound, which a slope of zero would make NaN
cdef double MOST_STEPS = 1e6  # a bound that is further off cuts nothing, and spoils a node's scale


cdef class ProofPool:
    """It keeps those that were added or used last, and one more that is pinned."""

    cdef readonly double lowest_cut  # a bound on the objective at all that it has ruled out
    cdef double[:, ::1] slopes  # a row for each integer, so that the loops run over the proofs
    cdef double[::1] intercepts, least, largest
    cdef unsigned char[::1] is_certificate
    cdef Py_ssize_t[::1] last_use
    cdef Py_ssize_t count, clock

    def __init__(self, Py_ssize_t integers):
        size = min(max(ENTRIES // integers, FEWEST), MOST)
        self.slopes, self.intercepts = np.zeros((integers, size)), np.full(size, -np.inf)
        self.least, self.largest = np.empty((2, size))
        self.is_certificate, self.last_use = np.zeros(size, np.uint8), np.zeros(size, np.intp)
        self.count, self.lowest_cut = 1, INFINITY

    def add(self, proof):
        cdef Py_ssize_t k, place = self.count
        if self.count < self.intercepts.shape[0]:
            self.count += 1
        else:
            place = 1
            for k in range(2, self.count):
                if self.last_use[k] < self.last_use[place]:
                    place = k
        self.put(proof, place)

    def pin(self, proof):
        self.put(proof, 0)

    cdef put(self, proof, Py_ssize_t place):
        cdef const double[::1] slopes = proof.slopes
        self.slopes[:, place] = slopes
        self.intercepts[place], self.is_certificate[place] = proof.intercept, proof.is_certificate
        self.clock += 1
        self.last_use[place] = self.clock

    def tighten(self, double[::1] lower, double[::1] upper, double cutoff):
        """Cut off, in place, the values that are ruled out. Return whether any are left."""
        cdef Py_ssize_t k
        cdef double slack
        self.evaluate(lower, upper)
        for k in range(self.count):
            slack = (0 if self.is_certificate[k] else cutoff) - self.least[k]
            if slack <= 0:
                self.note_use(k, self.least[k])
                return False
        for k in range(self.count):
            slack = (0 if self.is_certificate[k] else cutoff) - self.least[k]
            if slack < self.largest[k]:
                self.cut_values(k, lower, upper, slack)
        return True

    cdef void evaluate(self, double[::1] lower, double[::1] upper) noexcept:
        """Find each proof's `least` value in the box, and the `largest` range of its terms."""
        cdef Py_ssize_t j, k, count = self.count
        cdef double low, high, at_low, at_high
        cdef double *least = &self.least[0]
        cdef double *largest = &self.largest[0]
        cdef const double *slope
        self.least[:], self.largest[:] = self.intercepts, 0
        for j in range(lower.shape[0]):
            low, high, slope = max(lower[j], -OPEN), min(upper[j], OPEN), &self.slopes[j, 0]
            if low < high:
                for k in range(count):
                    at_low, at_high = slope[k] * low, slope[k] * high
                    least[k] += min(at_low, at_high)
                    largest[k] = max(largest[k], fabs(at_high - at_low))
            elif low != 0:
                for k in range(count):
                    least[k] += slope[k] * low

    cdef void cut_values(
        self, Py_ssize_t k, double[::1] lower, double[::1] upper, double slack
    ) noexcept:
        """Where other proofs have moved a bound, the slack is smaller, so this stays true."""
        cdef Py_ssize_t j
        cdef double price, steps
        for j in range(lower.shape[0]):
            price = fabs(self.slopes[j, k])
            if price * (upper[j] - lower[j]) > slack and slack < MOST_STEPS * price:
                steps = floor(slack / price)
                if self.slopes[j, k] > 0:
                    upper[j] = lower[j] + steps
                else:
                    lower[j] = upper[j] - steps
                self.note_use(k, self.least[k] + (steps + 1) * price)

    cdef void note_use(self, Py_ssize_t k, double bound) noexcept:
        self.last_use[k] = self.clock
        if not self.is_certificate[k]:
            self.lowest_cut = min(self.lowest_cut, bound)
