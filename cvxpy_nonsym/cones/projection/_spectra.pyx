# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Projections on semidefinite cones of one side, and their derivatives."""

import numpy as np

from libc.math cimport NAN, fabs, isfinite
from libc.string cimport memcpy
from numpy cimport import_array

from cvxpy_nonsym.cones._workspace cimport Workspace
from cvxpy_nonsym.linalg.access cimport doubles
from cvxpy_nonsym.linalg.symmetric cimport multiply, pack, transform, unpack

import_array()


cdef class Spectra:
    """The eigenvalues of S - rho Z at the last projection, and a row of `axes` for each."""

    cdef readonly object values, axes
    cdef Workspace w
    cdef Py_ssize_t count
    cdef double rho

    def __init__(self, int side, Py_ssize_t count, double rho):
        self.w, self.count, self.rho = Workspace(side), count, rho
        self.values, self.axes = np.zeros((count, side)), np.zeros((count, side, side))

    def project(self, slack, multiplier):
        cdef Workspace w = self.w
        cdef double *s = doubles(slack, self.count * w.rows)
        cdef double *z = doubles(multiplier, self.count * w.rows)
        cdef double[:, ::1] values = self.values
        cdef double[:, :, ::1] axes = self.axes
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.count):
                w.checkpoint()
                self.difference(s + k * w.rows, z + k * w.rows, &axes[k, 0, 0])
                if not w.eigen(&axes[k, 0, 0]):
                    w.values[0] = NAN
                memcpy(&values[k, 0], w.values, sizeof(double) * w.side)
                self.part(&axes[k, 0, 0], 1, s + k * w.rows)
                self.part(&axes[k, 0, 0], -1 / self.rho, z + k * w.rows)

    def split(self, slack, multiplier):
        cdef Workspace w = self.w
        cdef double *ds = doubles(slack, self.count * w.rows)
        cdef double *dz = doubles(multiplier, self.count * w.rows)
        cdef const double[:, ::1] values = self.values
        cdef const double[:, :, ::1] axes = self.axes
        cdef Py_ssize_t i, j, k
        cdef double plus, sizes
        with nogil:
            for k in range(self.count):
                self.difference(ds + k * w.rows, dz + k * w.rows, w.a)
                transform(&axes[k, 0, 0], False, w.side, w.a, w.c)
                for j in range(w.side):
                    for i in range(w.side):
                        plus = max(values[k, i], 0) + max(values[k, j], 0)
                        sizes = fabs(values[k, i]) + fabs(values[k, j])
                        w.a[j * w.side + i] *= plus / sizes if plus else 0
                transform(&axes[k, 0, 0], True, w.side, w.a, w.c)
                pack(w.a, w.side, w.c)
                for i in range(k * w.rows, (k + 1) * w.rows):
                    ds[i], dz[i] = w.c[i - k * w.rows], (w.c[i - k * w.rows] - ds[i]) / self.rho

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
