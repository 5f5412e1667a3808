from cvxpy_nonsym.linalg.ldl._structure cimport Structure


cdef void substitute(
    Structure s, const double *values, const double *reciprocal, double *local, double *x
) noexcept nogil
