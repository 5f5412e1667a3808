"""What Newton's method on the optimality conditions asks of a batch of cones.

For any pair and any rho > 0, put v = s - rho z. The projection of v on the cone is a new s, and
(s - v) / rho a new z. They lie in their cones and are exactly complementary (Moreau, 1962). Nearby
such pairs differ by dz + W ds = 0. The eigenvalues of W, its *stiffnesses*, are 0 along the face
of s, infinite along that of z, and between the two the multiplier times the curvature.
"""

from __future__ import annotations

from typing import Protocol

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt.weights import Weight


class Projector(Protocol):
    """It is made for a first rho, and remembers the last pair that it projected."""

    def project(self, s: Vector, z: Vector) -> None:
        """Replace the pair by its projections."""

    def split(self, ds: Vector, dz: Vector) -> None:
        """Replace a change of the pair by the derivative of its projections."""

    def weight(self, softness: float) -> Weight:
        """Return W in the form of the batch's scaling, with finite and positive stiffnesses.

        They are kept between softness / |s|^2 and |z|^2 / softness, as on the central path.
        """
