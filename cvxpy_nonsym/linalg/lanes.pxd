# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
cdef extern from "lanes.h" nogil:
    enum: LANES
    const bint HAS_WIDE_LANES
    ctypedef double lanes
    ctypedef void vectorised "VECTORISED"

    void fetch(const double *p)
    lanes splat(double x)
    lanes load(const double *p)
    void store(double *p, lanes v)
    lanes gather(const double *p, int stride, Py_ssize_t count)
    void scatter(double *p, int stride, Py_ssize_t count, lanes v)
    lanes where_negative(lanes test, lanes then, lanes otherwise)
    bint any_negative(lanes v)
    lanes vmin(lanes a, lanes b)
    lanes vmax(lanes a, lanes b)
    lanes vabs(lanes v)
    lanes vsqrt(lanes v)
    lanes vlog(lanes x)
    lanes vlog1p(lanes x)
    lanes exp_parts(lanes x, lanes *power)
    lanes vexp(lanes x)
    double total(lanes v)
    double least(lanes v)
    double dot_run(const double *a, const double *b, Py_ssize_t count)
    void add_run(double *to, double weight, const double *source, Py_ssize_t count)


cdef inline const double *start_of(const double[::1] vector) noexcept nogil:
    """The address of a vector that may be empty."""
    return &vector[0] if vector.shape[0] else NULL


cdef inline Py_ssize_t groups(Py_ssize_t count) noexcept nogil:
    return (count + LANES - 1) // LANES
