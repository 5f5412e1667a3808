# The search of sorted indices.

ctypedef fused Index:
    int
    Py_ssize_t


cdef inline Py_ssize_t first_at_least(
    const Index *ascending, Py_ssize_t low, Py_ssize_t high, Py_ssize_t least
) noexcept nogil:
    """The first place from `low` on whose entry is at least so large; or else `high`."""
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < least:
            low = middle + 1
        else:
            high = middle
    return low
