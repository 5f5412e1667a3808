# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
# The power cone |z| <= m = x^a y^(1 - a), with
# F = -log(m - z) - log(m + z) - (1 - a) log x - a log y.
# Derivatives are taken in relative changes: `mean` of m, and `spread` of x / y.

from libc.math cimport sqrt

from cvxpy_nonsym.cones._triple cimport Frame, Triple, inner, plus, times, triple
from cvxpy_nonsym.linalg.lanes cimport (
    any_negative, exp_parts, lanes, splat, vabs, vexp, vlog, vlog1p, vmax, vmin, vsqrt,
)


cdef inline lanes geometric_mean(lanes x, lanes y, lanes a) noexcept nogil:
    return y * vexp(a * vlog(vabs(x / y)))


cdef inline lanes margin(Triple s, lanes a) noexcept nogil:
    """Positive inside the cone, and negative outside."""
    return vmin(vmin(s.x, s.y), geometric_mean(s.x, s.y, a) - vabs(s.z))


cdef inline lanes dual_margin(Triple z, lanes a) noexcept nogil:
    return margin(triple(z.x / a, z.y / (1 - a), z.z), a)


cdef inline lanes barrier(Triple s, lanes a) noexcept nogil:
    cdef lanes m = geometric_mean(s.x, s.y, a)
    return -vlog(m - s.z) - vlog(m + s.z) - (1 - a) * vlog(s.x) - a * vlog(s.y)


cdef inline Frame frame(Triple s, lanes a) noexcept nogil:
    # With e and w the half sum and half difference of the relative changes of m + z and m - z,
    # and h = tilt w + skew spread: F'' = 3 (e + h/3)^2 + 2 w^2 + (2/3) h^2 + stiffness spread^2.
    cdef lanes m = geometric_mean(s.x, s.y, a), over_psi = 1 / ((m - s.z) * (m + s.z))
    cdef lanes over_x = 1 / s.x, over_y = 1 / s.y, tilt = s.z / m, skew = 1 - 2 * a
    cdef lanes share = m * m * over_psi, stiffness = a * (1 - a) * (2 * share + 1)
    cdef lanes first = vsqrt(2 + (2. / 3) * tilt * tilt), over_first = 1 / first
    cdef lanes mixed = (2. / 3) * tilt * skew * over_first
    cdef lanes second = vsqrt(stiffness + (2. / 3) * skew * skew - mixed * mixed)
    cdef Triple spread = triple(over_x, -over_y, splat(0))
    cdef Triple w = times(m * over_psi,
                          triple(-s.z * a * over_x, -s.z * (1 - a) * over_y, splat(1)))
    cdef Frame R
    R.row0 = times(splat(sqrt(1. / 3)), triple(
        (2 * a * share + 1 - a) * over_x, (2 * (1 - a) * share + a) * over_y, -2 * s.z * over_psi
    ))
    R.row1 = plus(times(first, w), mixed, spread)
    R.row2 = times(second, spread)
    R.column0 = times(splat(sqrt(1. / 3)), s)
    R.column1 = _direction(s, a, m, tilt, over_first, splat(0))
    R.column2 = _direction(s, a, m, tilt, -mixed * over_first / second, 1 / second)
    return R


cdef inline Triple _direction(
    Triple s, lanes a, lanes m, lanes tilt, lanes w, lanes spread
) noexcept nogil:
    """The direction orthogonal to F'(s) that has these coordinates."""
    cdef lanes e = (tilt * w + (1 - 2 * a) * spread) * (-1. / 3), mean = e + tilt * w
    return triple(s.x * (mean + (1 - a) * spread), s.y * (mean - a * spread), s.z * e + m * w)


cdef inline Triple third_order(Triple s, lanes a, Triple u, Triple v) noexcept nogil:
    cdef lanes m = geometric_mean(s.x, s.y, a), over_x = 1 / s.x, over_y = 1 / s.y
    cdef Triple mean = triple(a * over_x, (1 - a) * over_y, splat(0))
    cdef Triple spread = triple(over_x, -over_y, splat(0)), side
    cdef lanes du = inner(spread, u), dv = inner(spread, v), over_gap, curve, us, vs
    cdef lanes shared = inner(mean, u) * dv + inner(mean, v) * du + 2 * (1 - 2 * a) * du * dv
    cdef Triple total = triple(-2 * (1 - a) * u.x * v.x * over_x * over_x * over_x,
                               -2 * a * u.y * v.y * over_y * over_y * over_y, splat(0))
    cdef double sign
    for sign in (-1.0, 1.0):  # the terms -log(m - z) and -log(m + z)
        over_gap = 1 / (m + sign * s.z)
        side = times(over_gap, triple(m * mean.x, m * mean.y, splat(sign)))
        curve, us, vs = a * (1 - a) * m * over_gap, inner(side, u), inner(side, v)
        total = plus(total, -2 * us * vs - curve * du * dv, side)
        total = plus(total, -curve * du * dv, mean)
        total = plus(total, -curve * (du * vs + dv * us + shared), spread)
    return total


cdef inline Triple shadow(Triple z, lanes a) noexcept nogil:
    """-F*'(z), from the r = -log(1 - o) at which a concave, nearly linear function meets c:

    r + 2a log1p(o (1 - a) / 2a) + 2(1 - a) log1p(o a / 2(1 - a)) = c.
    """
    cdef lanes b = 1 - a, left = b / (2 * a), right = a / (2 * b)
    cdef lanes m = geometric_mean(z.x / a, z.y / b, a), size = vmax(vabs(z.z), 1e-100 * m)
    cdef lanes c = 2 * vlog(m / size)
    cdef lanes r = vmax(0.5 * c, c - 2 * a * vlog1p(left) - 2 * b * vlog1p(right))
    cdef lanes power, rest, o, decay, excess, g, h, slope, curve, step
    cdef bint moving = True
    for _ in range(30):
        rest = exp_parts(-r, &power)
        o, decay = (1 - power) - power * rest, power + power * rest
        if not moving:
            break
        excess = r + 2 * a * vlog1p(left * o) + 2 * b * vlog1p(right * o) - c
        g, h = left * decay / (1 + left * o), right * decay / (1 + right * o)
        slope, curve = 1 + 2 * (a * g + b * h), a * g * (1 + g) + b * h * (1 + h)
        step = excess / vmax(slope + excess * curve / slope, 0.5 * slope)  # Halley's, damped
        r -= step
        moving = any_negative(1e-5 * r - vabs(step))
    cdef lanes p = decay / o
    return triple((2 * a * p + 1 + a) / z.x, (2 * b * p + 1 + b) / z.y,
                  -2 * (p / size) * (z.z / size))
