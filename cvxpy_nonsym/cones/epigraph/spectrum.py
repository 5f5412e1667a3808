"""Positive definite matrices in their eigenbases, and the derivatives of the logarithm there.

With R = (Y + r)^-1, the derivative of log Y along P1..Pk is the integral over r > 0 of
-(-1)^k R P1 R ... Pk R, summed over the orders of the P's. The usual divided differences cancel
between close eigenvalues, and the third derivative would need side^4 of them.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.epigraph.packing import Matrices, Packing, adjoint, with_adjoint

# The trapezoidal rule in x, where log r = x between the extreme eigenvalues. From MARGIN beyond
# them it runs off exponentially, so that the integrand is below rounding within TAIL more.
SPACING, MARGIN, TAIL = 0.35, 2.5, 3.6


class Spectrum:
    """One matrix for each cone. Arrays have the axes (cone, direction, ...).

    Directions and derivatives are in the eigenbasis. An eigenvalue that is not positive is NaN.
    """

    def __init__(self, packing: Packing, values: Vector, basis: Matrices) -> None:
        self.packing, self.values, self.basis = packing, values, basis
        self.logs = np.log(values)

    @classmethod
    def of(cls, packing: Packing, packed: Vector) -> Spectrum:
        finite = np.isfinite(packed).all(axis=-1, keepdims=True)
        values, basis = np.linalg.eigh(packing.matrices(np.where(finite, packed, 0)))
        return cls(packing, np.where(values > 0, values, np.nan), basis)

    def turned(self, packed: Vector, *, back: bool = False) -> Vector:
        """Into the eigenbasis, or back."""
        if self.packing.side == 1:
            return packed
        return self.packing.transformed(self.basis if back else adjoint(self.basis), packed)

    def diagonal(self, values: Vector) -> Vector:
        """The packed diagonal matrix."""
        return values.take(self.packing.i, axis=-1) * self.packing.identity

    def products(self, values: Vector) -> Vector:
        """values[i] values[j] for each packed entry."""
        return values[..., self.packing.i] * values[..., self.packing.j]

    def rates(self, packed: Vector) -> Vector:
        """The eigenvalues of a direction relative to the matrix, from the least."""
        relative = np.nan_to_num(packed / self.products(np.sqrt(self.values)))
        return np.asarray(np.linalg.eigvalsh(self.packing.matrices(relative)), float)

    @cached_property
    def slopes(self) -> Vector:
        """The logarithm's first derivative multiplies each packed entry by its slope."""
        low, high = self.values[..., self.packing.i], self.values[..., self.packing.j]
        excess = np.maximum((high - low) / low, np.finfo(float).tiny)
        return np.log1p(excess) / excess / low

    def second(self, p: Vector, q: Vector) -> Vector:
        """The logarithm's second derivative along p and q."""
        P, Q = map(self.packing.matrices, (p, q))
        columns = (self._second_differences * P) @ Q[:, 0].mT[..., None]
        return self.packing.packed(with_adjoint(columns[:, None, :, :, 0].mT))

    def second_matrix(self, x: Vector) -> Vector:
        """The matrix of p -> second(p, x)."""
        return self.packing.columnwise(self._second_differences * self.packing.matrices(2 * x))

    def third(self, p: Vector, q: Vector, x: Vector) -> Vector:
        """The logarithm's third derivative along p, q and x."""
        weights, R = self._quadrature
        roots = np.sqrt(R)
        between = roots[..., None] * roots[..., None, :]
        P, Q, X = (self.packing.matrices(packed) * between for packed in (p, q, x))
        half = (with_adjoint(P @ Q) @ X + P @ X @ Q) * between
        total = weights.mT @ half.reshape(*R.shape[:2], -1)
        return self.packing.packed(with_adjoint(total.reshape(self.basis.shape)))

    @cached_property
    def _second_differences(self) -> Vector:
        weights, R = self._quadrature
        return (-weights * R).mT[:, :, None] * R.mT[:, None] @ R[:, None]

    @cached_property
    def _quadrature(self) -> tuple[Vector, Vector]:
        """The weight and R's diagonal at each node."""
        logs = np.nan_to_num(self.logs)
        low, high = logs[..., :1] - MARGIN, logs[..., -1:] + MARGIN
        length = high - low + 2 * TAIL
        nodes = int(length.max() / SPACING) + 2
        x = low - TAIL + length * np.linspace(0, 1, nodes)[:, None]
        below, above = np.exp(low - x), np.exp(x - high)
        r = np.exp(x - below + above)
        return r * (1 + below + above) * length / (nodes - 1), 1 / (self.values + r)
