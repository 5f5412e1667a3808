# What all the compiled projectors share.

from libc.math cimport sqrt

# Stiffnesses stay this many times from 1 / rho, so that a tiny s or z is still on its side. A near
# one competes with a weak curvature, but only a small block keeps the digits of a far one.
cdef enum:
    NEAR = 1_000, FAR = 10_000_000

cdef struct Range:
    double low, high


cdef inline double rigid() noexcept nogil:
    """It stands for an infinite stiffness."""
    return 1e200


cdef inline Range stiffness_range(
    double s_squared, double z_squared, double rho, double softness, double separation
) noexcept nogil:
    cdef double least = separation * softness
    return Range(softness / max(s_squared, least * rho), max(z_squared, least / rho) / softness)


cdef inline double clipped(double stiffness, Range within) noexcept nogil:
    return max(within.low, stiffness) if stiffness < within.high else within.high


cdef inline double balanced(
    double s_squared, double z_squared, double rho, double first
) noexcept nogil:
    """The rho at which neither s nor z loses digits to the other, if it is near the first.

    A step that takes s or z past zero is projected with the first, as this one would magnify it.
    """
    if not (s_squared > 0 and z_squared > 0):
        return rho
    return min(max(sqrt(s_squared / z_squared), 1e-3 * first), 1e3 * first)
