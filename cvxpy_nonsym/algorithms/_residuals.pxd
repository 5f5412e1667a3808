cdef class Residuals:
    cdef readonly object negated  # -[dual | primal]
    cdef readonly double qx, bz, xPx, sz
    cdef readonly double primal_max, dual_max, x_max, z_max, s_max
    cdef readonly double Px_max, Atz_max, Ax_plus_s_max
    cdef readonly double upper, lower  # the primal and the dual objective
    cdef readonly double primal_error, dual_error, gap_error, error  # relative; the largest last
    cdef readonly double dual_size, primal_size, backward_error
    cdef double tau
    cdef object point
    cdef Py_ssize_t n, m

    cdef void set_errors(self, const double *negated, const double *q, const double *b) noexcept
    cdef void set_backward_error(self, const double *negated, const double *terms) noexcept
    cdef double gap_change(self, direction) except? -1
