# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Loops over rotated second-order cones 2uv >= |w|^2; cone k has rows start[k]..start[k + 1].

The Nesterov-Todd factor V is a diagonal that balances u against v, then a hyperbolic rotation by
`stretch` towards a unit vector. `axis` holds the diagonal's first two entries, then that vector.
V maps into the cone's usual coordinates (t, y), with t >= |y|, where the Jordan product is simple.
"""

from libc.math cimport INFINITY, M_SQRT1_2, sqrt
from libc.string cimport memset
from numpy cimport NPY_INTP, import_array

from cvxpy_nonsym.cones._band cimport push_into_band
from cvxpy_nonsym.cones.product cimport Kernel, Ray
from cvxpy_nonsym.kkt.weights import Blocks, LowRank
from cvxpy_nonsym.linalg.access cimport address, converted, empty
from cvxpy_nonsym.linalg.lanes cimport dot_run

import_array()

LARGEST_DENSE = 5  # a larger cone's block of W is kept as a diagonal plus rank two


cdef inline double _lorentz(const double *a, const double *b, Py_ssize_t size) noexcept nogil:
    return a[0] * b[1] + a[1] * b[0] - dot_run(a + 2, b + 2, size - 2)


cdef inline void _turn(double *v) noexcept nogil:
    """Between rotated and usual coordinates, either way."""
    v[0], v[1] = M_SQRT1_2 * (v[0] + v[1]), M_SQRT1_2 * (v[0] - v[1])


cdef inline void _boost(
    double *v, const double *axis, Py_ssize_t size, double stretch
) noexcept nogil:
    cdef double along = dot_run(v + 2, axis + 2, size - 2)
    cdef double ahead = 0.5 * (v[0] + along) / stretch, behind = 0.5 * (v[0] - along) * stretch
    cdef Py_ssize_t i
    v[0] = ahead + behind
    for i in range(2, size):
        v[i] += (ahead - behind - along) * axis[i]


cdef inline double _to_boundary(
    const double *v, const double *dv, Py_ssize_t size, double limit
) noexcept nogil:
    cdef double here = _lorentz(v, v, size), slope = _lorentz(v, dv, size)
    cdef double rate = sqrt(max(slope * slope - here * _lorentz(dv, dv, size), 0)) - slope
    return here / rate if rate * limit > here else limit


cdef class Rotated(Kernel):
    """Cones of these sizes."""

    cdef Py_ssize_t *start
    cdef Py_ssize_t largest
    cdef bint dense

    def __init__(self, sizes):
        sizes = converted(sizes, NPY_INTP)
        cdef const Py_ssize_t *size = <Py_ssize_t *> address(sizes)
        cdef Py_ssize_t k
        self.set_sizes(len(sizes), 0, 2)
        self.start = <Py_ssize_t *> address(self.starts)
        for k in range(self.count):
            self.start[k + 1], self.largest = self.start[k] + size[k], max(self.largest, size[k])
        self.dense = (
            self.largest <= LARGEST_DENSE and self.start[self.count] == self.count * self.largest
        )

    cdef Kernel scaling_at(self, Ray at, double *shadow, list weights):
        cdef NesterovTodd scaling = NesterovTodd(self)
        with nogil:
            scaling.set_point(at.s, at.z, shadow)
        weights.append(scaling.blocks() if self.dense else scaling.low_rank())
        return scaling

    cdef double max_step_at(self, Ray at, double limit) noexcept:
        cdef Py_ssize_t k, first
        for k in range(self.count):
            first = self.start[k]
            limit = _to_boundary(at.s + first, at.ds + first, self.start[k + 1] - first, limit)
            limit = _to_boundary(at.z + first, at.dz + first, self.start[k + 1] - first, limit)
        return limit

    cdef double centrality_at(self, Ray at) noexcept:
        cdef Py_ssize_t k, size
        cdef double primal, dual, lowest = INFINITY
        cdef const double *s
        cdef const double *z
        for k in range(self.count):
            s, z = at.s + self.start[k], at.z + self.start[k]
            size = self.start[k + 1] - self.start[k]
            primal, dual = _lorentz(s, s, size), _lorentz(z, z, size)
            if not (primal > 0 and dual > 0 and s[0] > 0 and z[0] > 0):
                return 0
            lowest = min(lowest, 0.5 * primal * dual / dot_run(s, z, size))
        return max(lowest, 0)


cdef class NesterovTodd(Kernel):
    """The scaling at one point, with Mehrotra's correction in the scaled Jordan algebra."""

    cdef const Py_ssize_t *start
    cdef Py_ssize_t rows
    cdef double *axis
    cdef double *point  # V s
    cdef double *stretch
    cdef double *determinant  # of `point`
    cdef double *work[3]
    cdef object storage

    def __init__(self, Rotated cones):
        self.count, self.size = cones.count, cones.largest
        self.starts, self.start, self.rows = cones.starts, cones.start, cones.start[cones.count]
        self.storage = empty(2 * self.rows + 2 * self.count + 3 * self.size)
        self.axis = <double *> address(self.storage)
        self.point, self.stretch = self.axis + self.rows, self.axis + 2 * self.rows
        self.determinant = self.stretch + self.count
        for k in range(3):
            self.work[k] = self.determinant + self.count + <Py_ssize_t> k * self.size

    cdef void set_point(self, const double *s, const double *z, double *shadow) noexcept nogil:
        """It also writes -F'(s) into shadow."""
        cdef Py_ssize_t k, i, at, size
        cdef double primal, dual, share, u, v, length, root, balance
        for k in range(self.count):
            at, size = self.start[k], self.start[k + 1] - self.start[k]
            primal = sqrt(_lorentz(&s[at], &s[at], size))
            dual = sqrt(_lorentz(&z[at], &z[at], size))
            share = 1 / sqrt(2 + 2 * dot_run(&s[at], &z[at], size) / (primal * dual))
            u, v = s[at] / primal + z[at + 1] / dual, s[at + 1] / primal + z[at] / dual
            shadow[at], shadow[at + 1] = 2 * s[at + 1] / primal**2, 2 * s[at] / primal**2
            length = 0
            for i in range(at + 2, at + size):
                shadow[i] = s[i] * (-2 / primal**2)
                self.axis[i] = s[i] * (1 / primal) - z[i] * (1 / dual)
                length += self.axis[i] * self.axis[i]
            length = sqrt(length)
            for i in range(at + 2, at + size):
                self.axis[i] *= 1 / length if length > 0 else 0
            root, balance = sqrt(dual / primal), sqrt(u / v)
            self.axis[at], self.axis[at + 1] = root / balance, root * balance
            self.stretch[k] = share * (sqrt(2 * u * v) + length) if length > 0 else 1
            self.determinant[k] = primal * dual
            self.apply(k, &s[at], &self.point[at], False)

    cdef inline void apply(
        self, Py_ssize_t k, const double *v, double *out, bint dual
    ) noexcept nogil:
        """out = V v, or V^-T v for a dual vector."""
        cdef const double *axis = &self.axis[self.start[k]]
        cdef Py_ssize_t i, size = self.start[k + 1] - self.start[k]
        cdef double root = sqrt(axis[0] * axis[1])
        if dual:
            out[0], out[1], root = v[0] / axis[0], v[1] / axis[1], 1 / root
        else:
            out[0], out[1] = v[0] * axis[0], v[1] * axis[1]
        for i in range(2, size):
            out[i] = root * v[i]
        _turn(out)
        _boost(out, axis, size, 1 / self.stretch[k] if dual else self.stretch[k])

    cdef inline void multiply(
        self, Py_ssize_t k, const double *ds, const double *dz, double keep, double step,
        double *out,
    ) noexcept nogil:
        """out = (keep point + step V ds) o (keep point + step V^-T dz)."""
        cdef Py_ssize_t i, size = self.start[k + 1] - self.start[k]
        cdef const double *point = &self.point[self.start[k]]
        cdef double *a = self.work[0]
        cdef double *b = self.work[1]
        self.apply(k, ds, a, False)
        self.apply(k, dz, b, True)
        for i in range(size):
            a[i], b[i] = keep * point[i] + step * a[i], keep * point[i] + step * b[i]
        out[0] = dot_run(a, b, size)
        for i in range(1, size):
            out[i] = a[0] * b[i] + b[0] * a[i]

    cdef inline void to_target(self, Py_ssize_t k, double *v) noexcept nogil:
        """v = V'(point \\ v): the change of dz + W ds that changes the Jordan product by v."""
        cdef Py_ssize_t i, size = self.start[k + 1] - self.start[k]
        cdef const double *point = &self.point[self.start[k]]
        cdef const double *axis = &self.axis[self.start[k]]
        cdef double root = sqrt(axis[0] * axis[1])
        v[0] = (point[0] * v[0] - dot_run(point + 1, v + 1, size - 1)) / self.determinant[k]
        for i in range(1, size):
            v[i] = (v[i] - v[0] * point[i]) * (1 / point[0])
        _boost(v, axis, size, self.stretch[k])
        _turn(v)
        v[0], v[1] = v[0] * axis[0], v[1] * axis[1]
        for i in range(2, size):
            v[i] *= root

    cdef void correct_at(self, Ray at, const double *shadow, double *out) noexcept:
        cdef Py_ssize_t k, first
        for k in range(self.count):
            first = self.start[k]
            self.multiply(k, at.ds + first, at.dz + first, 0, 1, out + first)
            self.to_target(k, out + first)

    cdef void revise_at(
        self, Ray at, const double *shadow, double step, double low, double high, double *out
    ) noexcept:
        cdef Py_ssize_t k, i, first, size
        cdef double radius, upper, lower
        cdef double *push = self.work[2]
        for k in range(self.count):
            first, size = self.start[k], self.start[k + 1] - self.start[k]
            self.multiply(k, at.ds + first, at.dz + first, 1, step, push)
            radius = sqrt(dot_run(push + 1, push + 1, size - 1))
            upper = push_into_band(0.5 * (push[0] + radius), low, high)
            lower = push_into_band(0.5 * (push[0] - radius), low, high)
            if upper != 0 or lower != 0:
                push[0] = upper + lower
                for i in range(1, size):
                    push[i] *= (upper - lower) / radius if radius > 0 else 0
                self.to_target(k, push)
                for i in range(size):
                    out[first + i] -= push[i]

    cdef blocks(self):
        """Each V, for cones of one size."""
        cdef Py_ssize_t k, i, j, size = self.size
        factors = empty(self.rows * size)
        cdef double *out = <double *> address(factors)
        memset(self.work[0], 0, size * sizeof(double))
        for k in range(self.count):
            for j in range(size):
                self.work[0][j] = 1
                self.apply(k, self.work[0], self.work[1], False)
                self.work[0][j] = 0
                for i in range(size):
                    out[(k * size + i) * size + j] = self.work[1][i]
        return Blocks(factors.reshape(-1, size, size))

    cdef low_rank(self):
        weight = LowRank(self.starts, empty(self.rows), empty(self.rows), empty(self.rows))
        cdef double *d = <double *> address(weight.diagonal)
        cdef double *a = <double *> address(weight.grow)
        cdef double *b = <double *> address(weight.shrink)
        cdef Py_ssize_t k, i, at
        cdef double root, grow, shrink
        for k in range(self.count):
            at = self.start[k]
            root = sqrt(self.axis[at] * self.axis[at + 1])
            grow = sqrt(0.5 * max(self.stretch[k] * self.stretch[k] - 1, 0))
            shrink = grow / self.stretch[k]
            for i in range(at, at + 2):
                d[i], a[i], b[i] = self.axis[i], M_SQRT1_2 * grow, M_SQRT1_2 * shrink
            for i in range(at + 2, self.start[k + 1]):
                d[i], a[i], b[i] = root, grow * self.axis[i], -shrink * self.axis[i]
        return weight
