"""A convex, homogeneous function f of two positive definite matrices, at a point.

Its cone holds the (t, A, B) with t >= f(A, B), and has the barrier
F = -log(t - f) - log det A - log det B. Arrays have the axes (cone, direction, entry), and v stands
for A and B packed one after the other.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.epigraph.packing import with_adjoint
from cvxpy_nonsym.cones.epigraph.spectrum import Spectrum

Pair = tuple[Vector, Vector]  # packed matrices, in the eigenbases of A and of B


def inner(a: Vector, b: Vector) -> Vector:
    return np.vecdot(a, b)[..., None]


def joined(*parts: Vector) -> Vector:
    return np.concatenate(parts, axis=-1)


class Hessian(NamedTuple):
    """The blocks AA, AB and BB of f''. The first is diagonal (He, Saunderson and Fawzi, 2024)."""

    diagonal: Vector
    coupling: Vector
    dense: Vector


class Function(ABC):
    """A cone supplies the four abstract members. All derivatives are in the eigenbases."""

    def __init__(self, A: Spectrum, B: Spectrum) -> None:
        self.A, self.B = A, B

    @cached_property
    @abstractmethod
    def value(self) -> Vector: ...

    @cached_property
    @abstractmethod
    def gradient(self) -> Vector: ...

    @cached_property
    @abstractmethod
    def hessian(self) -> Hessian: ...

    @abstractmethod
    def third(self, p: Pair, q: Pair) -> Pair: ...

    def split(self, v: Vector) -> Pair:
        return v[..., : self.A.packing.rows], v[..., self.A.packing.rows :]

    def each(self, function: Callable[[Spectrum, Vector], Vector], v: Vector) -> Vector:
        return joined(*map(function, (self.A, self.B), self.split(v)))

    def turned(self, v: Vector, *, back: bool = False) -> Vector:
        return self.each(lambda matrix, packed: matrix.turned(packed, back=back), v)

    def hessian_times(self, v: Vector) -> Vector:
        (a, b), (diagonal, coupling, dense) = self.split(v), self.hessian
        return joined(diagonal * a + b @ coupling.mT, a @ coupling + b @ dense)

    @cached_property
    def inverse(self) -> Vector:
        """A^-1 and B^-1."""
        return joined(*(matrix.diagonal(1 / matrix.values) for matrix in (self.A, self.B)))

    @cached_property
    def barrier_weights(self) -> Vector:
        """The Hessian of -log det A - log det B, which is diagonal."""
        return joined(*(matrix.products(1 / matrix.values) for matrix in (self.A, self.B)))

    @cached_property
    def log_det(self) -> Vector:
        return joined(self.A.logs, self.B.logs).sum(axis=-1, keepdims=True)


class Root:
    """The block triangular R with R'R = w f'' + diag(weights); NaN if rounding leaves none."""

    def __init__(self, f: Function, w: Vector, weights: Vector) -> None:
        (diagonal, coupling, dense), (on_a, on_b) = f.hessian, f.split(weights)
        self._split, self._diagonal = f.split, np.sqrt(w * diagonal + on_a)
        self._coupling, self._triangles = coupling * (w / self._diagonal).mT, []
        for block, own, beside in zip(w * dense, on_b, self._coupling, strict=True):
            block.flat[:: len(block) + 1] += own[0]
            schur = blas.dsyrk(-1, beside.T, 1, block.T, lower=True, overwrite_c=True)
            lower, failed = lapack.dpotrf(schur, lower=True, clean=False, overwrite_a=True)
            self._triangles.append(lower * np.nan if failed else lower)

    def _triangular(self, routine: Callable[..., Vector], b: Vector, transposed: bool) -> Vector:
        return np.array([
            routine(1, lower, own.T, lower=True, trans_a=not transposed).T
            for lower, own in zip(self._triangles, b, strict=True)
        ])  # fmt: skip

    def _divided(self, b: Vector, transposed: bool) -> Vector:
        if b.shape[:2] == (1, 1):  # dtrsm would first copy the triangle
            solution = blas.dtrsv(self._triangles[0], b[0, 0], lower=True, trans=not transposed)
            return solution.reshape(b.shape)
        return self._triangular(blas.dtrsm, b, transposed)

    def times(self, v: Vector, *, transposed: bool = False) -> Vector:
        a, b = self._split(v)
        image = self._triangular(blas.dtrmm, b, transposed)
        if transposed:
            return joined(self._diagonal * a, a @ self._coupling + image)
        return joined(self._diagonal * a + b @ self._coupling.mT, image)

    def solve(self, v: Vector, *, transposed: bool = False) -> Vector:
        a, b = self._split(v)
        if transposed:
            a = a / self._diagonal
            return joined(a, self._divided(b - a @ self._coupling, transposed))
        b = self._divided(b, transposed)
        return joined((a - b @ self._coupling.mT) / self._diagonal, b)


class Metric:
    """W = (w / psi) aa' + w f'' + diag(weights) on (t, v), where psi = t - f and a is its gradient.

    With w = 1 / psi and the barrier's weights this is F''. It is held as the factor V = (a', R),
    since the first term dwarfs the others.
    """

    def __init__(self, f: Function, psi: Vector, w: Vector, weights: Vector) -> None:
        self._f, self._psi, self._w, self._weights = f, psi, w, weights
        self._root, self._length = Root(f, w, weights), np.sqrt(w / psi)

    def times(self, u: Vector, *, transposed: bool = False) -> Vector:
        """Vu or V'u."""
        f, t, v = self._f, u[..., :1], u[..., 1:]
        if transposed:
            t = self._length * t
            v = self._root.times(v, transposed=True) - t * f.gradient
            return joined(t, f.turned(v, back=True))
        v = f.turned(v)
        return joined(self._length * (t - inner(f.gradient, v)), self._root.times(v))

    def solve(self, u: Vector, *, transposed: bool = False) -> Vector:
        """V^-1 u or V^-T u."""
        f, t, v = self._f, u[..., :1], u[..., 1:]
        if transposed:
            v = f.turned(v) + t * f.gradient
            return joined(t / self._length, self._root.solve(v, transposed=True))
        v = self._root.solve(v)
        return joined(t / self._length + inner(f.gradient, v), f.turned(v, back=True))

    def third_order(self, u: Vector, dual: Vector) -> Vector:
        """F'''[u, F''^-1 dual], with this metric's w and weights for the barrier's."""
        f, psi, w = self._f, self._psi, self._w
        p = f.turned(u[..., 1:])
        q = self._root.solve(self.solve(dual, transposed=True)[..., 1:])
        p_rise, q_rise = (u[..., :1] - inner(f.gradient, p)) / psi, dual[..., :1] / w
        Hp, Hq = f.hessian_times(p), f.hessian_times(q)
        t = -w * (2 * p_rise * q_rise + inner(p, Hq) / psi)
        v = w * (joined(*f.third(f.split(p), f.split(q))) - q_rise * Hp - p_rise * Hq)
        products = joined(*map(_product, (f.A, f.B), f.split(p), f.split(self._weights * q)))
        return joined(t, f.turned(v - t * f.gradient - products, back=True))


def _product(Y: Spectrum, p: Vector, q: Vector) -> Vector:
    """Y^-1 P Q + Q P Y^-1."""
    P, Q = Y.packing.matrices(p), Y.packing.matrices(q)
    return Y.packing.packed(with_adjoint(P @ Q / Y.values[..., None]))
