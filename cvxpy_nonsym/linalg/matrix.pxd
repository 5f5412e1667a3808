cdef enum:
    LONG_ROW = 16  # a shorter row gains nothing from vector instructions

cdef struct Span:
    Py_ssize_t first, end


cdef class Matrix:
    cdef readonly Py_ssize_t rows, columns, entries
    cdef readonly object indptr, indices, data
    cdef const Py_ssize_t *start
    cdef const int *column
    cdef const double *value
    cdef int *runs  # for each long row, where its longest run of columns begins and ends
    cdef object run_storage

    cdef inline Span dense_run(self, Py_ssize_t i) noexcept nogil:
        """The entries of row i's longest run of columns; in a short row, none at its end."""
        if self.start[i + 1] - self.start[i] < LONG_ROW:
            return Span(self.start[i + 1], self.start[i + 1])
        return Span(self.start[i] + self.runs[2 * i], self.start[i] + self.runs[2 * i + 1])

    cdef int hold(self, indptr, indices, data, Py_ssize_t columns) except -1
    cdef Py_ssize_t first_row(self, Py_ssize_t parts, Py_ssize_t part) noexcept nogil
    cdef void accumulate(
        self, double weight, const double *x, const double *z, double *Ax, double *Atz
    ) noexcept nogil
