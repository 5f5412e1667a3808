from cvxpy_nonsym.linalg.ldl._structure cimport Structure


cdef class Ldl:
    cdef readonly Structure structure
    cdef readonly object values
    cdef readonly Py_ssize_t repaired
    cdef double[::1] value, pivot, reciprocal, stack, product, scaled
    cdef const signed char[::1] sign
    cdef int[::1] local_row, relative
    cdef int positive, negative
    cdef public double smallest_pivot, repaired_pivot

    cdef void solve_in_order(self, double *x) noexcept nogil
