cdef void triangularise(
    const double *factor, const int *source, Py_ssize_t first, Py_ssize_t count, Py_ssize_t size,
    double *triangle, double *reciprocal, double *spare,
) noexcept nogil
