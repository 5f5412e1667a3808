from cvxpy_nonsym.linalg.threads cimport checkpoint_before


cdef class Workspace:
    cdef int side, room, integer_room
    cdef Py_ssize_t rows
    cdef double unchecked
    cdef int *integers
    cdef double *a
    cdef double *b
    cdef double *c
    cdef double *values
    cdef double *work

    cdef bint cholesky(self, const double *packed, double *lower) except -1 nogil
    cdef bint factor(self, double *square) except -1 nogil
    cdef bint bounded(self, double sign, double bound) except -1 nogil
    cdef int push(self, double low, double high) except -1 nogil
    cdef bint eigen(self, double *square) noexcept nogil
    cdef bint factor_pair(self, const double *s, const double *z) except -1 nogil
    cdef bint singular_vectors(self) except -1 nogil
    cdef double reach(self, const double *s, const double *ds, double limit) except? -1 nogil

    cdef inline int checkpoint(self) except -1 nogil:
        """Heed the deadline and Ctrl-C. One goes before each operation that costs side^3."""
        return checkpoint_before(2.0 * self.side * self.side * self.side, &self.unchecked)
