# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Iterative refinement by generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983).

Regularisation spoils a factorisation in a few directions only, the same for every right-hand side.
So the corrections found for one right-hand side are kept, and usually serve the next for free.
"""

from libc.math cimport INFINITY, sqrt
from numpy cimport import_array

from cvxpy_nonsym.linalg.access cimport address, doubles, empty, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix
from cvxpy_nonsym.linalg.vectors cimport add_scaled, inner, max_abs_of

from cvxpy_nonsym.linalg.vectors import newton_error

import_array()

cdef enum:
    MOST_STEPS = 10  # for one right-hand side
    MOST_KEPT = 20
    MOST_SLOW_STEPS = 2  # steps in a row that may fail to halve the squared error


cdef class Trial:
    """A solution and its theta, or a change of both; and the error that it leaves, or adds."""

    cdef object solution, error
    cdef double theta


cdef class Refinement:
    """For one factorisation, which `estimate` applies, and one `Border` of the equations or None.

    Errors are in units of the tolerances, one for the first n equations and one for the next m.
    """

    cdef Matrix P, A
    cdef object estimate, border, no_target
    cdef double dual_tolerance, primal_tolerance
    cdef Py_ssize_t n, m
    cdef list kept  # changes whose errors are orthonormal

    def __init__(self, Matrix P, Matrix A, estimate, border, tolerances):
        self.P, self.A, self.estimate, self.border = P, A, estimate, border
        self.dual_tolerance, self.primal_tolerance = tolerances
        self.n, self.m, self.kept, self.no_target = A.columns, A.rows, [], zeros(A.rows)

    def refine(self, f, solution, double theta):
        """A better solution, in place of the given one, and its theta."""
        cdef Trial change, best = self.measured(f, solution, theta)
        cdef const double *error = <double *> address(best.error)
        cdef Py_ssize_t size = self.n + self.m, slow_steps = 0
        for change in self.kept:
            self.project(best, change)
        cdef double previous, length, squares = inner(error, error, size)
        for _ in range(MOST_STEPS):
            if slow_steps == MOST_SLOW_STEPS or len(self.kept) == MOST_KEPT:
                break
            if not max_abs_of(error, size) > 1:
                break
            change = self.correction(error)
            for earlier in self.kept:
                self.project(change, earlier)
            length = sqrt(self.overlap(change, change))
            if not 0 < length < INFINITY:
                break
            _multiply(<double *> address(change.solution), 1 / length, size + self.m)
            _multiply(<double *> address(change.error), 1 / length, size)
            change.theta /= length
            self.kept.append(change)
            self.project(best, change)
            previous, squares = squares, inner(error, error, size)
            slow_steps = slow_steps + 1 if squares > previous / 2 else 0
        return best.solution, best.theta

    cdef Trial correction(self, const double *error):
        """The factorisation's estimate of the change that removes the error."""
        cdef Py_ssize_t i, n = self.n, m = self.m
        f = empty(n + m)
        cdef double *rhs = <double *> address(f)
        for i in range(n):
            rhs[i] = self.dual_tolerance * error[i]
        for i in range(n, n + m):
            rhs[i] = self.primal_tolerance * error[i]
        change = self.estimate(f, self.no_target)
        if self.border is None:
            return self.measured(None, change, 0)
        cdef double theta = self.border.row(change) / self.border.pivot
        add_scaled(doubles(change, n + 2 * m), theta, doubles(self.border.response, n + 2 * m),
                   n + 2 * m)
        return self.measured(None, change, theta)

    cdef Trial measured(self, f, solution, double theta):
        cdef Trial trial = Trial.__new__(Trial)
        trial.solution, trial.theta = solution, theta
        column = None if self.border is None else self.border.column
        trial.error = newton_error(self.P, self.A, f, theta, column, solution)
        _multiply(<double *> address(trial.error), 1 / self.dual_tolerance, self.n)
        _multiply(<double *> address(trial.error) + self.n, 1 / self.primal_tolerance, self.m)
        return trial

    cdef double overlap(self, Trial a, Trial b) noexcept:
        return inner(<double *> address(a.error), <double *> address(b.error), self.n + self.m)

    cdef void project(self, Trial trial, Trial change) noexcept:
        """Take from the trial as much of the change as leaves the least error."""
        cdef double share = -self.overlap(trial, change)
        add_scaled(<double *> address(trial.solution), share, <double *> address(change.solution),
                   self.n + 2 * self.m)
        add_scaled(<double *> address(trial.error), share, <double *> address(change.error),
                   self.n + self.m)
        trial.theta += share * change.theta


cdef inline void _multiply(double *v, double factor, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        v[i] *= factor
