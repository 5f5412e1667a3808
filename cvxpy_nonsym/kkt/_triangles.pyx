# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Each block's factor V as a lower triangle, packed by rows, with its columns in `source` order."""

from libc.math cimport sqrt

from cvxpy_nonsym.linalg.lanes cimport (
    LANES, add_run, dot_run, lanes, load, scatter, vectorised, vsqrt,
)


cdef void triangularise(
    const double *factor, const int *source, Py_ssize_t first, Py_ssize_t count, Py_ssize_t size,
    double *triangle, double *reciprocal, double *spare,
) noexcept nogil:
    """Also write one over each diagonal entry. `spare` has room for a block."""
    if size == 3:
        _of_triples(factor, source, first, count, triangle, reciprocal)
    else:
        _of_blocks(factor, source, first, count, size, triangle, reciprocal, spare)


cdef vectorised _of_blocks(
    const double *factor, const int *source, Py_ssize_t first, Py_ssize_t count, Py_ssize_t size,
    double *triangle, double *reciprocal, double *columns,
) noexcept nogil:
    """The L of each block's QL decomposition, by modified Gram-Schmidt; W is never formed."""
    cdef Py_ssize_t block, i, j
    cdef double length, overlap
    cdef double *last
    for block in range(count):
        for j in range(size):
            for i in range(size):
                columns[j * size + i] = factor[i * size + source[j] - first]
        for i in range(size - 1, -1, -1):
            last = columns + i * size
            length = sqrt(dot_run(last, last, size))
            triangle[i * (i + 1) // 2 + i], reciprocal[i] = length, 1 / length
            for j in range(i):
                overlap = dot_run(last, columns + j * size, size) * reciprocal[i]
                triangle[i * (i + 1) // 2 + j] = overlap
                add_run(columns + j * size, -overlap * reciprocal[i], last, size)
        factor, triangle = factor + size * size, triangle + size * (size + 1) // 2
        source, reciprocal, first = source + size, reciprocal + size, first + size


cdef vectorised _of_triples(
    const double *factor, const int *source, Py_ssize_t first, Py_ssize_t count,
    double *triangle, double *reciprocal,
) noexcept nogil:
    """`_of_blocks` for 3 x 3 blocks, one in each lane."""
    cdef double staged[3][3][LANES]
    cdef lanes column[3][3]
    cdef lanes length, inverse, overlap
    cdef Py_ssize_t at = 0, block, lane, i, j, k
    while at < count:
        for lane in range(LANES):
            block = min(at + lane, count - 1)
            for j in range(3):
                for k in range(3):
                    staged[j][k][lane] = factor[6 * block + 3 * k + source[3 * block + j] - first]
        for j in range(3):
            for k in range(3):
                column[j][k] = load(staged[j][k])
        for i in range(2, -1, -1):
            length = vsqrt(_inner(column[i], column[i]))
            inverse = 1 / length
            scatter(triangle + 6 * at + i * (i + 1) // 2 + i, 6, count - at, length)
            scatter(reciprocal + 3 * at + i, 3, count - at, inverse)
            for j in range(i):
                overlap = _inner(column[i], column[j]) * inverse
                scatter(triangle + 6 * at + i * (i + 1) // 2 + j, 6, count - at, overlap)
                for k in range(3):
                    column[j][k] -= overlap * inverse * column[i][k]
        at += LANES


cdef inline lanes _inner(const lanes *a, const lanes *b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
