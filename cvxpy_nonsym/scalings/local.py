"""The barrier's Hessian at a point, as F''(s) = R'R, and the local norms that it defines."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.dual import DualBatch
from cvxpy_nonsym.cones.nonnegative import NonnegativeBatch
from cvxpy_nonsym.cones.second_order import SecondOrderBatch
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.kkt.weights import Blocks, Weight
from cvxpy_nonsym.scalings import factors

SELF_SCALED = (NonnegativeBatch, SecondOrderBatch, SemidefiniteBatch)


class Hessian(ABC):
    """One positive definite R'R for each cone of a batch."""

    @abstractmethod
    def framed(self, v: Vector) -> Vector:
        """Rv, whose length is the local norm of v."""

    @abstractmethod
    def dual_framed(self, v: Vector) -> Vector:
        """R^-T v, whose length is the dual local norm of v."""

    @abstractmethod
    def times(self, v: Vector) -> Vector:
        """R'R v."""

    @abstractmethod
    def factors(self) -> Vector:
        """Every R, dense. The cones must have one size."""

    @abstractmethod
    def weight(self, mu: Vector) -> Weight:
        """mu R'R, with one mu for each cone."""


def hessian_at(batch: Batch, s: Vector) -> Hessian:
    """F''(s)."""
    if isinstance(batch, SELF_SCALED):
        return _SelfScaled(batch, s)
    if isinstance(batch, DualBatch):
        return conjugate_hessian_at(batch.primal, s)
    return _Dense(_hessian_factors(batch, s))


def conjugate_hessian_at(batch: Batch, z: Vector) -> Hessian:
    """F*''(z), the inverse of F'' at the shadow of z."""
    if isinstance(batch, SELF_SCALED):
        return _SelfScaled(batch, z)
    if isinstance(batch, DualBatch):
        return hessian_at(batch.primal, z)
    return _Dense(factors.inverse(_hessian_factors(batch, -batch.conjugate_gradient(z))))


def cone_mu(batch: Batch, s: Vector, z: Vector) -> Vector:
    """Each cone's own mu."""
    return np.add.reduceat(s * z, batch.starts[:-1]) / batch.degrees


def on_rows(batch: Batch, values: Vector) -> Vector:
    """Each cone's value, repeated on its rows."""
    return np.repeat(values, np.diff(batch.starts))


class _Dense(Hessian):
    def __init__(self, R: Vector) -> None:
        self._R = R

    @cached_property
    def _inverse(self) -> Vector:
        return factors.inverse(self._R)

    def framed(self, v: Vector) -> Vector:
        return factors.times(self._R, v.reshape(len(self._R), -1)).ravel()

    def dual_framed(self, v: Vector) -> Vector:
        return factors.times(self._inverse, v.reshape(len(self._R), -1)).ravel()

    def times(self, v: Vector) -> Vector:
        framed = self.framed(v).reshape(len(self._R), -1)
        return factors.times(factors.transposed(self._R), framed).ravel()

    def factors(self) -> Vector:
        return self._R

    def weight(self, mu: Vector) -> Weight:
        return Blocks(np.ascontiguousarray(np.sqrt(mu)[:, None, None] * self._R))


class _SelfScaled(Hessian):
    """R is the Hessian at the square root of s, so that a large cone needs no dense matrix."""

    def __init__(self, batch: Batch, s: Vector) -> None:
        self._batch, self._s = batch, s

    @cached_property
    def _root(self) -> Vector:
        batch, s = self._batch, self._s
        if isinstance(batch, SemidefiniteBatch):
            return batch.packed(_matrix_roots(batch.matrices(s)))
        if isinstance(batch, SecondOrderBatch):
            identity, _ = batch.central_point()
            lifted = s + on_rows(batch, np.sqrt(np.exp(-batch.barrier(s)) / 2)) * identity
            return lifted / on_rows(batch, np.sqrt(2 * cone_mu(batch, lifted, identity)))
        return np.sqrt(s)

    def framed(self, v: Vector) -> Vector:
        return self._batch.hessian_product(self._root, v)

    def dual_framed(self, v: Vector) -> Vector:
        return self._batch.hessian_product(-self._batch.gradient(self._root), v)

    def times(self, v: Vector) -> Vector:
        return self.framed(self.framed(v))

    def factors(self) -> Vector:
        return _hessian_columns(self._batch, self._root)

    def weight(self, mu: Vector) -> Weight:
        """At a central pair, Nesterov and Todd's scaling is mu F''(s)."""
        central = -on_rows(self._batch, mu) * self._batch.gradient(self._s)
        return self._batch.scaling(self._s, central).weight


def _hessian_factors(batch: Batch, s: Vector) -> Vector:
    """The batch's own factors if it has them: they keep the digits that F'' itself loses."""
    if hasattr(batch, "hessian_factors"):
        return batch.hessian_factors(s)
    hessians = _hessian_columns(batch, s)
    lengths = np.sqrt(hessians.diagonal(axis1=1, axis2=2))[:, None, :]
    return _matrix_roots(hessians / lengths / factors.transposed(lengths)) * lengths


def _hessian_columns(batch: Batch, s: Vector) -> Vector:
    size = batch.rows // batch.count
    columns = [batch.hessian_product(s, unit) for unit in np.tile(np.eye(size), batch.count)]
    return np.stack(columns, axis=1).reshape(batch.count, size, size)


def _matrix_roots(stack: Vector) -> Vector:
    """An eigenvalue that rounding has made negative is raised to the size of that rounding."""
    if not np.isfinite(stack).all():
        return np.full_like(stack, np.nan)
    spectra, axes = np.linalg.eigh(stack)
    spectra = np.where(spectra > 0, spectra, np.finfo(float).eps * spectra[:, -1:])
    return (axes * np.sqrt(spectra)[:, None, :]) @ factors.transposed(axes)
