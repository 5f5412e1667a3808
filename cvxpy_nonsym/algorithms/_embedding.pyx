# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The embedding's vector arithmetic: its points, and the elimination of tau."""

from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcpy
from numpy cimport import_array

from cvxpy_nonsym.algorithms._residuals cimport Residuals
from cvxpy_nonsym.linalg.access cimport doubles, empty, length, view, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.vectors cimport add_scaled, inner, max_abs_of, sum_into

from cvxpy_nonsym.linalg.vectors import newton_error, scaled
from cvxpy_nonsym.records import Iteration

import_array()


cdef class Point:
    """A point of the embedding, or a direction. x, z and s are views of `vector`."""

    cdef public object vector
    cdef public double tau, kappa
    cdef readonly object x, z, s

    def __init__(self, vector, Py_ssize_t n, double tau, double kappa):
        cdef Py_ssize_t m = (length(vector) - n) // 2
        if not 0 <= n <= length(vector) == n + 2 * m:
            raise ValueError(f"a vector of length {length(vector)} is no point in {n} variables")
        self.vector, self.tau, self.kappa = vector, tau, kappa
        self.x, self.z, self.s = view(vector, 0, n), view(vector, n, m), view(vector, n + m, m)

    def moved(self, double step, Point direction not None):
        cdef Py_ssize_t size = length(self.vector)
        vector = empty(size)
        sum_into(doubles(vector, size), doubles(self.vector, size), step,
                 doubles(direction.vector, size), size)
        return Point(vector, length(self.x), self.tau + step * direction.tau,
                     self.kappa + step * direction.kappa)


cdef class Target:
    """A Newton direction's right-hand side.

    A full step removes the share `reduction` of the residuals, and has dz + W ds = `z` and
    tau dkappa + kappa dtau = `kappa`.
    """

    cdef readonly double reduction, kappa
    cdef readonly object z

    def __init__(self, double reduction, z, double kappa):
        self.reduction, self.z, self.kappa = reduction, z, kappa

    def less(self, z, double kappa):
        return Target(self.reduction, scaled(1, self.z, -1, z), self.kappa - kappa)


cdef class Iterate:
    """A point as an algorithm reports it, with the `step` that led there and any `details`."""

    cdef readonly Point point
    cdef readonly Residuals residuals
    cdef readonly double mu, step
    cdef readonly object details

    def __init__(self, Point point, Residuals residuals, double mu, double step, details):
        self.point, self.residuals, self.mu = point, residuals, mu
        self.step, self.details = step, details

    def with_details(self, details):
        return Iterate(self.point, self.residuals, self.mu, self.step, self.details | details)

    def row(self, number, double seconds, double unit, double constant):
        """Return its row of the history, with the objective `unit` times ours plus `constant`."""
        cdef Residuals r = self.residuals
        return tuple.__new__(Iteration, (
            number, unit * r.upper + constant, unit * r.lower + constant, r.primal_error,
            r.dual_error, r.gap_error, self.mu, self.point.tau, self.point.kappa, self.step,
            seconds, self.details,
        ))


cdef class Geometry:
    """What the embedding of a model measures at a point, apart from Newton's equations."""

    cdef readonly object model, cones
    cdef readonly double degree
    cdef Matrix P, A
    cdef object q, b

    def __init__(self, model):
        self.model, self.cones, self.degree = model, model.cones, model.cones.degree + 1
        self.P, self.A, self.q, self.b = model.P, model.A, model.q, model.b

    cpdef double mu(self, Point point) except? -1:
        cdef Py_ssize_t m = self.A.rows
        cdef double sz = inner(doubles(point.s, m), doubles(point.z, m), m)
        return (sz + point.tau * point.kappa) / self.degree

    cpdef Iterate evaluate(self, Point point, double step=0, details=None):
        cdef Residuals r = Residuals(self.P, self.A, self.q, self.b, point.vector, point.tau)
        cdef double mu = (r.sz + point.tau * point.kappa) / self.degree
        return Iterate(point, r, mu, step, details or {})

    def on_boundary(self, Point point not None, double step=0, details=None,
                    bint compensated=False):
        """Like `evaluate`, for a point whose s and z are exactly complementary."""
        r = Residuals(self.P, self.A, self.q, self.b, point.vector, point.tau, compensated)
        return Iterate(point, r, 0, step, details or {})

    def max_step(self, Point point not None, Point direction not None, double limit=1):
        """Return the longest step, up to `limit`, that stays in the cones."""
        if point.tau + limit * direction.tau < 0:
            limit = -point.tau / direction.tau
        if point.kappa + limit * direction.kappa < 0:
            limit = -point.kappa / direction.kappa
        return self.cones.max_step(point.s, point.z, direction.s, direction.z, limit)

    def centrality(self, Point point not None):
        """Badenbroek and Dahl's beta (eq. 14) for the worst cone: 1 on the path, 0 outside."""
        if not (point.tau > 0 and point.kappa > 0):
            return 0.0
        cdef double lowest = self.cones.centrality(point.s, point.z)
        lowest = min(lowest, point.tau * point.kappa)
        return lowest / self.mu(point) if lowest > 0 else 0.0


cdef class Checked:
    """A direction, and the larger error of its two linear equations, in tolerances."""

    cdef readonly Point direction
    cdef readonly double excess
    cdef readonly bint dual_is_worse


cdef class Elimination:
    """Newton's equations with tau, from `estimate`, which solves them for a fixed tau.

    A direction is one with dtau = 0, plus theta = dtau / tau times the `response` that doubles tau.
    `column`, `row` and `pivot` are those of a `Border`.
    """

    cdef readonly object response, f  # f is the last direction's right-hand side
    cdef readonly double pivot
    cdef object estimate, tau_column, slope
    cdef Point point
    cdef Residuals residuals
    cdef Matrix P, A
    cdef double gap, reduction, dual_tolerance, primal_tolerance

    def __init__(
        self, estimate, Matrix P not None, Matrix A not None, tau_column, Point point not None,
        Residuals r not None, double dual_tolerance, double primal_tolerance,
    ):
        self.P, self.A = P, A
        self.dual_tolerance, self.primal_tolerance = dual_tolerance, primal_tolerance
        self.estimate, self.tau_column, self.point, self.residuals = estimate, tau_column, point, r
        self.reduction, self.f = 1, r.negated
        if point.kappa > point.tau:
            self.as_written(P, point, r)
        else:
            self.shifted(point, r)

    cdef as_written(self, Matrix P, Point point, Residuals r):
        """Near a certificate the third equation's terms are small, as tau is."""
        self.response, self.slope = self.estimate(self.column, zeros(r.m)), self.column
        self.slope[: r.n] = 2 * P.times(point.x) - self.slope[: r.n]
        self.gap = point.tau * (point.kappa + r.qx + r.bz) + r.xPx
        self.pivot = point.tau * point.kappa + r.xPx - self.row(self.response)

    cdef shifted(self, Point point, Residuals r):
        """Near a solution, doubling tau nearly doubles the point, so solve for the difference.

        Its right-hand side holds the residuals instead of q and b. Likewise the third equation
        becomes the identity tau (its residual) = s'z + tau kappa + x'(dual) - z'(primal).
        Nothing of size one then has to cancel down to size mu.
        """
        cdef Py_ssize_t n = r.n, m = r.m
        cdef const double *at = doubles(point.vector, n + 2 * m)
        f = empty(n + m)
        cdef double *rhs = doubles(f, n + m)
        cdef const double *negated = doubles(r.negated, n + m)
        memcpy(rhs, negated, n * sizeof(double))
        sum_into(rhs + n, negated + n, 1, at + n + m, m)
        self.response = self.estimate(f, scaled(-1, point.z))
        self.gap = r.sz + point.tau * point.kappa
        self.pivot = point.tau * point.kappa - r.gap_change(self.response)
        add_scaled(doubles(self.response, n + 2 * m), 1, at, n + m)

    @property
    def column(self):
        return scaled(self.point.tau, self.tau_column)

    cpdef double row(self, direction) except? -1:
        if self.slope is None:
            return self.residuals.gap_change(direction)
        cdef Py_ssize_t size = length(self.slope)
        return inner(doubles(self.slope, size), doubles(direction, size + self.residuals.m), size)

    def direction(self, Target target not None):
        """From one pass through the factorisation."""
        cdef double reduction = target.reduction, kappa = target.kappa
        if reduction != self.reduction:
            self.reduction, self.f = reduction, scaled(reduction, self.residuals.negated)
        vector = self.estimate(self.f, target.z)
        cdef double surplus = kappa + reduction * self.gap + self.row(vector)
        cdef double theta = surplus / self.pivot if self.pivot else NAN
        cdef Py_ssize_t size = length(vector)
        add_scaled(doubles(vector, size), theta, doubles(self.response, size), size)
        return self.completed(vector, theta, kappa)

    def checked(self, Point direction not None):
        """Measure the last `direction`, or a refinement of it. One that overflowed gets NaN."""
        cdef Py_ssize_t n = self.residuals.n, m = self.residuals.m
        error = newton_error(self.P, self.A, self.f, direction.tau, self.tau_column,
                             direction.vector)
        cdef const double *entry = doubles(error, n + m)
        cdef double dual = max_abs_of(entry, n), primal = max_abs_of(entry + n, m)
        cdef Checked found = Checked.__new__(Checked)
        found.direction = direction
        if dual + primal < INFINITY:
            dual, primal = dual / self.dual_tolerance, primal / self.primal_tolerance
            found.excess, found.dual_is_worse = max(dual, primal), dual > primal
        else:
            found.excess, direction.tau = INFINITY, NAN
        return found

    cpdef Point completed(self, vector, double theta, double kappa):
        cdef Point at = self.point
        return Point(vector, self.residuals.n, theta * at.tau, kappa / at.tau - theta * at.kappa)


def least_weight(Matrix A, rhs, cost, Py_ssize_t first, Py_ssize_t count, Py_ssize_t bounded):
    """Among triples whose row `bounded` holds one variable: its cost, times the middle row's b."""
    cdef const double *b = doubles(rhs, A.rows)
    cdef const double *q = doubles(cost, A.columns)
    cdef double weight, least = INFINITY
    cdef Py_ssize_t k, row, p
    for k in range(count):
        row = first + 3 * k
        p = A.start[row + bounded]
        if A.start[row + bounded + 1] == p + 1:
            weight = fabs(q[A.column[p]] / A.value[p] * b[row + 1])
            if 0 < weight < least:
                least = weight
    return least
