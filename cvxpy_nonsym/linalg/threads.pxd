cdef enum:
    MOST_PARTS = 8

ctypedef void (*Task)(void *context, Py_ssize_t part) noexcept nogil

cdef void run_parts(Task task, void *context, Py_ssize_t parts) noexcept nogil
cdef int checkpoint() except -1 nogil


cdef inline Py_ssize_t parts_for(double nanoseconds) noexcept nogil:
    """A power of two that depends on the work alone, so that the threads never change the bits."""
    cdef Py_ssize_t parts = 1
    while parts < MOST_PARTS and nanoseconds > 12_000 * parts * parts:
        parts *= 2
    return parts


cdef inline void run_two(Task task, void *context, double nanoseconds) noexcept nogil:
    """Run the parts 0 and 1, side by side if they are worth it."""
    if parts_for(nanoseconds) > 1:
        run_parts(task, context, 2)
    else:
        task(context, 0)
        task(context, 1)


cdef inline Py_ssize_t part_start(Py_ssize_t size, Py_ssize_t parts, Py_ssize_t k) noexcept nogil:
    """Parts begin at multiples of 8, so that they split no vector of lanes."""
    return size if k == parts else (size * k // parts) & ~7


cdef inline int checkpoint_before(double operations, double *unchecked) except -1 nogil:
    """A checkpoint once in some milliseconds of dense work, as each must wait for the GIL."""
    unchecked[0] += operations
    if unchecked[0] > 1e8:
        unchecked[0] = 0
        checkpoint()
    return 0
