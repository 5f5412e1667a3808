# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The way back from presolve: the multipliers of the rows that it removed, and exact bounds."""

from libc.math cimport INFINITY, exp, fabs, log, pow, sqrt
from numpy cimport NPY_DOUBLE, NPY_INT, import_array

from cvxpy_nonsym.linalg.access cimport address, converted, doubles, length
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.prepare.presolve._state cimport (
    COMBINATION, EXPONENTIAL, FACE_TERM, LINEAR, PIVOT, SECOND_ORDER, SIGNED_TERM, Cone, Step,
    first_side,
)

import_array()

# On a face the dual optimum may be unattained: the zero side's multiplier would have to be
# infinite. At this multiple of the cone's other multipliers the point is in the dual cone to a
# relative 1e-9, and the equations that it enters still keep seven digits. A side with the exponent
# alpha needs only about the power 1 - alpha of it.
cdef double LARGEST_RATIO = 1e9
cdef double UNSEEN_RATIO = 1e150  # for a multiplier that enters no equation at all
cdef double LEAST_MULTIPLIER = 1e-30  # stands in for a zero multiplier, relative to its cone's others


def restore_duals(
    bytes history, Matrix removed, double[::1] z, double[::1] residual, double proof, bint original
):
    """Complete z, in place, so that `residual` (Px + q + A'z) is zero on the eliminated columns.

    A `proof` is the multiplier of a last step that refuted the model. `original` says that the
    rows are the caller's own, so that one with no entries has none there either.
    """
    cdef const Step *step = <const Step *> <const char *> history
    cdef Py_ssize_t end = len(history) // sizeof(Step), first, k
    cdef double multiple
    with nogil:
        while end:
            first = end - 1
            while step[first].action != PIVOT and step[first].action != COMBINATION:
                first -= 1
            if step[first].action == PIVOT:
                multiple = -residual[step[first].column] / step[first].weight
                _add(removed, step[first].row, multiple, &z[0], residual)
            else:
                multiple = proof or _lift(
                    &step[first + 1], end - first - 1, &z[0], removed, original
                )
                for k in range(first + 1, end):
                    _add(removed, step[k].row, multiple * step[k].weight, &z[0], residual)
                    if _needs_sign(&step[k]):
                        z[step[k].row] = max(z[step[k].row], 0)  # against rounding
            end, proof = first, 0


cdef inline bint _needs_sign(const Step *term) noexcept nogil:
    """The multiplier of an exponential cone's y may be negative."""
    if term.action == FACE_TERM:
        return term.cone.shape != EXPONENTIAL or term.row != first_side(&term.cone)
    return term.action == SIGNED_TERM


def only_pivots(bytes history):
    cdef const Step *step = <const Step *> <const char *> history
    cdef Py_ssize_t k
    for k in range(len(history) // sizeof(Step)):
        if step[k].action != PIVOT:
            return False
    return True


def solve_pivots(bytes history, Matrix removed, const double[::1] b, double[::1] x):
    """Change x, in place, so that each pivot's row has Ax = b. All the steps must be pivots."""
    cdef const Step *step = <const Step *> <const char *> history
    cdef Py_ssize_t k, p
    cdef double missing
    for k in range(len(history) // sizeof(Step)):
        missing = b[step[k].row]
        for p in range(removed.start[step[k].row], removed.start[step[k].row + 1]):
            missing -= removed.value[p] * x[removed.column[p]]
        x[step[k].column] += missing / step[k].weight


def within_bounds(point, slack, rhs, bounds, signs):
    """Return x with the last bits that the rows on one variable ask for.

    `bounds` and `signs` each list such rows, their columns and their coefficients. A variable whose
    bound has no slack at all takes the bound's value, as does one in a norm that vanishes. One
    that is left at zero or on the wrong side of it takes its slack's value, or the caller's entr(x)
    would be undefined at x = -1e-12.
    """
    moved = point.copy()
    cdef double *x = doubles(moved, length(point))
    cdef const double *s = doubles(slack, length(rhs))
    cdef const double *b = doubles(rhs, length(rhs))
    cdef Py_ssize_t k
    cdef _SingleRows own = _SingleRows(bounds)
    for k in range(own.count):
        if s[own.row[k]] == 0:
            x[own.column[k]] = 0.0 + b[own.row[k]] / own.coefficient[k]
    own = _SingleRows(signs)
    for k in range(own.count):
        if own.coefficient[k] * x[own.column[k]] >= 0:
            x[own.column[k]] = 0.0 - s[own.row[k]] / own.coefficient[k]
    return moved


cdef class _SingleRows:
    cdef Py_ssize_t count
    cdef const int *row
    cdef const int *column
    cdef const double *coefficient
    cdef tuple arrays

    def __init__(self, tuple listed):
        rows, columns = converted(listed[0], NPY_INT), converted(listed[1], NPY_INT)
        coefficients = converted(listed[2], NPY_DOUBLE)
        self.arrays, self.count = (rows, columns, coefficients), length(coefficients)
        self.row, self.column = <int *> address(rows), <int *> address(columns)
        self.coefficient = <double *> address(coefficients)


cdef inline void _add(
    Matrix removed, int i, double change, double *z, double[::1] residual
) noexcept nogil:
    cdef Py_ssize_t p
    z[i] += change
    for p in range(removed.start[i], removed.start[i + 1]):
        residual[removed.column[p]] += change * removed.value[p]


cdef double _lift(
    const Step *term, Py_ssize_t count, double *z, Matrix removed, bint original
) noexcept nogil:
    """The least multiple of a combination that brings its rows' multipliers into the dual cones."""
    cdef Py_ssize_t k
    cdef double multiple = 0, ratio, least
    cdef int i
    for k in range(count):
        i = term[k].row
        if term[k].action == SIGNED_TERM:
            least = 0
            if term[k].cone.shape != LINEAR and i >= first_side(&term[k].cone):
                least = _body_size(&term[k].cone, z)  # which keeps the first side's as small
        elif term[k].action == FACE_TERM:
            ratio = LARGEST_RATIO
            if original and removed.start[i] == removed.start[i + 1]:
                ratio = LARGEST_RATIO if term[k].cone.shape == SECOND_ORDER else UNSEEN_RATIO
            least = _least_on_side(&term[k].cone, i, z, ratio)
        else:
            continue
        multiple = max(multiple, (least - z[i]) / term[k].weight)
    return multiple


cdef double _body_size(const Cone *cone, const double *z) noexcept nogil:
    if cone.shape == EXPONENTIAL:
        return fabs(z[cone.start])
    cdef double squares = 0
    cdef int i
    for i in range(cone.start + 2, cone.start + cone.size):
        squares += z[i] * z[i]
    return sqrt(squares)


cdef double _least_on_side(
    const Cone *cone, int side, double *z, double largest_ratio
) noexcept nogil:
    """The least multiplier of one side that puts the cone's others in the dual cone."""
    cdef int opposite = 2 * first_side(cone) + 1 - side
    cdef double body = _body_size(cone, z), other = z[opposite], least, share
    if cone.shape == EXPONENTIAL and side > opposite:  # -u exp(v / u - 1) <= w, where -u is `body`
        least = body * exp(-other / body - 1) if body else (INFINITY if other < 0 else 0)
    elif body == 0:
        return 0
    else:
        if other < 0:  # the same combination is about to raise it to `body`
            other = body
        elif other < LEAST_MULTIPLIER * body:
            other = z[opposite] = LEAST_MULTIPLIER * body
        if cone.shape == EXPONENTIAL:
            return body * (log(body / other) - 1)
        if cone.shape == SECOND_ORDER:
            least, share = body * body / (2 * other), 0.5
        else:
            share = cone.alpha if side == cone.start else 1 - cone.alpha
            least = share * body * exp((1 - share) / share * log((1 - share) * body / other))
        largest_ratio = min(largest_ratio, 10 * pow(largest_ratio, 1 - share))
    return min(least, largest_ratio * max(body, fabs(other)))
