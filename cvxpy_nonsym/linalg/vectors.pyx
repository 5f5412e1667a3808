# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Vector arithmetic. Waking a BLAS's threads would cost more than these loops."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs, frexp, isnan
from libc.string cimport memcmp
from numpy cimport NPY_BOOL, NPY_DOUBLE, import_array

from cvxpy_nonsym.linalg.access cimport address, converted, doubles, empty, length, zeros
from cvxpy_nonsym.linalg.lanes cimport (
    HAS_WIDE_LANES, LANES, dot_run, gather, groups, lanes, load, scatter, store, vectorised, vexp,
    vlog, vlog1p,
)
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.threads cimport MOST_PARTS, part_start, parts_for, run_parts

import_array()

cdef double ENTRY_COST = 0.4  # nanoseconds

cdef enum:
    RUNS = 16

cdef enum Loop:
    SCALE, COMBINE, INNER, MAX_ABS

cdef struct Job:
    Loop loop
    Py_ssize_t count, parts
    const double *a
    const double *b
    double *out
    double a_weight, b_weight
    double result[MOST_PARTS]


def has_wide_lanes():
    return HAS_WIDE_LANES


def dot(a, b):
    cdef Py_ssize_t count = length(a)
    return inner(doubles(a, count), doubles(b, count), count)


def sum_of(values):
    v = converted(values, NPY_DOUBLE)
    cdef const double *entry = <double *> address(v)
    cdef double so_far = 0
    cdef Py_ssize_t i
    for i in range(length(v)):
        so_far += entry[i]
    return so_far


def all_finite(v):
    cdef Py_ssize_t count = length(v)
    return max_abs_of(doubles(v, count), count) >= 0


def elementary_functions(x):
    """The rows log(x), log1p(x) and exp(x) as lanes.h computes them, for its test."""
    cdef Py_ssize_t count = length(x)
    out = empty(3 * count)
    _elementary(doubles(x, count), count, doubles(out, 3 * count))
    return out.reshape(3, count)


cdef vectorised _elementary(const double *x, Py_ssize_t count, double *out) noexcept nogil:
    cdef Py_ssize_t group, at
    cdef lanes v
    for group in range(groups(count)):
        at = group * LANES
        v = gather(x + at, 1, count - at)
        scatter(out + at, 1, count - at, vlog(v))
        scatter(out + count + at, 1, count - at, vlog1p(v))
        scatter(out + 2 * count + at, 1, count - at, vexp(v))


def max_abs(v):
    """The largest entry in size; NaN if any entry is not finite."""
    cdef Py_ssize_t count = length(v)
    return max_abs_of(doubles(v, count), count)


def identical(a, b):
    """Whether two contiguous arrays hold the same bytes."""
    cdef Py_buffer first, second
    PyObject_GetBuffer(a, &first, PyBUF_SIMPLE)
    try:
        PyObject_GetBuffer(b, &second, PyBUF_SIMPLE)
        same = first.len == second.len and memcmp(first.buf, second.buf, first.len) == 0
        PyBuffer_Release(&second)
        return same
    finally:
        PyBuffer_Release(&first)


def combine(a, double weight, b, out=None):
    """a + weight b; `out` may be either of them."""
    cdef Py_ssize_t count = length(a)
    if out is None:
        out = empty(count)
    cdef double *v[3]
    v = [doubles(a, count), doubles(b, count), doubles(out, count)]
    with nogil:
        sum_into(v[2], v[0], weight, v[1], count)
    return out


def scaled(double weight, v, double other_weight=0, other=None):
    """weight v, plus other_weight other."""
    cdef Py_ssize_t count = length(v)
    out = empty(count)
    cdef double *to = doubles(out, count)
    cdef const double *a = doubles(v, count)
    cdef const double *b = NULL if other is None else doubles(other, count)
    with nogil:
        _run(COMBINE if b else SCALE, a, weight, b, other_weight, to, count)
    return out


def in_units(v, double weight, factors, bint divided=False):
    """weight v, entry by entry times the factors, or divided by them."""
    cdef Py_ssize_t i, count = length(v)
    out = empty(count)
    cdef double *to = doubles(out, count)
    cdef const double *a = doubles(v, count)
    cdef const double *b = doubles(factors, count)
    if divided:
        for i in range(count):
            to[i] = weight * a[i] / b[i]
    else:
        for i in range(count):
            to[i] = weight * a[i] * b[i]
    return out


def with_pairs_mixed(v, const Py_ssize_t[::1] firsts, double a, double b, double c, double d):
    """A copy in which entries i and i + 1, for i in `firsts`, are multiplied by [a b; c d]."""
    out = scaled(1, v)
    cdef Py_ssize_t k, i, count = length(v)
    cdef double *to = doubles(out, count)
    for k in range(firsts.shape[0]):
        i = firsts[k]
        if not 0 <= i < count - 1:
            raise IndexError(f"no pair starts at {i} in a vector of length {count}")
        to[i], to[i + 1] = a * to[i] + b * to[i + 1], c * to[i] + d * to[i + 1]
    return out


def newton_error(Matrix P not None, Matrix A not None, f, double theta, column, direction):
    """f + theta column - [P dx + A'dz | A dx + ds]. An f or a column of None is zero."""
    cdef Py_ssize_t n = A.columns, m = A.rows
    if column is None:
        error = zeros(n + m) if f is None else scaled(1, f)
    else:
        error = scaled(theta, column) if f is None else combine(f, theta, column)
    cdef double *out = doubles(error, n + m)
    cdef const double *d = doubles(direction, n + 2 * m)
    with nogil:
        add_scaled(out + n, -1, d + n + m, m)
        A.accumulate(-1, d, d + n, out + n, out)
        P.accumulate(-1, d, NULL, out, NULL)
    return error


cdef void add_scaled(double *to, double weight, const double *v, Py_ssize_t count) noexcept nogil:
    _run(COMBINE, to, 1, v, weight, to, count)


cdef void sum_into(
    double *out, const double *a, double weight, const double *b, Py_ssize_t count
) noexcept nogil:
    _run(COMBINE, a, 1, b, weight, out, count)


cdef double inner(const double *a, const double *b, Py_ssize_t count) noexcept nogil:
    return _run(INNER, a, 1, b, 1, NULL, count)


cdef double max_abs_of(const double *v, Py_ssize_t count) noexcept nogil:
    return _run(MAX_ABS, v, 1, v, 1, NULL, count)


cdef inline double _run(
    Loop loop, const double *a, double a_weight, const double *b, double b_weight, double *out,
    Py_ssize_t count,
) noexcept nogil:
    cdef Job job
    cdef Py_ssize_t part
    job.loop, job.a, job.b, job.out, job.count = loop, a, b, out, count
    job.a_weight, job.b_weight, job.parts = a_weight, b_weight, parts_for(ENTRY_COST * count)
    if job.parts == 1:
        _run_part(&job, 0)
        return job.result[0]
    run_parts(_run_part, &job, job.parts)
    for part in range(1, job.parts):
        if loop == INNER:
            job.result[0] += job.result[part]
        elif job.result[part] > job.result[0] or isnan(job.result[part]):
            job.result[0] = job.result[part]
    return job.result[0]


cdef void _run_part(void *context, Py_ssize_t part) noexcept nogil:
    cdef Job *job = <Job *> context
    cdef Py_ssize_t first = 0, count = job.count
    if job.parts > 1:
        first = part_start(job.count, job.parts, part)
        count = part_start(job.count, job.parts, part + 1) - first
    job.result[part] = 0
    if job.loop == INNER:
        _inner(job.a + first, job.b + first, count, &job.result[part])
    elif job.loop == MAX_ABS:
        _max_abs(job.a + first, count, &job.result[part])
    elif job.loop == SCALE:
        _scale(job.a_weight, job.a + first, job.out + first, count)
    else:
        _combine(job.a_weight, job.a + first, job.b_weight, job.b + first, job.out + first, count)


cdef vectorised _inner(
    const double *a, const double *b, Py_ssize_t count, double *result
) noexcept nogil:
    result[0] = dot_run(a, b, count)


cdef vectorised _max_abs(const double *v, Py_ssize_t count, double *result) noexcept nogil:
    """In many running maxima, as each must wait for its last. Compilers turn those into vectors."""
    cdef double high[RUNS]
    cdef double not_finite[RUNS]
    cdef double highest = 0, any_not_finite = 0
    cdef Py_ssize_t k, i = 0
    if count >= RUNS:
        for k in range(RUNS):
            high[k] = not_finite[k] = 0
        while i + RUNS <= count:
            for k in range(RUNS):
                high[k] = max(high[k], fabs(v[i + k]))
                not_finite[k] += 0 * v[i + k]
            i += RUNS
        for k in range(RUNS):
            highest, any_not_finite = max(highest, high[k]), any_not_finite + not_finite[k]
    for i in range(i, count):
        highest, any_not_finite = max(highest, fabs(v[i])), any_not_finite + 0 * v[i]
    result[0] = highest + any_not_finite


cdef vectorised _scale(
    double weight, const double *v, double *out, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = weight * v[i]


cdef vectorised _combine(
    double a_weight, const double *a, double b_weight, const double *b, double *out,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i + LANES <= count:
        store(out + i, a_weight * load(a + i) + b_weight * load(b + i))
        i += LANES
    for i in range(i, count):
        out[i] = a_weight * a[i] + b_weight * b[i]


cdef double least_abs_of(const double *v, Py_ssize_t count) noexcept nogil:
    """The least entry that is not zero, in size; infinity if there is none."""
    cdef double smallest
    _least_abs(v, count, &smallest)
    return smallest


cdef vectorised _least_abs(const double *v, Py_ssize_t count, double *result) noexcept nogil:
    cdef double low[RUNS]
    cdef double lowest = INFINITY
    cdef Py_ssize_t k, i = 0
    for k in range(RUNS):
        low[k] = INFINITY
    while i + RUNS <= count:
        for k in range(RUNS):
            low[k] = min(low[k], fabs(v[i + k]) if v[i + k] else INFINITY)
        i += RUNS
    for k in range(RUNS if i else 0):
        lowest = min(lowest, low[k])
    for i in range(i, count):
        lowest = min(lowest, fabs(v[i]) if v[i] else INFINITY)
    result[0] = lowest


def spread(vector):
    """Return the ratio of the largest entry to the least that is not zero, in size."""
    cdef Py_ssize_t count = length(vector)
    cdef const double *v = doubles(vector, count)
    return max_abs_of(v, count) / least_abs_of(v, count)


cdef bint has_few_digits(double value) noexcept nogil:
    """Whether single precision holds its digits, as those of a difference of near doubles."""
    cdef int exponent
    cdef double fraction = frexp(value, &exponent)
    return fraction == <float> fraction


def have_few_digits(vector):
    """Mark the entries whose digits single precision holds."""
    cdef Py_ssize_t i, count = length(vector)
    cdef const double *v = doubles(vector, count)
    marks = empty(count, NPY_BOOL)
    for i in range(count):
        (<char *> address(marks))[i] = has_few_digits(v[i])
    return marks


def zero_below(vector, double floor):
    """Set to zero, in place, the entries that are no larger than the floor."""
    cdef Py_ssize_t i, count = length(vector)
    cdef double *v = doubles(vector, count)
    for i in range(count):
        v[i] = 0 if fabs(v[i]) <= floor else v[i]
