"""The projector on semidefinite cones; see protocol.py."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.weights import Weight

if TYPE_CHECKING:
    from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch

SEPARATION = 1e3  # as in _stiffness.pxd


class SemidefiniteProjector:
    """S and Z share v's eigenvectors; the positive eigenvalues are S's, and the others Z's."""

    def __init__(self, batch: SemidefiniteBatch, rho: float) -> None:
        self._batch, self._rho = batch, rho

    def project(self, s: Vector, z: Vector, error: float) -> None:
        v = self._batch.matrices(s - self._rho * z)
        self._values, self._axes = values, axes = np.linalg.eigh(np.where(np.isfinite(v), v, 0))
        for part, own in (s, values), (z, -values / self._rho):
            part[:] = self._batch.packed(axes * np.maximum(own, 0)[:, None] @ axes.mT)

    def split(self, ds: Vector, dz: Vector) -> None:
        dv, axes = ds - self._rho * dz, self._axes
        plus, sizes = np.maximum(self._values, 0), abs(self._values) + np.finfo(float).tiny
        shares = (plus[:, None] + plus[..., None]) / (sizes[:, None] + sizes[..., None])
        turned = axes.mT @ self._batch.matrices(dv) @ axes
        ds[:] = self._batch.packed(axes @ (shares * turned) @ axes.mT)
        dz[:] = (ds - dv) / self._rho

    def weight(self, softness: float) -> Weight:
        """The stiffness z_j / s_i between the faces is a product, so W is a plain congruence."""
        sizes = np.maximum(abs(self._values), (SEPARATION * softness * self._rho) ** 0.5)
        roots = np.where(self._values > 0, softness**0.5 / sizes, sizes / self._rho / softness**0.5)
        roots, turning = np.sqrt(roots)[..., None], np.ascontiguousarray(self._axes.mT)
        return self._batch.congruence(roots * turning, turning / roots)
