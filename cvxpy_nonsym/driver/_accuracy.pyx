# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A candidate's residuals, summed in twice the working precision, and what follows from them."""

from libc.math cimport INFINITY, fabs, sqrt
from numpy cimport NPY_INT, NPY_INT8, NPY_INTP, import_array

from cvxpy_nonsym.linalg.access cimport (
    address, converted, doubles, empty, reserve_zeros, view, zeros,
)
from cvxpy_nonsym.linalg.compensated cimport Sum, add_product
from cvxpy_nonsym.linalg.lanes cimport vectorised
from cvxpy_nonsym.linalg.threads cimport run_two
from cvxpy_nonsym.linalg.vectors cimport least_abs_of, max_abs_of

from cvxpy_nonsym.linalg import rounding

import_array()

cdef enum:
    CURVED = 0

cdef struct Factor:
    int number  # 1 for t + y and 2 for t - y, in the rows of t and y; 0 in the other rows
    double value, terms

cdef struct Columns:
    const Py_ssize_t *start
    const int *row
    const double *value

cdef struct Job:
    void *accuracy
    Columns A, P
    Sum *rows
    const signed char *kind
    double offset_floor
    double *out  # [r | its terms | d | its terms]

cdef double ROUNDING = rounding.ROUNDING
cdef double UNIT_SHARE = 1e-5  # of the least entry; 1e-13 of it is as far as a run can go
cdef double LEAST_B = 10 * rounding.ACCUMULATED  # of the largest; a smaller one may stand for zero
# Below this share of the largest, a row's last digits are the others' rounding; it may lose two.
cdef double SMALL_B = 1e-7, MOST_RAISE = 100


cdef class Accuracy:
    """For the minimisation that `problem` states: r = Ax + s - b tau and d = Px + A'z + q tau.

    The *terms* of a sum are those of |A||x| and so on. A ray's d is Px, and a z's is A'z.
    """

    cdef readonly object r, d, row_terms, column_terms
    cdef readonly double objective, xPx, qx, bz, sz, xd, zr
    cdef readonly double xPx_terms, qx_terms, bz_terms, zr_terms
    cdef readonly double rows, columns  # the largest r and d, each as a share of a unit + its terms
    cdef readonly double without_floor, against_offset  # stricter shares
    cdef readonly double unexplained  # |z|'|r| + |x'd|, less the rounding of each
    cdef readonly double largest_cost
    cdef readonly double largest_product  # of a linear row's terms and its multiplier
    cdef const double *q
    cdef const double *b
    cdef const double *x
    cdef const double *s
    cdef const double *z
    cdef const double *by_cones
    cdef double sign, tau, xd_terms
    cdef Py_ssize_t m, n

    def __init__(self, problem, candidate, kinds, double offset_floor, by_cones=None):
        """Each r is also measured against `offset_floor` + its terms.

        `by_cones` has larger terms for the columns and then for the rows, which their cones give.
        """
        cdef Py_ssize_t m = len(problem.b), n = len(problem.q)
        cdef list held = [converted(kinds, NPY_INT8)]
        cdef Columns A = _columns(problem.A, held), P = Columns(NULL, NULL, NULL)
        if problem.P is not None:
            P = _columns(problem.P, held)
        self.m, self.n, self.sign, self.tau = m, n, 1 - 2 * problem.maximize, candidate.tau
        self.q, self.b, self.x = doubles(problem.q, n), doubles(problem.b, m), doubles(candidate.x, n)
        self.s, self.z = doubles(candidate.s, m), doubles(candidate.z, m)
        self.by_cones = NULL if by_cones is None else doubles(by_cones, n + m)
        out, work = empty(2 * (m + n)), zeros(3 * m)
        self.r, self.row_terms = view(out, 0, m), view(out, m, m)
        self.d, self.column_terms = view(out, 2 * m, n), view(out, 2 * m + n, n)
        cdef double *r = <double *> address(out)
        cdef Sum *rows = <Sum *> address(work)
        cdef const signed char *kind = <signed char *> address(held[0])
        cdef Job job = Job(<void *> self, A, P, rows, kind, offset_floor, r)
        with nogil:
            run_two(_sum_side, &job, 2.0 * A.start[n] + 10.0 * m)
        self.unexplained += max(fabs(self.xd) - ROUNDING * self.xd_terms, 0)


cdef Columns _columns(matrix, list held) except *:
    held += [converted(matrix.indptr, NPY_INTP), converted(matrix.indices, NPY_INT)]
    return Columns(<Py_ssize_t *> address(held[len(held) - 2]), <int *> address(held[len(held) - 1]),
                   doubles(matrix.data, len(matrix.data)))


cdef void _sum_side(void *context, Py_ssize_t is_dual) noexcept nogil:
    """Each side writes its figures only at its end, since the two share cache lines."""
    cdef Job *job = <Job *> context
    cdef Py_ssize_t m = (<Accuracy> job.accuracy).m, n = (<Accuracy> job.accuracy).n
    if is_dual:
        _sum_columns(<Accuracy> job.accuracy, job.A, job.P, job.out + 2 * m, job.out + 2 * m + n)
    else:
        _sum_rows(<Accuracy> job.accuracy, job.A, job.rows, job.kind, job.offset_floor, job.out,
                  job.out + m)


cdef vectorised _sum_columns(
    Accuracy a, Columns A, Columns P, double *d, double *terms
) noexcept nogil:
    cdef Sum column, curved, objective = Sum(0, 0, 0), qx = Sum(0, 0, 0)
    cdef Py_ssize_t j, p
    cdef double x, Px, own, least = least_abs_of(a.q, a.n)
    a.largest_cost = max_abs_of(a.q, a.n)
    if P.start:
        a.largest_cost = max(a.largest_cost, max_abs_of(P.value, P.start[a.n]))
        least = min(least, least_abs_of(P.value, P.start[a.n]))
    cdef double unit = _unit(least), highest = 0, xd = 0, xd_terms = 0, xPx = 0, xPx_terms = 0
    for j in range(a.n):
        x, column, curved = a.x[j], Sum(0, 0, 0), Sum(0, 0, 0)
        for p in range(A.start[j], A.start[j + 1]):
            add_product(&column, A.value[p], a.z[A.row[p]])
        if P.start:
            for p in range(P.start[j], P.start[j + 1]):
                add_product(&curved, a.sign * P.value[p], a.x[P.row[p]])
            add_product(&objective, x / 2, curved.high)
            objective.low += x / 2 * curved.low
        Px, terms[j] = curved.high + curved.low, column.terms + curved.terms
        add_product(&column, 1, curved.high)
        add_product(&column, a.sign * a.tau, a.q[j])
        add_product(&qx, a.sign * a.q[j], x)
        d[j] = column.high + (column.low + curved.low)
        own = max(terms[j], a.by_cones[j]) if a.by_cones else terms[j]
        _raise_to(&highest, fabs(d[j]), unit + fabs(a.q[j]) + own)
        xd, xd_terms = xd + x * d[j], xd_terms + fabs(x) * (terms[j] + fabs(a.q[j]))
        xPx, xPx_terms = xPx + x * Px, xPx_terms + fabs(x) * curved.terms
    a.qx, a.qx_terms = qx.high + qx.low, qx.terms
    a.objective = (objective.high + qx.high) + (objective.low + qx.low)
    a.columns, a.xd, a.xd_terms, a.xPx, a.xPx_terms = highest, xd, xd_terms, xPx, xPx_terms


cdef vectorised _sum_rows(
    Accuracy a, Columns A, Sum *rows, const signed char *kind, double offset_floor, double *r,
    double *terms,
) noexcept nogil:
    cdef Sum bz = Sum(0, 0, 0), sz = Sum(0, 0, 0)
    cdef double b_max = max_abs_of(a.b, a.m)
    cdef double unit = _unit(least_abs_of(a.b, a.m)), error, b, own
    cdef double zr = 0, zr_terms = 0, unexplained = 0, largest_product = 0
    cdef double highest = 0, against_offset = 0, without_floor = 0
    cdef Py_ssize_t i, j, p
    for j in range(a.n):
        for p in range(A.start[j], A.start[j + 1]):
            add_product(&rows[A.row[p]], A.value[p], a.x[j])
    for i in range(a.m):
        terms[i] = rows[i].terms
        add_product(&rows[i], -a.tau, a.b[i])
        add_product(&rows[i], 1, a.s[i])
        add_product(&bz, a.b[i], a.z[i])
        add_product(&sz, a.s[i], a.z[i])
        r[i], b = rows[i].high + rows[i].low, fabs(a.b[i])
        error, own = fabs(r[i]), b + terms[i]
        zr, zr_terms = zr + a.z[i] * r[i], zr_terms + fabs(a.z[i]) * own
        unexplained += fabs(a.z[i]) * max(error - ROUNDING * own, 0)
        if kind[i] != CURVED:
            largest_product = max(largest_product, fabs(a.z[i]) * own)
        elif a.by_cones:
            own = max(own, a.by_cones[a.n + i])
        _raise_to(&highest, error, unit + own + fabs(a.s[i]))
        _raise_to(&against_offset, error, offset_floor + own)
        if b > LEAST_B * b_max:  # a row with a b of its own has a size of its own
            _raise_to(&without_floor, error, max(own, min(SMALL_B * b_max, MOST_RAISE * own)))
    a.bz, a.bz_terms, a.sz = bz.high + bz.low, bz.terms, sz.high + sz.low
    a.zr, a.zr_terms, a.unexplained, a.largest_product = zr, zr_terms, unexplained, largest_product
    a.rows, a.against_offset, a.without_floor = highest, against_offset, without_floor


cdef inline void _raise_to(double *highest, double error, double size) noexcept nogil:
    if not error <= highest[0] * size and highest[0] == highest[0]:  # a NaN stays
        highest[0] = error / size


cdef inline double _unit(double least) noexcept nogil:
    """What a sum with no terms is measured against: more than 1, where all the data are vast."""
    return max(1, UNIT_SHARE * least) if least < INFINITY else 1


def squares_hold(problem, Accuracy found, list cones, double tolerance):
    """Whether b - Ax meets each second-order cone (t, y, w) as (t + y)(t - y) >= |w|^2.

    Each factor may move by the tolerance of its own terms. CVXPY writes a square as
    (t + 1, t - 1, 2w), where the terms of the rows would hide the 1 under a large t.
    `cones` lists the first row, the length and the number of each run of them.
    """
    cdef Py_ssize_t m = found.m, n = found.n, first, dim, count, i, j, p
    cdef list held = []
    cdef Columns A = _columns(problem.A, held)
    cdef const double *x = found.x
    cdef const double *b = found.b
    cdef const double *r = doubles(found.r, m)
    cdef const double *terms = doubles(found.row_terms, m)
    cdef Factor *factor = <Factor *> reserve_zeros(held, m, sizeof(Factor))
    cdef double of_t, of_y, w, squares, sides
    for first, dim, count in cones:
        for i in range(count):
            p = first + i * dim
            factor[p] = Factor(1, b[p] + b[p + 1], fabs(b[p] + b[p + 1]))
            factor[p + 1] = Factor(2, b[p] - b[p + 1], fabs(b[p] - b[p + 1]))
    for j in range(n):
        p = A.start[j]
        while p < A.start[j + 1]:
            i, of_t, of_y = A.row[p], A.value[p], 0
            if factor[i].number == 2:
                i, of_t, of_y = i - 1, 0, of_t
            elif factor[i].number == 1 and p + 1 < A.start[j + 1] and A.row[p + 1] == i + 1:
                of_y, p = A.value[p + 1], p + 1
            if factor[i].number:
                _subtract(&factor[i], (of_t + of_y) * x[j])
                _subtract(&factor[i + 1], (of_t - of_y) * x[j])
            p += 1
    for first, dim, count in cones:
        for j in range(count):
            p, squares, sides = first + j * dim, 0, 1
            for i in range(p, p + 2):
                sides *= sqrt(factor[i].value + tolerance * (1 + factor[i].terms))
            for i in range(p + 2, p + dim):
                w = fabs(found.s[i] - r[i]) - tolerance * (1 + fabs(b[i]) + terms[i])
                squares += max(w, 0) ** 2
            if not sqrt(squares) <= sides:
                return False
    return True


cdef inline void _subtract(Factor *factor, double term) noexcept:
    factor.value, factor.terms = factor.value - term, factor.terms + fabs(term)
