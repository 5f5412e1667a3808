cdef double inner(const double *a, const double *b, Py_ssize_t count) noexcept nogil
cdef double max_abs_of(const double *v, Py_ssize_t count) noexcept nogil
cdef void add_scaled(double *to, double weight, const double *v, Py_ssize_t count) noexcept nogil
cdef void sum_into(
    double *out, const double *a, double weight, const double *b, Py_ssize_t count
) noexcept nogil
cdef double least_abs_of(const double *v, Py_ssize_t count) noexcept nogil
cdef bint has_few_digits(double value) noexcept nogil
