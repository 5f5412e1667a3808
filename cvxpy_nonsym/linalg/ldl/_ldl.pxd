from cvxpy_nonsym.linalg.ldl._structure cimport Panel, Structure

# What one half of the work needs for itself.
cdef struct Workspace:
    int *local_row  # of each row of the matrix in the panel at hand
    int *relative  # of the source's rows there
    double *stack  # columns in the panel's rows, awaiting one product
    double *stack_pivot
    double *right  # a product's second factor
    double *column
    int stacked
    Py_ssize_t repaired, next_panel


cdef class Ldl:
    cdef readonly Structure structure
    cdef readonly object values, spare
    cdef readonly Py_ssize_t spare_start
    cdef public double smallest_pivot, repaired_pivot
    cdef double *value
    cdef double *pivot  # only the panels' are written
    cdef double *reciprocal
    cdef signed char *sign
    cdef double *second_sum  # a panel's updates from the second half of its sources
    cdef Panel *panel_at_hand
    cdef Workspace half[2]
    cdef list storage

    cpdef clear(self)
    cdef void solve_in_order(self, double *x) noexcept nogil
