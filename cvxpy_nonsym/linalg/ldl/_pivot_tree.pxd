from cvxpy_nonsym.linalg.ldl._ordering cimport Member, QuotientGraph

cdef enum:
    WIDEST_PANEL = 128  # wider supernodes are cut, so that little of a square block is wasted
    WORTH_HALVING = 8000  # entries of the factor


cdef class PivotTree:
    cdef QuotientGraph graph
    cdef const int *order
    cdef const int *pivot_start
    cdef int *height
    cdef int *parent
    cdef int *sequence
    cdef int *widths
    cdef int *heads
    cdef list storage
    cdef const Py_ssize_t *pattern_start
    cdef const Member *ranges
    cdef Py_ssize_t count, thin_pivots, thin_half

    cdef void link(self, int *owner, int *child, int *sibling) noexcept nogil
    cdef void postorder(self, int *child, int *sibling) noexcept nogil
    cdef void halve_thin(self, int *half, int *second) noexcept nogil
    cdef void merge_chains(self) noexcept nogil
    cdef void merge_twins(self, int *child, int *seen) noexcept nogil


cdef inline int end_of(Member run) noexcept nogil:
    return run.node + run.weight
