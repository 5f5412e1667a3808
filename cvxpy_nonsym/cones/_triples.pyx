# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Loops over a batch of three-dimensional cones, several cones to an instruction."""

from libc.math cimport INFINITY, sqrt
from numpy cimport import_array

# One to a line, or Cython does not see that a change to them calls for a rebuild.
cimport cvxpy_nonsym.cones._exponential as exponential
cimport cvxpy_nonsym.cones._power as power
from cvxpy_nonsym.cones._band cimport push_into_band
from cvxpy_nonsym.cones._triple cimport Frame, Triple, inner, plus, times, triple
from cvxpy_nonsym.cones.product cimport Kernel, Ray
from cvxpy_nonsym.linalg.access cimport doubles, length
from cvxpy_nonsym.linalg.lanes cimport (
    LANES, any_negative, gather, groups, lanes, least, scatter, splat, vectorised, vmin,
    vsqrt, where_negative,
)
from cvxpy_nonsym.linalg.threads cimport MOST_PARTS, part_start, parts_for, run_parts

from cvxpy_nonsym.cones import precision

import_array()

cdef double NEARLY_CENTRAL = precision.NEARLY_CENTRAL
cdef double STEP_PRECISION = precision.STEP_PRECISION / 10  # a bisection costs little here
# How far a correction moves towards its new value; all the way, it oscillates.
REVISED_SHARE = 0.7

cdef enum Oracle:
    BARRIER, GRADIENT, HESSIAN_FACTOR, THIRD_ORDER, CONJUGATE_GRADIENT

cdef struct Batch:
    bint is_power
    Py_ssize_t count
    const double *parameter

cdef enum Loop:
    SCALE, CORRECTION, REVISION, MAX_STEP, CENTRALITY

cdef struct Job:
    Batch batch
    Loop loop
    Py_ssize_t parts
    const double *s
    const double *z
    const double *ds
    const double *dz
    double *shadow
    double *out
    double keep, step, low, high
    double least[MOST_PARTS]


cdef class Triples(Kernel):
    """Power cones with these exponents, or exponential cones with these offsets."""

    cdef Batch batch
    cdef object parameter

    def __init__(self, bint is_power, parameter):
        self.parameter = parameter
        self.set_sizes(length(parameter), 3, 3)
        self.batch = Batch(is_power, length(parameter), doubles(parameter, length(parameter)))

    cdef double *at(self, vector, Py_ssize_t each=3) except NULL:
        return doubles(vector, each * self.batch.count)

    def barrier(self, s, out):
        _oracle(self.batch, BARRIER, self.at(s), NULL, NULL, self.at(out, 1))

    def gradient(self, s, out):
        _oracle(self.batch, GRADIENT, self.at(s), NULL, NULL, self.at(out))

    def hessian_factor(self, s, out):
        _oracle(self.batch, HESSIAN_FACTOR, self.at(s), NULL, NULL, self.at(out, 9))

    def third_order(self, s, u, v, out):
        _oracle(self.batch, THIRD_ORDER, self.at(s), self.at(u), self.at(v), self.at(out))

    def conjugate_gradient(self, z, out):
        _oracle(self.batch, CONJUGATE_GRADIENT, self.at(z), NULL, NULL, self.at(out))

    cdef void scale_at(self, Ray at, double *factors, double *shadow) noexcept:
        """Badenbroek and Dahl's eq. 15, which in three dimensions has a closed-form factor."""
        cdef Job job = self.job(SCALE, at)
        job.out, job.shadow = factors, shadow
        _run(&job)

    cdef void correct_at(self, Ray at, const double *shadow, double *out) noexcept:
        """Dahl and Andersen's -F'''(s)[ds, F''(s)^-1 dz] / 2."""
        cdef Job job = self.job(CORRECTION, at)
        job.out, job.keep, job.step = out, 0, 1
        _run(&job)

    cdef void revise_at(
        self, Ray at, const double *shadow, double step, double low, double high, double *out
    ) noexcept:
        """These cones mostly block a step by leaving the path sideways, which mu does not show."""
        cdef Job job = self.job(REVISION, at)
        job.out, job.shadow = out, <double *> shadow
        job.keep, job.step, job.low, job.high = 1 - REVISED_SHARE, step, low, high
        _run(&job)

    cdef double max_step_at(self, Ray at, double limit) noexcept:
        cdef Job job = self.job(MAX_STEP, at)
        job.step = limit
        return _run(&job)

    cdef double centrality_at(self, Ray at) noexcept:
        cdef Job job = self.job(CENTRALITY, at)
        return _run(&job)

    cdef Job job(self, Loop loop, Ray at) noexcept:
        cdef Job job
        job.batch, job.loop = self.batch, loop
        job.s, job.z, job.ds, job.dz = at.s, at.z, at.ds, at.dz
        job.parts = parts_for(10.0 * self.batch.count)
        if loop == MAX_STEP:  # each part has to find its own limit
            job.parts = min(job.parts, 2)
        return job


cdef double _run(Job *job) noexcept:
    """The least of the parts' results."""
    cdef Py_ssize_t part
    with nogil:
        run_parts(_run_part, job, job.parts)
    for part in range(1, job.parts):
        job.least[0] = min(job.least[0], job.least[part])
    return job.least[0]


cdef void _run_part(void *context, Py_ssize_t part) noexcept nogil:
    cdef Job *job = <Job *> context
    cdef Py_ssize_t first = part_start(job.batch.count, job.parts, part), at = 3 * first
    cdef Py_ssize_t count = part_start(job.batch.count, job.parts, part + 1) - first
    cdef Batch batch = Batch(job.batch.is_power, count, job.batch.parameter + first)
    cdef const double *s = job.s + at
    cdef const double *z = job.z + at
    job.least[part] = job.step if job.loop == MAX_STEP else 0
    if job.loop == SCALE:
        _scale(batch, s, z, job.out + 3 * at, job.shadow + at)
    elif job.loop == MAX_STEP:
        _max_step(batch, s, z, job.ds + at, job.dz + at, &job.least[part])
    elif job.loop == CENTRALITY:
        _centrality(batch, s, z, &job.least[part])
    else:
        _correction(batch, s, job.ds + at, job.dz + at, job.keep, (1 - job.keep) * job.step,
                    job.out + at)
    if job.loop == REVISION:
        _recentre(count, s, z, job.shadow + at, job.ds + at, job.dz + at, job.step, job.low,
                  job.high, job.out + at)


cdef inline Triple _read(Batch batch, const double *v, Py_ssize_t at) noexcept nogil:
    v += 3 * at
    return triple(gather(v, 3, batch.count - at), gather(v + 1, 3, batch.count - at),
                  gather(v + 2, 3, batch.count - at))


cdef inline void _write(
    Batch batch, double *out, int stride, Py_ssize_t at, Triple v
) noexcept nogil:
    out += stride * at
    scatter(out, stride, batch.count - at, v.x)
    scatter(out + 1, stride, batch.count - at, v.y)
    scatter(out + 2, stride, batch.count - at, v.z)


cdef inline lanes _parameter(Batch batch, Py_ssize_t at) noexcept nogil:
    return gather(batch.parameter + at, 1, batch.count - at)


cdef inline Frame _frame(Batch batch, Triple s, lanes p) noexcept nogil:
    return power.frame(s, p) if batch.is_power else exponential.frame(s, p)


cdef inline Triple _shadow(Batch batch, Triple z, lanes p) noexcept nogil:
    return power.shadow(z, p) if batch.is_power else exponential.shadow(z, p)


cdef inline Triple _third_order(Batch batch, Triple s, lanes p, Triple u, Triple v) noexcept nogil:
    return power.third_order(s, p, u, v) if batch.is_power else exponential.third_order(s, p, u, v)


cdef inline bint _outside(Batch batch, Triple s, Triple z, lanes p) noexcept nogil:
    if batch.is_power:
        return any_negative(vmin(power.margin(s, p), power.dual_margin(z, p)))
    return any_negative(vmin(exponential.margin(s, p), exponential.dual_margin(z, p)))


cdef vectorised _oracle(
    Batch batch, Oracle oracle, const double *points, const double *u, const double *v, double *out
) noexcept nogil:
    cdef Py_ssize_t group, at
    cdef lanes p, margin, value
    cdef Triple s
    cdef Frame R
    for group in range(groups(batch.count)):
        at = group * LANES
        s, p = _read(batch, points, at), _parameter(batch, at)
        if oracle == BARRIER:
            margin = power.margin(s, p) if batch.is_power else exponential.margin(s, p)
            value = power.barrier(s, p) if batch.is_power else exponential.barrier(s, p)
            scatter(out + at, 1, batch.count - at,
                    where_negative(margin - 1e-300, splat(INFINITY), value))
        elif oracle == THIRD_ORDER:
            _write(batch, out, 3, at,
                   _third_order(batch, s, p, _read(batch, u, at), _read(batch, v, at)))
        elif oracle == CONJUGATE_GRADIENT:
            _write(batch, out, 3, at, times(splat(-1), _shadow(batch, s, p)))
        else:
            R = _frame(batch, s, p)
            if oracle == GRADIENT:
                _write(batch, out, 3, at, times(splat(-sqrt(3)), R.row0))
            else:
                _write(batch, out, 9, at, R.row0)
                _write(batch, out + 3, 9, at, R.row1)
                _write(batch, out + 6, 9, at, R.row2)


cdef vectorised _scale(
    Batch batch, const double *primal, const double *dual, double *factors, double *shadows
) noexcept nogil:
    """The rows of V: z, the offset of z from its shadow, and the axis across s and its shadow.

    The last two are worked out in the frame of F''(s), where they have two coordinates each.
    """
    cdef Py_ssize_t group, at
    cdef lanes p, mu, s1, s2, z1, z2, offsets, central, along, across
    cdef Triple s, z, shadow
    cdef Frame R
    for group in range(groups(batch.count)):
        at = group * LANES
        s, z, p = _read(batch, primal, at), _read(batch, dual, at), _parameter(batch, at)
        R, shadow, mu = _frame(batch, s, p), _shadow(batch, z, p), inner(s, z) * (1. / 3)
        s1, s2 = -mu * inner(R.row1, shadow), -mu * inner(R.row2, shadow)
        z1, z2 = inner(R.column1, z), inner(R.column2, z)
        central = s1 * z1 + s2 * z2 - NEARLY_CENTRAL * mu
        s1, s2 = where_negative(central, splat(1), s1), where_negative(central, splat(0), s2)
        z1, z2 = where_negative(central, mu, z1), where_negative(central, splat(0), z2)
        offsets = s1 * z1 + s2 * z2
        along, across = 1 / vsqrt(offsets), vsqrt(mu / (s1 * s1 + s2 * s2))
        _write(batch, factors, 9, at, times(1 / vsqrt(3 * mu), z))
        _write(batch, factors + 3, 9, at, plus(times(along * z1, R.row1), along * z2, R.row2))
        _write(batch, factors + 6, 9, at, plus(times(-across * s2, R.row1), across * s1, R.row2))
        _write(batch, shadows, 3, at, times(splat(sqrt(3)), R.row0))


cdef vectorised _correction(
    Batch batch, const double *primal, const double *ds, const double *dz, double keep,
    double weight, double *out,
) noexcept nogil:
    cdef Py_ssize_t group, at
    cdef lanes p
    cdef Triple s, change, pulled, term
    cdef Frame R
    for group in range(groups(batch.count)):
        at = group * LANES
        s, change, p = _read(batch, primal, at), _read(batch, dz, at), _parameter(batch, at)
        R = _frame(batch, s, p)
        pulled = times(inner(R.column0, change), R.column0)
        pulled = plus(pulled, inner(R.column1, change), R.column1)
        pulled = plus(pulled, inner(R.column2, change), R.column2)
        term = times(splat(-0.5 * weight), _third_order(batch, s, p, _read(batch, ds, at), pulled))
        _write(batch, out, 3, at, plus(term, splat(keep), _read(batch, out, at)) if keep else term)


cdef vectorised _recentre(
    Py_ssize_t count, const double *s, const double *z, const double *shadow, const double *ds,
    const double *dz, double step, double low, double high, double *correction,
) noexcept nogil:
    cdef Py_ssize_t k, i
    cdef double mu, push
    for k in range(count):
        mu = 0
        for i in range(3 * k, 3 * k + 3):
            mu += (s[i] + step * ds[i]) * (z[i] + step * dz[i]) * (1. / 3)
        push = push_into_band(mu, low, high)
        for i in range(3 * k, 3 * k + 3):
            correction[i] -= push * shadow[i]


cdef vectorised _max_step(
    Batch batch, const double *primal, const double *dual, const double *primal_change,
    const double *dual_change, double *limit,
) noexcept nogil:
    """Few groups of cones shorten the step found so far, and only those are bisected."""
    cdef Py_ssize_t group, at
    cdef double inside, outside, trial, step = limit[0]
    cdef lanes p
    cdef Triple s, z, ds, dz
    for group in range(groups(batch.count)):
        at = group * LANES
        s, z, p = _read(batch, primal, at), _read(batch, dual, at), _parameter(batch, at)
        ds, dz = _read(batch, primal_change, at), _read(batch, dual_change, at)
        inside, outside, trial = 0, step, step
        while outside - inside > STEP_PRECISION * inside and outside > 1e-20:
            if _outside(batch, plus(s, splat(trial), ds), plus(z, splat(trial), dz), p):
                outside = trial
            else:
                inside = trial
            trial = 0.5 * (inside + outside)
        step = inside
    limit[0] = step


cdef vectorised _centrality(
    Batch batch, const double *primal, const double *dual, double *lowest
) noexcept nogil:
    cdef Py_ssize_t group, at
    cdef lanes p, own, low = splat(INFINITY), not_finite_sum = splat(0)
    cdef Triple s, z
    for group in range(groups(batch.count)):
        at = group * LANES
        s, z, p = _read(batch, primal, at), _read(batch, dual, at), _parameter(batch, at)
        if _outside(batch, s, z, p):
            lowest[0] = 0
            return
        own = splat(sqrt(3)) / inner(_frame(batch, s, p).row0, _shadow(batch, z, p))
        low, not_finite_sum = vmin(low, own), not_finite_sum + 0 * own
    lowest[0] = least(low + not_finite_sum)
    if not lowest[0] > 0:
        lowest[0] = 0
