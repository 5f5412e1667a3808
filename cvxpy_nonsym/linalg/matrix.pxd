cdef enum:
    LONG_ROW = 16  # a shorter row gains nothing from vector instructions


cdef class Matrix:
    cdef readonly Py_ssize_t rows, columns, entries
    cdef readonly object indptr, indices, data
    cdef const Py_ssize_t *start
    cdef const int *column
    cdef const double *value
    cdef int *runs  # for each long row, where its longest run of columns begins and ends
    cdef object run_storage

    cdef void accumulate(
        self, double weight, const double *x, const double *z, double *Ax, double *Atz
    ) noexcept nogil
