from cvxpy_nonsym.linalg.ldl._structure cimport Structure


cdef void substitute(
    Structure s, const double *values, const double *reciprocal, double *first_local,
    double *second_local, double *x,
) noexcept nogil
