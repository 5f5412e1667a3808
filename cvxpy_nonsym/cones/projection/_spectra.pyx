# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The projector on semidefinite cones of one side; see protocol.py."""

from libc.math cimport NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy
from numpy cimport import_array

from cvxpy_nonsym.cones._workspace cimport Workspace
from cvxpy_nonsym.cones.projection._stiffness cimport NEAR
from cvxpy_nonsym.linalg.access cimport address, doubles, empty, zeros
from cvxpy_nonsym.linalg.symmetric cimport multiply, pack, transform, unpack

import_array()


cdef class SemidefiniteProjector:
    """S and Z share the eigenvectors of S - rho Z; its positive eigenvalues are S's, the others Z's.

    `congruence` makes a weight, in the batch's form, of its factors and their inverses.
    """

    cdef object values, axes  # of the last projection, with a row of `axes` for each value
    cdef object congruence
    cdef Workspace w
    cdef Py_ssize_t count
    cdef double rho

    def __init__(self, int side, Py_ssize_t count, double rho, congruence):
        self.w, self.count, self.rho, self.congruence = Workspace(side), count, rho, congruence
        self.values, self.axes = zeros(count * side), zeros(count * side * side)

    def project(self, slack, multiplier):
        cdef Workspace w = self.w
        cdef Py_ssize_t k, side = w.side
        cdef double *s = doubles(slack, self.count * w.rows)
        cdef double *z = doubles(multiplier, self.count * w.rows)
        cdef double *values = <double *> address(self.values)
        cdef double *axes = <double *> address(self.axes)
        with nogil:
            for k in range(self.count):
                w.checkpoint()
                self.difference(s, z, axes)
                if not w.eigen(axes):
                    w.values[0] = NAN
                memcpy(values, w.values, sizeof(double) * side)
                self.part(axes, 1, s)
                self.part(axes, -1 / self.rho, z)
                s, z, values, axes = s + w.rows, z + w.rows, values + side, axes + side * side

    def split(self, slack, multiplier):
        cdef Workspace w = self.w
        cdef Py_ssize_t i, j, k, side = w.side
        cdef double *ds = doubles(slack, self.count * w.rows)
        cdef double *dz = doubles(multiplier, self.count * w.rows)
        cdef const double *values = <double *> address(self.values)
        cdef const double *axes = <double *> address(self.axes)
        cdef double plus, sizes
        with nogil:
            for k in range(self.count):
                self.difference(ds, dz, w.a)
                transform(axes, False, side, w.a, w.c)
                for j in range(side):
                    for i in range(side):
                        plus = max(values[i], 0) + max(values[j], 0)
                        sizes = fabs(values[i]) + fabs(values[j])
                        w.a[j * side + i] *= plus / sizes if plus else 0
                transform(axes, True, side, w.a, w.c)
                pack(w.a, side, w.c)
                for i in range(w.rows):
                    ds[i], dz[i] = w.c[i], (w.c[i] - ds[i]) / self.rho
                ds, dz, values, axes = ds + w.rows, dz + w.rows, values + side, axes + side * side

    def weight(self, double softness):
        """The stiffness z_j / s_i between the faces is a product, so W is a plain congruence."""
        cdef Py_ssize_t i, j, side = self.w.side, entries = self.count * side * side
        shape = self.count, side, side
        factors, inverses = empty(entries), empty(entries)
        cdef double *factor = <double *> address(factors)
        cdef double *inverse = <double *> address(inverses)
        cdef const double *values = <double *> address(self.values)
        cdef const double *axes = <double *> address(self.axes)
        cdef double size, root, least = sqrt(NEAR * softness * self.rho)
        for j in range(self.count * side):
            size = least if fabs(values[j]) < least else fabs(values[j])
            root = sqrt(sqrt(softness) / size if values[j] > 0 else size / self.rho / sqrt(softness))
            for i in range(j * side, (j + 1) * side):
                factor[i], inverse[i] = root * axes[i], axes[i] / root
        return self.congruence(factors.reshape(shape), inverses.reshape(shape))

    cdef void difference(self, double *s, const double *z, double *square) noexcept nogil:
        """s becomes s - rho z, which also goes to the square; there, without any NaN."""
        cdef Py_ssize_t i
        for i in range(self.w.rows):
            s[i] -= self.rho * z[i]
            self.w.c[i] = s[i] if isfinite(s[i]) else 0
        unpack(self.w.c, self.w.side, square)

    cdef void part(self, const double *axes, double factor, double *packed) noexcept nogil:
        """The matrix with the positive ones of the eigenvalues times the factor."""
        cdef Py_ssize_t i, j, side = self.w.side
        cdef double value
        for j in range(side):
            value = factor * self.w.values[j]
            for i in range(j * side, (j + 1) * side):
                self.w.a[i] = 0 if value <= 0 else value * axes[i]
        multiply("N", self.w.a, "T", axes, side, self.w.c)
        pack(self.w.c, side, packed)
