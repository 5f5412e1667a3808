cdef enum:
    LONG_ROW = 16  # a shorter row gains nothing from vector instructions


cdef class Matrix:
    cdef readonly Py_ssize_t rows, columns
    cdef readonly object indptr, indices, data
    cdef const Py_ssize_t[::1] start
    cdef const int[::1] column
    cdef const double[::1] value
    cdef int[:, ::1] runs

    cdef void accumulate(
        self, double weight, const double *x, const double *z, double *Ax, double *Atz
    ) noexcept nogil
