# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The residuals at a point of the embedding, and the errors that they amount to."""

from libc.math cimport INFINITY, fabs, sqrt
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport doubles, zeros
from cvxpy_nonsym.linalg.compensated cimport add_products
from cvxpy_nonsym.linalg.lanes cimport (
    LANES, lanes, least, load, scatter, splat, total, vabs, vectorised, vmax,
)
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.threads cimport MOST_PARTS, part_start, parts_for, run_parts
from cvxpy_nonsym.linalg.vectors cimport inner

from cvxpy_nonsym.linalg import rounding

import_array()

# The objectives can agree by chance, so s'z counts as a gap too, at this weight.
cdef double COMPLEMENTARITY_WEIGHT = 0.1
# Residuals are relative to the point, up to this size: far enough out, anything looks feasible.
cdef double LARGEST_SIZE = 1e3
cdef double LONG_SUM = 10  # times the size of the point
cdef double LEAST_DUAL = 1e-6  # the least size of the dual equation's terms; the primal's is one
cdef double EPSILON = rounding.EPSILON, NOISE = rounding.NOISE, EXACT = rounding.EXACT

cdef enum:  # what an equation has the largest entry of
    PRODUCT, WITH_TERM, RESIDUAL, UNKNOWN, TERM, SIZES

cdef struct Measures:
    double largest[SIZES]
    double data_product, term_product  # each with the unknown
    double not_finite  # 0, or NaN

# negated = -(A'z + Px + q tau) beside the unknown x, or -(Ax + s - b tau) beside z.
cdef struct Equation:
    Py_ssize_t count, parts
    double *negated  # first only of A's product
    const double *term  # Px or s; NULL for zero
    const double *data
    const double *unknown
    double data_weight
    Measures measures[MOST_PARTS]


cdef class Residuals:
    """dual = Px + A'z + q tau and primal = Ax + s - b tau, at point = [x | z | s].

    Attributes that end in _max are largest entries in size. Where tau is one, `backward_error` is
    the largest residual as a share of `dual_size` or `primal_size`. If the sums are `compensated`,
    each one's own terms add to that size.
    """

    def __init__(self, Matrix P not None, Matrix A not None, cost, rhs, point, double tau,
                 bint compensated=False):
        cdef Py_ssize_t n = A.columns, m = A.rows
        cdef bint curved = P.entries > 0
        self.negated, self.point, self.n, self.m, self.tau = zeros(n + m), point, n, m, tau
        curvature, sizes = zeros(n * curved), zeros((n + m) * compensated)
        cdef double *out = doubles(self.negated, n + m)
        cdef double *Px = doubles(curvature, n * curved)
        cdef double *terms = doubles(sizes, (n + m) * compensated)
        cdef const double *q = doubles(cost, n)
        cdef const double *b = doubles(rhs, m)
        cdef const double *x = doubles(point, n + 2 * m)
        cdef const double *z = x + n
        cdef Measures dual, primal
        if compensated:
            add_products(A, -1, x, z, out + n, out, terms + n, terms)
            if curved:
                add_products(P, 1, x, NULL, Px, NULL, terms, NULL)
        with nogil:
            if not compensated:
                A.accumulate(-1, x, z, out + n, out)
                P.accumulate(1, x, NULL, Px, NULL)
            dual = _completed(n, out, Px if curved else NULL, -tau, q, x)
            primal = _completed(m, out + n, z + m, tau, b, z)
        self.Atz_max, self.Ax_plus_s_max = dual.largest[PRODUCT], primal.largest[WITH_TERM]
        self.dual_max, self.primal_max = dual.largest[RESIDUAL], primal.largest[RESIDUAL]
        self.x_max, self.z_max = dual.largest[UNKNOWN], primal.largest[UNKNOWN]
        self.Px_max, self.s_max = dual.largest[TERM], primal.largest[TERM]
        self.qx, self.bz = dual.data_product, primal.data_product
        self.xPx, self.sz = dual.term_product, primal.term_product
        self.upper = (self.xPx / tau / 2 + self.qx) / tau
        self.lower = -(self.xPx / tau / 2 + self.bz) / tau
        self.set_errors(out, q, b)
        self.set_backward_error(out, terms if compensated else NULL)

    cdef void set_errors(self, const double *negated, const double *q, const double *b) noexcept:
        cdef double tau = self.tau, largest = LARGEST_SIZE * self.tau
        cdef double complementarity = COMPLEMENTARITY_WEIGHT * self.sz / tau / tau
        cdef double size = max(1, min(fabs(self.upper), fabs(self.lower)))
        cdef double primal = min(max(tau, self.x_max, self.s_max), largest)
        cdef double dual = min(max(tau, self.z_max, self.Px_max), largest)
        self.primal_error, self.dual_error = self.primal_max / primal, self.dual_max / dual
        # A long sum may be far larger than any entry of the point, and has only its own digits.
        if self.Ax_plus_s_max > LONG_SUM * primal:
            self.primal_error = _largest_share(negated + self.n, primal, tau / LONG_SUM, b, self.m)
        if self.Atz_max > LONG_SUM * dual:
            self.dual_error = _largest_share(negated, dual, tau / LONG_SUM, q, self.n)
        self.gap_error = max(fabs(self.upper - self.lower), complementarity) / size
        self.error = max(self.primal_error, self.dual_error, self.gap_error)

    cdef void set_backward_error(self, const double *negated, const double *terms) noexcept:
        cdef Py_ssize_t n = self.n, m = self.m
        cdef double dual = max(self.z_max, self.Px_max, LEAST_DUAL), primal = max(self.x_max, 1)
        self.dual_size, self.primal_size = dual, primal
        if not self.dual_max + self.primal_max + fabs(self.sz) < INFINITY:
            self.backward_error = INFINITY
        elif terms:
            self.backward_error = max(
                _largest_share(negated, dual, _weight_of_terms(m), terms, n),
                _largest_share(negated + n, primal, _weight_of_terms(n), terms + n, m),
            )
        else:
            self.backward_error = max(self.dual_max / dual, self.primal_max / primal)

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


cdef inline double _weight_of_terms(Py_ssize_t longest) noexcept:
    """Return the weight at which a sum's usual rounding is an error of EXACT.

    The caller's q and b may be such sums too. Dependent rows then leave that much at any point.
    """
    return max(NOISE, EPSILON * sqrt(longest)) / EXACT


cdef Measures _completed(
    Py_ssize_t count, double *negated, const double *term, double data_weight, const double *data,
    const double *unknown,
) noexcept nogil:
    """Complete an equation's residual and measure it in one pass, as memory bounds the time."""
    cdef Equation job
    cdef Py_ssize_t part, k
    cdef Measures *whole = &job.measures[0]
    job.count, job.parts, job.negated, job.term = count, parts_for(1.5 * count), negated, term
    job.data, job.unknown, job.data_weight = data, unknown, data_weight
    run_parts(_complete_part, &job, job.parts)
    for part in range(1, job.parts):
        for k in range(SIZES):
            whole.largest[k] = max(whole.largest[k], job.measures[part].largest[k])
        whole.data_product += job.measures[part].data_product
        whole.term_product += job.measures[part].term_product
        whole.not_finite += job.measures[part].not_finite
    for k in range(SIZES):
        whole.largest[k] += whole.not_finite
    return whole[0]


cdef void _complete_part(void *context, Py_ssize_t part) noexcept nogil:
    _complete(<Equation *> context, part)


cdef vectorised _complete(Equation *job, Py_ssize_t part) noexcept nogil:
    cdef Py_ssize_t k, at = part_start(job.count, job.parts, part)
    cdef Py_ssize_t end = part_start(job.count, job.parts, part + 1)
    cdef lanes data, data_product = splat(0), term_product = splat(0), not_finite = splat(0)
    cdef lanes entry[SIZES]
    cdef lanes largest[SIZES]
    for k in range(SIZES):
        largest[k] = splat(0)
    while at < end:
        entry[PRODUCT] = _padded(job.negated + at, end - at)
        entry[TERM] = _padded(job.term + at, end - at) if job.term else splat(0)
        entry[UNKNOWN] = _padded(job.unknown + at, end - at)
        data = _padded(job.data + at, end - at)
        entry[WITH_TERM] = entry[PRODUCT] - entry[TERM]
        entry[RESIDUAL] = entry[WITH_TERM] + job.data_weight * data
        scatter(job.negated + at, 1, end - at, entry[RESIDUAL])
        data_product += data * entry[UNKNOWN]
        term_product += entry[TERM] * entry[UNKNOWN]
        not_finite += 0 * entry[RESIDUAL] + 0 * entry[UNKNOWN]
        for k in range(SIZES):
            largest[k] = vmax(largest[k], vabs(entry[k]))
        at += LANES
    cdef Measures *found = &job.measures[part]
    for k in range(SIZES):
        found.largest[k] = fabs(least(-largest[k]))
    found.data_product, found.term_product = total(data_product), total(term_product)
    found.not_finite = total(not_finite)


cdef inline lanes _padded(const double *v, Py_ssize_t count) noexcept nogil:
    """The next lanes of a vector with `count` entries left, and zeros past its end."""
    cdef double tail[LANES]
    cdef Py_ssize_t k
    if count >= LANES:
        return load(v)
    for k in range(LANES):
        tail[k] = v[k] if k < count else 0
    return load(tail)
