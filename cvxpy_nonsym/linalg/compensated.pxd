# Sums in twice the working precision. Each carries the rounding errors of its products and
# additions (Ogita, Rump and Oishi, 2005).

from libc.math cimport fabs, fma

from cvxpy_nonsym.linalg.matrix cimport Matrix

cdef struct Sum:
    double high, low, terms  # it is high + low, and `terms` is the sum of its terms' sizes


cdef inline void add_to_parts(
    double *high, double *low, double *terms, double a, double b
) noexcept nogil:
    cdef double term = a * b, before = high[0], after = before + term, added = after - before
    low[0] += fma(a, b, -term) + ((before - (after - added)) + (term - added))
    high[0], terms[0] = after, terms[0] + fabs(term)


cdef inline void add_product(Sum *total, double a, double b) noexcept nogil:
    add_to_parts(&total.high, &total.low, &total.terms, a, b)


cdef int add_products(
    Matrix A, double sign, const double *x, const double *z, double *Ax, double *Atz,
    double *row_terms, double *column_terms,
) except -1
