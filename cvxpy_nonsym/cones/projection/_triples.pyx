# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Projectors on exponential and power cones; see protocol.py.

Where v is in neither the cone nor its polar, one number fixes the two rays, and Newton's method
finds it from its last value.
"""

from libc.math cimport INFINITY, NAN, copysign, exp, fabs, isfinite, isnan, log, pow, sqrt
from numpy cimport import_array

from cvxpy_nonsym.cones.projection._stiffness cimport (
    FAR, Range, balanced, clipped, rigid, stiffness_range,
)
from cvxpy_nonsym.kkt.weights import Blocks
from cvxpy_nonsym.linalg.access cimport address, doubles, empty, reserve
from cvxpy_nonsym.linalg.threads cimport part_start, parts_for, run_parts

from cvxpy_nonsym.linalg import rounding

import_array()

cdef enum:
    MOST_STEPS = 200  # enough for bisection alone

cdef double ROUNDING = rounding.ROUNDING
cdef double SETTLED = 1e-9  # a Newton step this short leaves only rounding
cdef double LEAST_ENTRY = 1e-60  # of v's largest entry; a smaller one would overflow the root
cdef double LARGEST_LOG = 600
cdef double NEAR_EDGE = 1e-4  # the sine of the angle to it
cdef double TANGENT_SHARE = 0.99  # a shorter secant is as good as the tangent

cdef struct Triple:
    double x, y, z

# W has the stiffnesses along the two axes, and along their cross product.
cdef struct Frame:
    Triple first, second, stiffness
    double s_squared, z_squared, rho, root

cdef struct Bracket:
    double low, high


cdef class TripleProjector:
    """`parameter` holds each power cone's exponent, or each exponential cone's offset."""

    cdef bint is_power
    cdef Py_ssize_t count, parts
    cdef const double *parameter
    cdef Frame *frame
    cdef double first_rho
    cdef double *s
    cdef double *z
    cdef list storage

    def __init__(self, bint is_power, parameter, double rho):
        cdef Py_ssize_t k
        self.is_power, self.count, self.storage = is_power, len(parameter), [parameter]
        self.parameter, self.first_rho = doubles(parameter, self.count), rho
        self.frame = <Frame *> reserve(self.storage, self.count, sizeof(Frame))
        self.parts = parts_for(100.0 * self.count)
        for k in range(self.count):
            self.frame[k].rho, self.frame[k].root = rho, NAN

    def project(self, s, z):
        self.s, self.z = doubles(s, 3 * self.count), doubles(z, 3 * self.count)
        with nogil:
            run_parts(_project_part, <void *> self, self.parts)

    def split(self, slack, multiplier):
        cdef Triple *ds = <Triple *> doubles(slack, 3 * self.count)
        cdef Triple *dz = <Triple *> doubles(multiplier, 3 * self.count)
        cdef Triple dv, third, along, w
        cdef Frame *f
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.count):
                f = &self.frame[k]
                dv, third, w = _plus(ds[k], -f.rho, dz[k]), _cross(f.first, f.second), f.stiffness
                along = Triple(_inner(dv, f.first) / (1 + f.rho * w.x),
                               _inner(dv, f.second) / (1 + f.rho * w.y),
                               _inner(dv, third) / (1 + f.rho * w.z))
                ds[k] = _plus(_plus(_times(along.x, f.first), along.y, f.second), along.z, third)
                dz[k] = _plus(_plus(_times(-w.x * along.x, f.first), -w.y * along.y, f.second),
                              -w.z * along.z, third)

    def weight(self, double softness):
        factors = empty(9 * self.count)
        cdef Triple *V = <Triple *> address(factors)
        cdef Frame *f
        cdef Range within
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.count):
                f = &self.frame[k]
                within = stiffness_range(f.s_squared, f.z_squared, f.rho, softness, FAR)
                V[3 * k] = _times(sqrt(clipped(f.stiffness.x, within)), f.first)
                V[3 * k + 1] = _times(sqrt(clipped(f.stiffness.y, within)), f.second)
                V[3 * k + 2] = _times(sqrt(clipped(f.stiffness.z, within)),
                                      _cross(f.first, f.second))
        return Blocks(factors.reshape(-1, 3, 3))


cdef void _project_part(void *projector, Py_ssize_t part) noexcept nogil:
    _project(<TripleProjector> projector, part)


cdef inline void _project(TripleProjector p, Py_ssize_t part) noexcept nogil:
    cdef Triple *s = <Triple *> p.s
    cdef Triple *z = <Triple *> p.z
    cdef Triple given_s, given_z
    cdef Frame *f
    cdef Py_ssize_t k
    for k in range(part_start(p.count, p.parts, part), part_start(p.count, p.parts, part + 1)):
        f, given_s, given_z = &p.frame[k], s[k], z[k]
        _project_pair(p.is_power, p.parameter[k], f, &s[k], &z[k])
        if f.rho != p.first_rho and not (f.s_squared and f.z_squared):
            f.rho, s[k], z[k] = p.first_rho, given_s, given_z  # see `balanced`
            _project_pair(p.is_power, p.parameter[k], f, &s[k], &z[k])
        f.rho = balanced(f.s_squared, f.z_squared, f.rho, p.first_rho)


cdef inline void _project_pair(
    bint is_power, double parameter, Frame *f, Triple *s, Triple *z
) noexcept nogil:
    """Each cone works on a v of size one, with rho = 1."""
    cdef Triple v = _plus(s[0], -f.rho, z[0])
    cdef double root, given_tail, given_price, size = max(fabs(v.x), fabs(v.y), fabs(v.z), 1e-300)
    v = _times(1 / size, v)
    if isnan(f.root):  # a pair near a solution shows it
        root = log(fabs(s.z / (f.rho * z.z))) if is_power else s.x / s.y
        f.root = root if fabs(root) < LARGEST_LOG else NAN
    if is_power:
        given_tail, given_price = s.z / size, f.rho * z.z / size
        if _onto_power(v, parameter, f, s, z):
            _take_secant(f, s.z, z.z, given_tail, given_price)
    else:
        _onto_exponential(v, parameter, f, s, z)
    s[0], z[0] = _times(size, s[0]), _times(size / f.rho, z[0])
    f.s_squared, f.z_squared = _inner(s[0], s[0]), _inner(z[0], z[0])
    f.stiffness = _times(1 / f.rho, f.stiffness)


cdef inline void _onto_exponential(
    Triple v, double offset, Frame *f, Triple *s, Triple *z
) noexcept nogil:
    """s is along (r, 1, E) and z along (-1, r - 1, 1 / E), with E = exp(r - offset).

    Two of the three equations of s - z = v give their lengths as A / Q and B / Q (Friberg, 2023).
    The third is divided by the larger of E and 1 / E, which leaves it nearly linear far out.
    """
    cdef double r = f.root, t = 0, A, B, Q, value, slope, step = INFINITY, primal, dual, across
    cdef bint is_high = False
    v.x, v.y = v.x if fabs(v.x) > LEAST_ENTRY else 0, v.y if fabs(v.y) > LEAST_ENTRY else 0
    if v.x <= 0 and v.y <= 0:
        _by_entries(v, False, v.y < 0, v.z < 0, f, s, z)
        return
    if v.y > 0 and v.z > 0 and v.x <= v.y * (log(v.z / v.y) + offset):
        _by_entries(v, False, False, False, f, s, z)
        return
    if v.x > 0 and v.z < 0 and v.y <= v.x * (log(-v.z / v.x) + 1 - offset):
        _by_entries(v, True, True, True, f, s, z)
        return
    cdef Bracket roots = Bracket(1 - v.y / v.x if v.x > 0 else -INFINITY,
                                 v.x / v.y if v.y > 0 else INFINITY)
    if not roots.low <= r <= roots.high:
        r = roots.high if fabs(roots.high - offset) < fabs(roots.low - offset) else roots.low
    for _ in range(MOST_STEPS):
        t, A, B, Q = exp(-fabs(r - offset)), (r - 1) * v.x + v.y, v.x - r * v.y, r * (r - 1) + 1
        is_high = r >= offset
        if is_high:
            value = A - t * (Q * v.z + B * t)
            slope = v.x + t * ((Q - 2 * r + 1) * v.z + t * (2 * B + v.y))
        else:
            value = t * (A * t - Q * v.z) - B
            slope = v.y + t * (t * (2 * A + v.x) - (Q + 2 * r - 1) * v.z)
        step = _guarded_step(r, value, slope, step, &roots)
        t, r = t * (1 - step if is_high else 1 + step), r + step
        if fabs(step) <= SETTLED or fabs(step) <= ROUNDING * fabs(r):
            break
    f.root, Q, t = r, r * (r - 1) + 1, t if fabs(step) <= SETTLED else 0
    if is_high:
        f.first, f.second = Triple(r * t, t, 1), Triple(-1, r - 1, t)
        dual = max((v.x - r * v.y) / Q, 0)
        primal = max(v.z + dual * t, 0)
        across = dual * (1 + t * t * (r * r + 1)) / (primal * t * ((r - 1) ** 2 + 1 + t * t))
    else:
        f.first, f.second = Triple(r, 1, t), Triple(-t, (r - 1) * t, 1)
        primal = max(((r - 1) * v.x + v.y) / Q, 0)
        dual = max(primal * t - v.z, 0)
        across = dual * t * (r * r + 1 + t * t) / (primal * (1 + t * t * ((r - 1) ** 2 + 1)))
    s[0], z[0] = _times(primal, f.first), _times(dual, f.second)
    _on_rays(f.first, f.second, f)
    f.stiffness.z = across if across < rigid() else rigid()


cdef inline bint _onto_power(Triple v, double alpha, Frame *f, Triple *s, Triple *z) noexcept nogil:
    """|v.z| divides into s's `tail` and z's `price`; the root is the logarithm of their ratio.

    Their product then gives the other entries (Hien, 2015). Return whether they are near an edge.
    """
    cdef double beta = 1 - alpha, root = f.root, height = fabs(v.z), step, tail, price, mean
    cdef Bracket roots = Bracket(-LARGEST_LOG, LARGEST_LOG)
    cdef Triple across
    if height <= ROUNDING:
        _by_entries(Triple(v.x, v.y, 0), v.x < 0, v.y < 0, v.x < 0 and v.y < 0, f, s, z)
        if v.x * v.y < 0:  # at an edge, any finite stiffness keeps both tail and price at zero
            f.stiffness.z = 1
        return False
    if v.x > 0 and v.y > 0 and alpha * log(v.x / height) + beta * log(v.y / height) >= 0:
        _by_entries(v, False, False, False, f, s, z)
        return False
    if v.x < 0 and v.y < 0 and (
        alpha * log(-v.x / alpha / height) + beta * log(-v.y / beta / height) >= 0
    ):
        _by_entries(v, True, True, True, f, s, z)
        return False
    root, step = root if isfinite(root) else 0, INFINITY
    for _ in range(MOST_STEPS):
        price = exp(-root)
        tail, price = height / (1 + price), height * price / (1 + price)
        _factors(v.x, alpha * tail * price, &s.x, &z.x)
        _factors(v.y, beta * tail * price, &s.y, &z.y)
        if fabs(step) <= SETTLED:
            break
        mean = alpha * z.x / (s.x + z.x) + beta * z.y / (s.y + z.y)
        step = _guarded_step(root, -alpha * log(s.x / tail) - beta * log(s.y / tail),
                             ((1 - mean) * price + mean * tail) / height, step, &roots)
        root += step
    f.root, s.z, z.z = root, copysign(tail, v.z), -copysign(price, v.z)
    _on_rays(s[0], z[0], f)
    across = _cross(f.first, f.second)
    f.stiffness.z = alpha * beta * tail * price * (across.x / s.x - across.y / s.y) ** 2
    f.stiffness.z = f.stiffness.z if f.stiffness.z < rigid() else rigid()
    return min(fabs(f.first.z), fabs(f.second.z)) < NEAR_EDGE and v.x * v.y < 0


cdef inline void _take_secant(
    Frame *f, double tail, double price, double given_tail, double given_price
) noexcept nogil:
    """Near an edge the price is a power of the tail, and tangents only halve the way to zero.

    The projection keeps the larger of the two. If the other was given as less than it has become,
    the stiffness is that of the secant to where it is so small.
    """
    cdef double chord = fabs(price / tail), power = f.stiffness.z / chord
    cdef double share = max(given_tail / tail if chord > 1 else given_price / price, 0)
    if share < TANGENT_SHARE and 0 < chord < rigid():
        if chord > 1:
            f.stiffness.z = chord * (1 - pow(share, power)) / (1 - share)
        else:
            f.stiffness.z = chord * (1 - share) / (1 - pow(share, 1 / power))


cdef inline void _factors(double difference, double product, double *s, double *z) noexcept nogil:
    """The two positive numbers with this difference and this product."""
    cdef double larger = (fabs(difference) + sqrt(difference * difference + 4 * product)) / 2
    s[0], z[0] = (larger, product / larger) if difference >= 0 else (product / larger, larger)


cdef inline double _guarded_step(
    double at, double value, double slope, double last, Bracket *roots
) noexcept nogil:
    """Newton's step to the root of a rising function, if it is shorter than the `last`.

    Otherwise one that halves the bracket, or doubles the distance covered.
    """
    if value > 0:
        roots.high = at
    else:
        roots.low = at
    cdef double step = min(max(-value / slope, roots.low - at), roots.high - at)
    if slope > 0 and fabs(step) < 0.7 * fabs(last):
        return step
    return copysign(min((roots.high - roots.low) / 2, 1 + fabs(at)), -1 if value > 0 else 1)


cdef inline void _by_entries(
    Triple v, bint x_is_dual, bint y_is_dual, bint z_is_dual, Frame *f, Triple *s, Triple *z
) noexcept nogil:
    """Each entry of v goes wholly to s or wholly to z."""
    s[0] = Triple(0 if x_is_dual else v.x, 0 if y_is_dual else v.y, 0 if z_is_dual else v.z)
    z[0] = _plus(s[0], -1, v)
    f.first, f.second = Triple(1, 0, 0), Triple(0, 1, 0)
    f.stiffness = _times(rigid(), Triple(x_is_dual, y_is_dual, z_is_dual))


cdef inline void _on_rays(Triple s, Triple z, Frame *f) noexcept nogil:
    f.first, f.second = _times(1 / sqrt(_inner(s, s)), s), _times(1 / sqrt(_inner(z, z)), z)
    f.stiffness.x, f.stiffness.y = 0, rigid()


cdef inline double _inner(Triple a, Triple b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline Triple _cross(Triple a, Triple b) noexcept nogil:
    return Triple(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


cdef inline Triple _times(double weight, Triple v) noexcept nogil:
    return Triple(weight * v.x, weight * v.y, weight * v.z)


cdef inline Triple _plus(Triple a, double weight, Triple b) noexcept nogil:
    return Triple(a.x + weight * b.x, a.y + weight * b.y, a.z + weight * b.z)
