# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""All of a problem's cones as one. On a small model these loops cost more than the arithmetic."""

cimport numpy as cnp
from libc.math cimport INFINITY

from cvxpy_nonsym.kkt.weights import Blocks
from cvxpy_nonsym.linalg.access cimport address, doubles, empty, view, zeros

cnp.import_array()


cdef class Kernel:
    """What `Batch` and `Scaling` do at every iteration, for `count` cones.

    A batch that has one needs no Python call in the loop.
    """

    cdef set_sizes(self, Py_ssize_t count, Py_ssize_t size, double degree):
        self.count, self.size = count, size
        self.starts, self.degrees = empty(count + 1, cnp.NPY_INTP), empty(count)
        cdef Py_ssize_t *start = <Py_ssize_t *> address(self.starts)
        cdef double *degrees = <double *> address(self.degrees)
        cdef Py_ssize_t k
        for k in range(count):
            start[k], degrees[k] = k * size, degree
        start[count] = count * size

    cdef Kernel scaling_at(self, Ray at, double *shadow, list weights):
        """Append the weight, and return the kernel that corrects and revises at this point."""
        cdef cnp.npy_intp shape[3]
        shape = [self.count, self.size, self.size]
        factors = cnp.PyArray_EMPTY(3, shape, cnp.NPY_DOUBLE, False)
        self.scale_at(at, <double *> address(factors), shadow)
        weights.append(tuple.__new__(Blocks, (factors,)))
        return self

    cdef void scale_at(self, Ray at, double *factors, double *shadow) noexcept:
        pass

    cdef void correct_at(self, Ray at, const double *shadow, double *out) noexcept:
        pass

    cdef void revise_at(
        self, Ray at, const double *shadow, double step, double low, double high, double *out
    ) noexcept:
        pass

    cdef double max_step_at(self, Ray at, double limit) noexcept:
        return 0

    cdef double centrality_at(self, Ray at) noexcept:
        return 0


cdef class Part:
    cdef object batch
    cdef Kernel kernel  # or None
    cdef Py_ssize_t first, rows

    cdef inline object of(self, vector):
        return view(vector, self.first, self.rows)

    cdef inline Ray on(self, Ray whole) noexcept:
        cdef Py_ssize_t k = self.first
        return Ray(whole.s + k, whole.z + k, whole.ds + k, whole.dz + k)


cdef class ConeProduct:
    """The first rows are equalities, where s is 0 and z is free; then come the batches."""

    cdef readonly Py_ssize_t equalities, rows
    cdef readonly double degree
    cdef readonly bint curved
    cdef readonly list parts
    cdef readonly slice inequalities  # the rows of the one linear batch, if there is one
    cdef list own

    def __init__(self, Py_ssize_t equalities, batches):
        cdef Part part
        self.equalities = self.rows = equalities
        self.parts, self.own, self.inequalities = [], [], slice(0, 0)
        for batch in batches:
            part = Part()
            part.batch, part.kernel = batch, batch.kernel
            part.first, part.rows = self.rows, batch.rows
            self.own.append(part)
            self.parts.append((batch, slice(self.rows, self.rows + part.rows)))
            if batch.is_linear:
                self.inequalities = slice(self.rows, self.rows + part.rows)
            self.rows += part.rows
            self.degree += batch.degree
            self.curved |= part.rows > batch.count

    cdef Ray ray(self, s, z, ds, dz) except *:
        cdef Py_ssize_t m = self.rows
        return Ray(doubles(s, m), doubles(z, m), doubles(ds, m), doubles(dz, m))

    def central_point(self):
        s, z = zeros(self.rows), zeros(self.rows)
        for batch, rows in self.parts:
            s[rows], z[rows] = batch.central_point()
        return s, z

    def scaling(self, s, z, rule=None):
        """Each batch's own scaling, or the one that `rule` makes for it."""
        return ProductScaling(self, s, z, rule)

    def max_step(self, s, z, ds, dz, double limit):
        cdef Ray ray = self.ray(s, z, ds, dz)
        cdef Part p
        for p in self.own:
            if p.kernel is None:
                limit = p.batch.estimated_step(p.of(s), p.of(z), p.of(ds), p.of(dz), limit)
            else:
                limit = p.kernel.max_step_at(p.on(ray), limit)
        return limit

    def centrality(self, s, z):
        cdef Ray ray = self.ray(s, z, s, z)
        cdef double lowest = INFINITY, own
        cdef Part p
        for p in self.own:
            if p.kernel is None:
                own = p.batch.centrality(p.of(s), p.of(z))
            else:
                own = p.kernel.centrality_at(p.on(ray))
            lowest = min(lowest, own)
        return lowest


cdef class ProductScaling:
    """The batches' scalings side by side. Its vectors are zero on the equalities."""

    cdef readonly list weights
    cdef readonly object shadow
    cdef ConeProduct cones
    cdef object s, z
    cdef list scalings  # each a `Kernel` or a `Scaling`

    def __init__(self, ConeProduct cones not None, s, z, rule):
        self.cones, self.s, self.z, self.weights, self.scalings = cones, s, z, [], []
        self.shadow = zeros(cones.rows)
        cdef double *shadow = doubles(self.shadow, cones.rows)
        cdef Ray ray = cones.ray(s, z, s, z)
        cdef Part p
        for p in cones.own:
            if rule is None and p.kernel is not None:
                own = p.kernel.scaling_at(p.on(ray), shadow + p.first, self.weights)
            else:
                own = rule(p.batch, p.of(s), p.of(z)) if rule else p.batch.scaling(p.of(s), p.of(z))
                self.weights.extend(own.weights)
                self.shadow[p.first : p.first + p.rows] = own.shadow
            self.scalings.append(own)

    def correction(self, ds, dz):
        out = zeros(self.cones.rows)
        cdef Ray ray = self.cones.ray(self.s, self.z, ds, dz)
        cdef double *shadow = doubles(self.shadow, self.cones.rows)
        cdef double *to = doubles(out, self.cones.rows)
        cdef Part p
        for p, own in zip(self.cones.own, self.scalings):
            if isinstance(own, Kernel):
                (<Kernel> own).correct_at(p.on(ray), shadow + p.first, to + p.first)
            else:
                own.correction(p.of(ds), p.of(dz), p.of(out))
        return out

    def revise(self, ds, dz, double step, double low, double high, correction):
        cdef Ray ray = self.cones.ray(self.s, self.z, ds, dz)
        cdef double *shadow = doubles(self.shadow, self.cones.rows)
        cdef double *to = doubles(correction, self.cones.rows)
        cdef Part p
        for p, own in zip(self.cones.own, self.scalings):
            if isinstance(own, Kernel):
                (<Kernel> own).revise_at(p.on(ray), shadow + p.first, step, low, high, to + p.first)
            else:
                own.revise(p.of(ds), p.of(dz), step, low, high, p.of(correction))
