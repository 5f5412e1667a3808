# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Loops over a batch of three-dimensional cones, several cones to an instruction."""

from libc.math cimport INFINITY, sqrt
from numpy cimport import_array

from cvxpy_nonsym.cones cimport _exponential as exponential, _power as power
from cvxpy_nonsym.cones._band cimport push_into_band
from cvxpy_nonsym.cones._triple cimport Frame, Triple, inner, plus, times, triple
from cvxpy_nonsym.linalg.access cimport doubles, length
from cvxpy_nonsym.linalg.lanes cimport (
    LANES, any_negative, gather, groups, lanes, least, scatter, splat, vectorised, vmin,
    vsqrt, where_negative,
)

import_array()

# Below this <ds, dz> / mu the two secant equations are one, up to rounding.
cdef double NEARLY_CENTRAL = 1e-7
cdef double STEP_PRECISION = 1e-4  # relative, of a step to the boundary

cdef enum Oracle:
    BARRIER, GRADIENT, HESSIAN_FACTOR, THIRD_ORDER, CONJUGATE_GRADIENT

cdef struct Batch:
    bint is_power
    Py_ssize_t count
    const double *parameter


cdef class Triples:
    """Power cones with these exponents, or exponential cones with these offsets."""

    cdef Batch batch
    cdef object parameter

    def __init__(self, bint is_power, parameter):
        self.parameter = parameter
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

    def scale(self, s, z, factors, shadow):
        cdef double *v[4]
        v = [self.at(s), self.at(z), self.at(factors, 9), self.at(shadow)]
        with nogil:
            _scale(self.batch, v[0], v[1], v[2], v[3])

    def correction(self, s, ds, dz, double keep, double weight, out):
        """out = keep out + weight (the third-order term); out is not read if keep is 0."""
        cdef double *v[4]
        v = [self.at(s), self.at(ds), self.at(dz), self.at(out)]
        with nogil:
            _correction(self.batch, v[0], v[1], v[2], keep, weight, v[3])

    def recentre(self, s, z, shadow, ds, dz, double step, double low, double high, correction):
        cdef double *v[6]
        v = [self.at(s), self.at(z), self.at(shadow), self.at(ds), self.at(dz), self.at(correction)]
        with nogil:
            _recentre(self.batch.count, v[0], v[1], v[2], v[3], v[4], step, low, high, v[5])

    def max_step(self, s, z, ds, dz, double limit):
        cdef double *v[4]
        v = [self.at(s), self.at(z), self.at(ds), self.at(dz)]
        with nogil:
            _max_step(self.batch, v[0], v[1], v[2], v[3], &limit)
        return limit

    def centrality(self, s, z):
        cdef double *v[2]
        cdef double lowest
        v = [self.at(s), self.at(z)]
        with nogil:
            _centrality(self.batch, v[0], v[1], &lowest)
        return lowest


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
