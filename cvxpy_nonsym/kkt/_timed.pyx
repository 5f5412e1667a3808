"""A clock around the solves with a factor. In Python it would cost more than a small solve."""

from time import perf_counter


cdef class TimedSolve:
    """Calls `solve`, and adds up the `seconds` that it takes."""

    cdef public object solve
    cdef readonly double seconds

    def __call__(self, f, t):
        cdef double start = perf_counter()
        solution = self.solve(f, t)
        self.seconds += <double> perf_counter() - start
        return solution
