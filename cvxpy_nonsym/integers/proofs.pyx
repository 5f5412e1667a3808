# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""What a multiplier proves about all the points of a node, whichever way it was found.

For any x, and any z in the dual cones, let d = Px + A'z + q. Then every feasible u has an objective
of at least d'u - x'Px/2 - b'z, and the node's box limits d'u (Neumaier and Shcherbina, 2004).
Without the objective, the same sum cannot be positive unless there is no feasible u.
"""

from libc.math cimport INFINITY, fabs
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.vectors cimport least_abs_of, max_abs_of

from cvxpy_nonsym.linalg import rounding

import_array()

cdef double ROUNDING = rounding.ROUNDING, NOISE = rounding.NOISE, ACCUMULATED = rounding.ACCUMULATED
cdef double CANCELLED = 1e-4  # of a column's own terms
cdef double IDLE = 1e-3  # a multiplier that is next to none, where the costs are of size one
cdef double NEGLIGIBLE = 1e-6, MOST_DOUBT = 1e-4  # of the objective
cdef double FAR = 1e3  # times its own size, that a variable may move from one node to another
cdef double CLEAR = 1e-8  # of its terms, by which a certificate must rule out another node


cdef class _Sums:
    """For each column: `d`, the size of its `terms`, and the `largest` multiplier of its rows."""

    cdef object storage
    cdef double *d
    cdef double *terms
    cdef double *largest
    cdef double bz, bz_terms, xPx

    def __init__(self, model, multipliers):
        """Start them as those of A'z."""
        cdef Matrix A = model.A
        cdef const double *z = doubles(multipliers, A.rows)
        cdef const double *b = doubles(model.b, A.rows)
        cdef Py_ssize_t i, j, p
        self.storage = zeros(3 * A.columns)
        self.d = doubles(self.storage, 3 * A.columns)
        self.terms, self.largest = self.d + A.columns, self.d + 2 * A.columns
        for i in range(A.rows):
            self.bz, self.bz_terms = self.bz + b[i] * z[i], self.bz_terms + fabs(b[i] * z[i])
            for p in range(A.start[i], A.start[i + 1]):
                j = A.column[p]
                self.d[j] += A.value[p] * z[i]
                self.terms[j] += fabs(A.value[p] * z[i])
                self.largest[j] = max(self.largest[j], fabs(z[i]) if A.value[p] else 0)

    cdef add_costs(self, model, const double *x, double tau):
        cdef Matrix P = model.P
        cdef const double *q = doubles(model.q, P.rows)
        cdef Py_ssize_t j, p
        cdef double term
        for j in range(P.rows):
            self.d[j], self.terms[j] = self.d[j] + tau * q[j], self.terms[j] + fabs(tau * q[j])
            for p in range(P.start[j], P.start[j + 1]):
                term = P.value[p] * x[P.column[p]]
                self.d[j], self.terms[j] = self.d[j] + term, self.terms[j] + fabs(term)
                self.xPx += x[j] * term


def hides_no_gain(model, point):
    """Whether d is a mere residual at this point of an equilibrated model's embedding.

    A variable in small units has small terms, which a test in norm would not see. So each column
    must cancel by its own, unless its rows have next to no multipliers and its cost could not
    matter, as beside a prohibitive price that is paid.
    """
    cdef Py_ssize_t j, n = len(model.q)
    cdef const double *x = doubles(point.x, n)
    cdef const double *q = doubles(model.q, n)
    cdef double tau = point.tau, open_costs = 0
    cdef _Sums sums = _Sums(model, point.z)
    sums.add_costs(model, x, tau)
    for j in range(n):
        if fabs(sums.d[j]) > CANCELLED * sums.terms[j]:
            if sums.largest[j] > IDLE * tau:
                return False
            open_costs += fabs(q[j])
    cdef double size = fabs(tau * sums.bz + sums.xPx / 2) / (tau * tau)
    return open_costs == 0 or open_costs * _furthest(model) <= NEGLIGIBLE * size


cdef double _furthest(model):
    """How large the data could make a variable: the square of their largest ratio."""
    cdef Matrix A = model.A
    cdef double largest_b = max_abs_of(doubles(model.b, A.rows), A.rows)
    cdef double largest = max(max_abs_of(A.value, A.entries), largest_b)
    return max(largest / least_abs_of(A.value, A.entries), 1) ** 2


def proven_bound(model, box, point, multipliers, units, double objective_unit, double tolerance):
    """Return that bound less its rounding, for a d that is known to hide no gain.

    An open side of the box makes it minus infinity, unless d is small: within the tolerance, and
    with little effect on the objective. Then u is taken to differ from x by at most x itself and
    one of its `units`, and d is charged for that.
    """
    cdef Py_ssize_t j, n = len(model.q)
    cdef const double *x = doubles(point, n)
    cdef const double *unit = doubles(units, n)
    cdef const double *lower = doubles(box.lower, n)
    cdef const double *upper = doubles(box.upper, n)
    cdef _Sums sums = _Sums(model, multipliers)
    sums.add_costs(model, x, 1)
    cdef double constant = model.constant, d, centre, reach, end, in_box = 0, nearby = 0, doubt = 0
    cdef double rest = constant - sums.xPx / 2 - sums.bz, terms = fabs(constant) + sums.bz_terms
    for j in range(n):
        d, centre = sums.d[j], min(max(x[j], lower[j]), upper[j])
        reach = unit[j] + fabs(centre)
        terms, doubt = terms + sums.terms[j] * fabs(centre), doubt + fabs(d) * reach
        if d != 0:
            in_box += d * (lower[j] if d > 0 else upper[j])
            end = max(lower[j], centre - reach) if d > 0 else min(upper[j], centre + reach)
            nearby += d * end
    cdef bint is_small = max_abs_of(sums.d, n) <= tolerance * (1 + max_abs_of(sums.terms, n))
    is_small &= doubt <= MOST_DOUBT * (objective_unit + fabs(rest))
    cdef double bound = rest + (nearby if is_small else in_box) - ROUNDING * terms
    return bound if bound < INFINITY else -INFINITY


def proves_infeasible(model, box, multipliers, double cancellation=0):
    """An entry of A'z is taken for zero if it is rounding, or this share of the largest terms."""
    cdef Py_ssize_t j, n = len(model.q)
    cdef const double *lower = doubles(box.lower, n)
    cdef const double *upper = doubles(box.upper, n)
    cdef _Sums sums = _Sums(model, multipliers)
    cdef double margin = -sums.bz, terms = sums.bz_terms, term
    cdef double floor = cancellation * max_abs_of(sums.terms, n)
    for j in range(n):
        if not fabs(sums.d[j]) <= max(NOISE * sums.terms[j], floor):
            term = sums.d[j] * (lower[j] if sums.d[j] > 0 else upper[j])
            margin, terms = margin + term, terms + fabs(term)
    return margin > ACCUMULATED * terms


def as_function_of_integers(node, point, units, double bound):
    """Return the slopes and the intercept of what the point proves at any values of the integers.

    `bound` is what it proves within the node's bounds, or infinity for a certificate. Elsewhere the
    other variables may be far from x, so d is charged for many times their `units` and their size.
    """
    model, first = node.model, node.bound_rows.start
    cdef const Py_ssize_t[::1] columns = node.columns
    cdef Py_ssize_t i, j, k = columns.shape[0], n = len(model.q)
    cdef const double *x = doubles(point.x, n)
    cdef const double *unit = doubles(units, n)
    cdef const double *lower = doubles(node.box.lower, n)
    cdef const double *upper = doubles(node.box.upper, n)
    cdef const double *z = doubles(point.z, len(model.b)) + <Py_ssize_t> first
    cdef _Sums sums = _Sums(model, point.z)
    slopes = zeros(k)
    cdef double *slope = doubles(slopes, k)
    cdef double intercept = bound, terms = sums.bz_terms, size
    cdef bint is_certificate = bound == INFINITY
    if is_certificate:
        intercept = -sums.bz
    else:
        sums.add_costs(model, x, 1)
    for i in range(k):
        j, size = columns[i], 1
        slope[i], sums.d[j] = sums.d[j], 0
        if not is_certificate:
            intercept -= slope[i] * min(max(x[j], lower[j]), upper[j])
        if lower[j] > -INFINITY:
            slope[i], intercept, size = slope[i] + z[i], intercept - z[i] * lower[j], fabs(lower[j])
        if upper[j] < INFINITY:
            slope[i], intercept = slope[i] - z[k + i], intercept + z[k + i] * upper[j]
            size = max(size, fabs(upper[j]))
        terms += sums.terms[j] * max(size, 1)
    for j in range(n):
        intercept -= FAR * fabs(sums.d[j]) * (fabs(x[j]) + unit[j])
    intercept -= (CLEAR if is_certificate else ACCUMULATED) * terms
    return slopes, intercept if fabs(intercept) < INFINITY else -INFINITY
