from cvxpy_nonsym.linalg.matrix cimport Matrix


cdef class Inequalities:
    cdef Matrix A, by_column
    cdef const double[::1] limit
    cdef const unsigned char[::1] is_integer
    cdef double[::1] room  # how far each row's least value may rise before it implies anything
    cdef unsigned char[::1] is_waiting
    cdef int[::1] queue  # a ring of the rows to visit
    cdef Py_ssize_t first, waiting
    cdef double *lower
    cdef double *upper

    cdef void begin(self, double[::1] lower, double[::1] upper) noexcept
    cdef void set_bound(self, Py_ssize_t j, double bound, bint is_upper) noexcept
    cdef void set_room(self, Py_ssize_t i, double room) noexcept
    cdef void fix(self, Py_ssize_t j, double value) noexcept
    cdef void wake(self, int i) noexcept
    cdef bint settle(self, Py_ssize_t budget) noexcept
    cdef bint visit(self, Py_ssize_t i) noexcept
