"""The projector on semidefinite cones; see protocol.py."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.projection._spectra import Spectra
from cvxpy_nonsym.kkt.weights import Weight

SEPARATION = 1e3  # as in _stiffness.pxd


class SemidefiniteProjector:
    """S and Z share v's eigenvectors; the positive eigenvalues are S's, and the others Z's.

    `congruence` makes a weight, in the batch's form, of its factors and their inverses.
    """

    def __init__(
        self, side: int, count: int, rho: float, congruence: Callable[[Vector, Vector], Weight]
    ) -> None:
        self._rho, self._congruence = rho, congruence
        self._spectra = Spectra(side, count, rho)

    def project(self, s: Vector, z: Vector, error: float) -> None:
        self._spectra.project(s, z)

    def split(self, ds: Vector, dz: Vector) -> None:
        self._spectra.split(ds, dz)

    def weight(self, softness: float) -> Weight:
        """The stiffness z_j / s_i between the faces is a product, so W is a plain congruence."""
        values, axes = self._spectra.values, self._spectra.axes
        sizes = np.maximum(abs(values), (SEPARATION * softness * self._rho) ** 0.5)
        roots = np.where(values > 0, softness**0.5 / sizes, sizes / self._rho / softness**0.5)
        roots = np.sqrt(roots)[..., None]
        return self._congruence(roots * axes, axes / roots)
