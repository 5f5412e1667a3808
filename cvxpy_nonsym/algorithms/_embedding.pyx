# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The embedding's vector arithmetic: its points, their residuals, and the elimination of tau."""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, empty, length, view, zeros
from cvxpy_nonsym.linalg.compensated cimport negated_products
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.vectors cimport add_scaled, inner, max_abs_of, sum_into

from cvxpy_nonsym.linalg import rounding
from cvxpy_nonsym.linalg.vectors import newton_error, scaled
from cvxpy_nonsym.records import Iteration

import_array()

# The objectives can agree by chance, so s'z counts as a gap too, at this weight.
cdef double COMPLEMENTARITY_WEIGHT = 0.1
# Residuals are relative to the point, up to this size: far enough out, anything looks feasible.
cdef double LARGEST_SIZE = 1e3
cdef double LONG_SUM = 10  # times the size of the point
cdef double LEAST_DUAL = 1e-6  # the least size of the dual equation's terms; the primal's is b's, one
cdef double EPSILON = rounding.EPSILON, NOISE = rounding.NOISE, EXACT = 3 * rounding.ACCUMULATED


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


cdef class Residuals:
    """dual = Px + A'z + q tau and primal = Ax + s - b tau, at point = [x | z | s].

    Attributes that end in _max are largest entries in size. Where tau is one, `backward_error` is
    the largest residual as a share of `dual_size` or `primal_size`. If the sums are `compensated`,
    each one's own terms add to that size.
    """

    cdef readonly object negated  # -[dual | primal]
    cdef readonly double qx, bz, xPx, sz
    cdef readonly double primal_max, dual_max, x_max, z_max, s_max
    cdef readonly double Px_max, Atz_max, Ax_plus_s_max
    cdef readonly double upper, lower  # the primal and the dual objective
    cdef readonly double primal_error, dual_error, gap_error, error  # relative; the largest last
    cdef readonly double dual_size, primal_size, backward_error
    cdef double tau
    cdef object point
    cdef Py_ssize_t n, m

    def __init__(self, Matrix P not None, Matrix A not None, cost, rhs, point, double tau,
                 bint compensated=False):
        cdef Py_ssize_t n = A.columns, m = A.rows
        cdef bint curved = P.entries > 0
        self.negated, self.point, self.n, self.m = zeros(n + m), point, n, m
        curvature, sizes = zeros(n * curved), zeros((n + m) * compensated)
        cdef double *terms = doubles(sizes, (n + m) * compensated)
        cdef double *out = doubles(self.negated, n + m)
        cdef double *minus_Px = doubles(curvature, n * curved)
        cdef const double *q = doubles(cost, n)
        cdef const double *b = doubles(rhs, m)
        cdef const double *x = doubles(point, n + 2 * m)
        cdef const double *z = x + n
        cdef const double *s = z + m
        if compensated:
            negated_products(A, x, z, out + n, out, terms + n, terms)
            if curved:
                negated_products(P, x, NULL, minus_Px, NULL, terms, NULL)
        with nogil:
            if not compensated:
                A.accumulate(-1, x, z, out + n, out)
                P.accumulate(-1, x, NULL, minus_Px, NULL)
            add_scaled(out + n, -1, s, m)
            self.Atz_max, self.Ax_plus_s_max = max_abs_of(out, n), max_abs_of(out + n, m)
            if curved:
                self.xPx, self.Px_max = -inner(x, minus_Px, n), max_abs_of(minus_Px, n)
                add_scaled(out, 1, minus_Px, n)
            add_scaled(out, -tau, q, n)
            add_scaled(out + n, tau, b, m)
            self.qx, self.bz, self.sz = inner(q, x, n), inner(b, z, m), inner(s, z, m)
            self.dual_max, self.primal_max = max_abs_of(out, n), max_abs_of(out + n, m)
            self.x_max, self.z_max = max_abs_of(x, n), max_abs_of(z, m)
            self.s_max = max_abs_of(s, m)
        self.tau, self.upper = tau, (self.xPx / tau / 2 + self.qx) / tau
        self.lower = -(self.xPx / tau / 2 + self.bz) / tau
        self.set_errors(out, q, b)
        if compensated and self.backward_error < INFINITY:
            self.backward_error = max(
                _largest_share(out, self.dual_size, _share_of_terms(m), terms, n),
                _largest_share(out + n, self.primal_size, _share_of_terms(n), terms + n, m),
            )

    cdef void set_errors(self, const double *residual, const double *q, const double *b) noexcept:
        cdef double tau = self.tau, largest = LARGEST_SIZE * self.tau
        cdef double complementarity = COMPLEMENTARITY_WEIGHT * self.sz / tau / tau
        cdef double size = max(1, min(fabs(self.upper), fabs(self.lower)))
        cdef double primal = min(max(tau, self.x_max, self.s_max), largest)
        cdef double dual = min(max(tau, self.z_max, self.Px_max), largest)
        self.primal_error, self.dual_error = self.primal_max / primal, self.dual_max / dual
        # A long sum may be far larger than any entry of the point, and has only its own digits.
        if self.Ax_plus_s_max > LONG_SUM * primal:
            self.primal_error = _largest_share(residual + self.n, primal, tau / LONG_SUM, b, self.m)
        if self.Atz_max > LONG_SUM * dual:
            self.dual_error = _largest_share(residual, dual, tau / LONG_SUM, q, self.n)
        self.gap_error = max(fabs(self.upper - self.lower), complementarity) / size
        self.error = max(self.primal_error, self.dual_error, self.gap_error)
        self.dual_size, self.primal_size = max(self.z_max, self.Px_max, LEAST_DUAL), max(self.x_max, 1)
        self.backward_error = max(self.dual_max / self.dual_size, self.primal_max / self.primal_size)
        if not self.dual_max + self.primal_max + fabs(self.sz) < INFINITY:
            self.backward_error = INFINITY

    def allowances(self, double share, double mu, double rounding):
        """For the two equations: this share of their residuals or of mu, and of the point."""
        return (share * max(self.dual_max, mu) + rounding * self.z_max,
                share * max(self.primal_max, mu) + rounding * max(self.x_max, self.s_max))

    def objective_error(self):
        """s'z + |x'dual| + |z|'|primal|, which bounds it to first order, times tau squared."""
        cdef Py_ssize_t i, n = self.n, m = self.m
        cdef const double *x = doubles(self.point, n + 2 * m)
        cdef const double *negated = doubles(self.negated, n + m)
        cdef double error = self.sz + fabs(inner(x, negated, n))
        for i in range(n, n + m):
            error += fabs(x[i] * negated[i])
        return error

    cdef double gap_change(self, direction) except? -1:
        """s'dz + z'ds + dual'dx - primal'dz, for direction = [dx | dz | ds]."""
        cdef Py_ssize_t n = self.n, m = self.m
        cdef const double *d = doubles(direction, n + 2 * m)
        cdef const double *x = doubles(self.point, n + 2 * m)
        cdef const double *negated = doubles(self.negated, n + m)
        return (inner(x + n + m, d + n, m) + inner(x + n, d + n + m, m)
                - inner(negated, d, n) + inner(negated + n, d + n, m))


cdef double _largest_share(
    const double *residual, double size, double weight, const double *own, Py_ssize_t count
) noexcept:
    """Return the largest share that a residual is of the size, or of `weight` times its `own`."""
    cdef double largest = 0, against
    cdef Py_ssize_t i
    for i in range(count):
        against = max(size, weight * fabs(own[i]))
        if fabs(residual[i]) > largest * against:
            largest = fabs(residual[i]) / against
    return largest


cdef inline double _share_of_terms(Py_ssize_t longest) noexcept:
    """Return the weight at which a sum's usual rounding is an error of EXACT.

    The caller's q and b may be such sums too. Dependent rows then leave that much at any point.
    """
    return max(NOISE, EPSILON * sqrt(longest)) / EXACT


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

    def on_boundary(self, Point point not None, double step=0, details=None, bint compensated=False):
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
