from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from cvxpy_nonsym.linalg.matrix cimport Matrix

cpdef enum Shape:
    LINEAR
    EXPONENTIAL
    POWER
    SECOND_ORDER
    OPAQUE  # any other cone; its rows, and the variables in them, stay as they are

cdef enum Role:
    EQUALITY
    INEQUALITY
    SIDE  # a row that its cone keeps nonnegative: y and z, x and y, or u and v
    BODY  # the cone's other rows
    UNTOUCHED
    CONSTANT  # dropped; its slack is its b
    IMPLIED  # dropped; its slack depends on x

cdef enum Usage:
    FREE
    NEEDED  # in a pivot row or in P, so it cannot be substituted
    LOCKED
    FIXED
    SUBSTITUTED

cdef enum Action:
    PIVOT  # the row determines the column, whose coefficient is `weight`
    COMBINATION  # the steps that follow, up to the next of either kind, are its terms
    FREE_TERM  # `weight` times an equality
    SIGNED_TERM  # times an inequality
    FACE_TERM  # times the side that put its cone on a face

cdef struct Row:
    double b  # less the fixed variables' part; like `lead`, it is multiplied by `sign`
    double size  # of the terms that b was summed from
    double lead  # the first live coefficient
    int column, count  # the first live column, and how many there are
    int cone  # the cone that this row is or was in; -1 for none
    int seen  # how many columns were fixed when the above were computed
    signed char role, sign
    signed char is_bound  # it has been compared with the other bounds on its one variable

cdef struct Column:
    double x  # 0 unless fixed
    int bounds[2]  # the rows that bound it from below and above; -1 for none
    int pivot  # the step that substitutes it
    int count, long_rows  # its live rows, and those of them with other entries too
    signed char usage

cdef struct Cone:
    double alpha
    int start, size, shape

cdef struct Step:
    double weight
    int action, row, column
    Cone cone


cdef class Reductions:
    cdef readonly Matrix A
    cdef readonly bint refuted, undecided
    cdef readonly Py_ssize_t changes, substituted, dropped_equalities  # the last as redundant
    cdef const double[::1] b, b_size
    cdef Row *row
    cdef Column *column
    cdef Cone *cone
    cdef Step *step
    cdef int cones, fixed
    cdef Py_ssize_t steps, terms

    cdef void refresh(self, int i) noexcept nogil
    cdef void drop(self, int i, Role role) noexcept nogil
    cdef void eliminate(self, int i, int j, double coefficient, Usage usage) noexcept nogil
    cdef void begin(self) noexcept nogil
    cdef void add(self, int i, double weight) noexcept nogil
    cdef int margin_sign(self) noexcept nogil
    cdef void tighten(self) noexcept nogil
    cdef void refute(self) noexcept nogil
    cdef void _enter_face(self, Cone *cone, int side) noexcept nogil


cdef inline double snapped(double total, double size) noexcept nogil:
    """A sum this far below its terms is their rounding, which equilibration must not magnify."""
    return 0 if fabs(total) <= 450 * DBL_EPSILON * size else total  # rounding.ACCUMULATED


cdef inline int first_side(const Cone *cone) noexcept nogil:
    """The two sides are consecutive."""
    return cone.start + (cone.shape == EXPONENTIAL)
