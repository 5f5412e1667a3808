cdef struct Ray:  # the point (s, z) and a direction from it
    const double *s
    const double *z
    const double *ds
    const double *dz


cdef class Kernel:
    cdef readonly Py_ssize_t count
    cdef readonly object starts, degrees
    cdef Py_ssize_t size

    cdef set_sizes(self, Py_ssize_t count, Py_ssize_t size, double degree)
    cdef Kernel scaling_at(self, Ray at, double *shadow, list weights)
    cdef void scale_at(self, Ray at, double *factors, double *shadow) noexcept
    cdef void correct_at(self, Ray at, const double *shadow, double *out) noexcept
    cdef void revise_at(
        self, Ray at, const double *shadow, double step, double low, double high, double *out
    ) noexcept
    cdef double max_step_at(self, Ray at, double limit) noexcept
    cdef double centrality_at(self, Ray at) noexcept
