"""The cone g(S) >= t, where g is the n-th root of the determinant of a semidefinite S.

Its barrier F = -log(g(S) - t) - log det S has degree n + 1 (Coey, Kapelevich and Vielma, 2023).
The dual cone holds the (Z, w) with 0 <= -w <= n g(Z). A vector is the packed matrix, then the
number. It stands in for the block of side 2n by which a log-determinant is usually written.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, eigvalsh, lapack

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones import _semidefinite as kernel
from cvxpy_nonsym.cones._nonnegative import band_push
from cvxpy_nonsym.cones._triples import REVISED_SHARE
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.precision import NEARLY_CENTRAL
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.kkt.schur._schur import apply_congruence
from cvxpy_nonsym.kkt.weights import Congruence, RankThreeUpdate
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import dot

BISECTIONS = 40  # of a step's length, which then has twelve digits


@dataclass(frozen=True, eq=False)
class DeterminantCone(Cone):
    side: int

    @property
    def rows(self) -> int:
        return self.side * (self.side + 1) // 2 + 1

    def _kind(self) -> object:
        return self  # they are large, so each is a batch of its own

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        return DeterminantBatch(cones[0].side)


class DeterminantBatch(Batch):
    """One cone."""

    def __init__(self, side: int) -> None:
        self.side, self.matrix = side, SemidefiniteBatch(side, 1)
        self.identity, _ = self.matrix.central_point()
        super().__init__(np.array([0, self.matrix.rows + 1]), np.array([side + 1.0]))

    def square(self, packed: Vector) -> Vector:
        return self.matrix.matrices(packed)[0]

    def cholesky(self, point: Vector) -> tuple[Vector, float]:
        """The lower factor of the point's matrix, and its g; NaN unless it is positive definite."""
        lower, failed = lapack.dpotrf(self.square(point[:-1]), lower=True)
        return lower, math.nan if failed else float(np.exp(2 * np.log(lower.diagonal()).mean()))

    def central_point(self) -> tuple[Vector, Vector]:
        s = np.append(self.identity, 0)
        return s, -self.gradient(s)

    def barrier(self, s: Vector) -> Vector:
        _, g = self.cholesky(s)
        return np.array([-np.log(g - s[-1]) - self.side * np.log(g) if g > s[-1] else np.inf])

    def gradient(self, s: Vector) -> Vector:
        return -_Frame(self, s).dual(self.identity, -1)

    def hessian_product(self, s: Vector, v: Vector) -> Vector:
        frame = _Frame(self, s)
        V, mean, rise = frame.primal(v)
        return frame.dual((1 + frame.k) * V + mean * self.identity, -rise)

    def third_order(self, s: Vector, u: Vector, v: Vector) -> Vector:
        frame = _Frame(self, s)
        return frame.third_order(frame.primal(u), frame.primal(v))

    def conjugate_gradient(self, z: Vector) -> Vector:
        _, h = self.cholesky(z)
        stretch = self.side * h / (self.side * h + z[-1])
        return np.append(stretch * self.matrix.gradient(z[:-1]), -stretch / h - 1 / z[-1])

    def scaling(self, s: Vector, z: Vector) -> Scaling:
        return DeterminantScaling(self, s, z)

    def max_step(self, s: Vector, z: Vector, ds: Vector, dz: Vector, limit: float) -> float:
        if z[-1] + limit * dz[-1] > 0:
            limit = -z[-1] / dz[-1]
        return self._reach(z, dz, -1 / self.side, self._reach(s, ds, 1, limit))

    def _reach(self, point: Vector, direction: Vector, weight: float, limit: float) -> float:
        """The longest step that keeps g above `weight` times the number. Their gap is concave."""
        lower, g = self.cholesky(point)
        reduced, _ = lapack.dsygst(self.square(direction[:-1]), lower, lower=True)
        if not (g > 0 and np.isfinite(reduced).all()):
            return 0.0
        rates = eigvalsh(reduced, lower=True, check_finite=False, driver="evd")

        def inside(step: float) -> bool:
            return step * rates[0] > -1 and (
                g * math.expm1(np.log1p(step * rates).sum() / self.side) + (g - weight * point[-1])
                > step * weight * direction[-1]
            )

        if inside(limit):
            return limit
        step = 0.0
        for _ in range(BISECTIONS):
            limit /= 2
            step += limit * inside(step + limit)
        return step

    def centrality(self, s: Vector, z: Vector) -> float:
        n, (_, g), (_, h), w = self.side, self.cholesky(s), self.cholesky(z), z[-1]
        psi, phi = g - s[-1], n * h + w
        if not (psi > 0 and phi > 0 > w and (harmonic := self.matrix.centrality(s[:-1], z[:-1]))):
            return 0.0
        spread = max(g * h / harmonic - 1, 0)
        return (n + 1) / (n / phi * (n * h / harmonic + spread / psi) - 1 / (w * psi))

    def freedom(self) -> Matrix:
        """The matrix's own; t takes the mean of its factors."""
        own, n = self.matrix.freedom(), self.side
        starts, columns = np.append(own.indptr, own.data.size + n), np.r_[own.indices, :n]
        return Matrix(starts, columns, np.append(own.data, np.full(n, 1 / n)), n)


_Framed = tuple[Vector, float, float]


class _Frame:
    """The coordinates in which S is the identity, with psi = g - t and k = g / (n psi).

    A direction is its traceless part, the mean of its eigenvalues, and the relative rise of psi.
    """

    def __init__(self, cone: DeterminantBatch, s: Vector) -> None:
        self._cone, (lower, self.g) = cone, cone.cholesky(s)
        self.psi = self.g - s[-1]
        self.k = self.g / (cone.side * self.psi)
        self._lower = np.ascontiguousarray(lower)[None]
        self._inverse = np.ascontiguousarray(lapack.dtrtri(lower, lower=True)[0])[None]

    def _split(self, factor: Vector, v: Vector, adjoint: bool) -> tuple[Vector, float]:
        packed = v[:-1].copy()
        apply_congruence(factor, packed[None], adjoint)
        mean = dot(packed, self._cone.identity) / self._cone.side
        return packed - mean * self._cone.identity, mean

    def primal(self, u: Vector) -> _Framed:
        traceless, mean = self._split(self._inverse, u, adjoint=False)
        return traceless, mean, (self.g * mean - u[-1]) / self.psi

    def newton(self, v: Vector) -> _Framed:
        """F''(s)^-1 v."""
        traceless, mean = self._split(self._lower, v, adjoint=True)
        return traceless / (1 + self.k), mean + self.g * v[-1] / self._cone.side, -self.psi * v[-1]

    def dual(self, packed: Vector, share: float) -> Vector:
        """The dual vector with this matrix in the frame, plus `share` of -log(psi)'s gradient."""
        image = packed - share * self.k * self._cone.identity
        apply_congruence(self._inverse, image[None], True)
        return np.append(image, share / self.psi)

    def third_order(self, u: _Framed, v: _Framed) -> Vector:
        (U, a, p), (V, b, q), cone, k = u, v, self._cone, self.k
        product = cone.matrix.packed(blas.dgemm(1, cone.square(U), cone.square(V))[None])
        overlap = k * dot(U, V)
        matrix = (
            (overlap / cone.side - 2 * a * b) * cone.identity
            - 2 * (1 + k) * product
            - (2 * a + k * (a + p)) * V
            - (2 * b + k * (b + q)) * U
        )
        return self.dual(matrix, overlap + 2 * p * q)


class DeterminantScaling(Scaling):
    """Nesterov-Todd scaling of the matrices, updated to meet both secant equations.

    That scaling makes S and Z one diagonal matrix, and their shadows multiples of its inverse. So
    the pair and its shadows span three dimensions, where W has Dahl and Andersen's form. Wherever
    the secant equations leave it free, W is a geometric mean of the primal and the dual Hessian.
    """

    def __init__(self, cone: DeterminantBatch, s: Vector, z: Vector) -> None:
        self._s, self._z, self._degree = s, z, cone.side + 1
        self._frame = frame = _Frame(cone, s)
        self.shadow = frame.dual(cone.identity, -1)
        scaled, (_, h) = kernel.NesterovTodd(cone.side, s[:-1], z[:-1]), cone.cholesky(z)
        phi, unit = cone.side * h + z[-1], np.sqrt(h / frame.g)  # that of t in the scaled space
        basis, core = _secant_core(scaled.spectra[0], unit * frame.psi, z[-1] / unit, phi / unit)
        tilt = ((1 + frame.k) * phi / (cone.side * h)) ** (1 / 8)  # W is of degree four in G
        core *= [tilt**-2, tilt**-2, unit]
        crosses = np.cross(core[[1, 2, 0]], core[[2, 0, 1]])
        update = RankThreeUpdate(basis, core, crosses / (crosses[2] @ core[2]))
        self.weight = Congruence(scaled.factors * tilt, scaled.inverses / tilt, update)

    def correction(self, ds: Vector, dz: Vector, out: Vector) -> None:
        frame = self._frame
        out[:] = -frame.third_order(frame.primal(ds), frame.newton(dz)) / 2

    def revise(
        self, ds: Vector, dz: Vector, step: float, low: float, high: float, correction: Vector
    ) -> None:
        """Like the exponential cone, this one blocks a step in ways that its mu does not show."""
        self.correction(ds, dz, fresh := np.empty(ds.size))
        correction += REVISED_SHARE * (step * fresh - correction)
        mu = dot(self._s + step * ds, self._z + step * dz) / self._degree
        correction -= band_push(mu, low, high) * self.shadow


def _secant_core(spectrum: Vector, psi: float, w: float, phi: float) -> tuple[Vector, Vector]:
    """A basis for the spectrum and its inverse, and V there, for S = Z = diag(spectrum).

    psi = g - t and phi = n g + w are the distances to the boundaries. The inner products are
    written as sums of positive terms, since the plain ones cancel from 1 / mu down to mu.
    """
    n, logs = spectrum.size, np.log(spectrum)
    g, logs = np.exp(logs.mean()), 2 * (logs - logs.mean())
    above, below = (np.expm1(logs) - logs).mean(), (np.expm1(-logs) + logs).mean()
    gap = n * g * g * above + g * phi - psi * w
    shadow_gap = n / phi * (n * (1 + below) / g + below / psi) - 1 / (w * psi)
    mu, primal_stretch, dual_stretch = gap / (n + 1), 1 + g / (n * psi), n * g / phi
    off_centre = mu * (mu * shadow_gap - (n + 1))

    basis, coordinates = np.linalg.qr(np.c_[spectrum, 1 / spectrum])
    if not off_centre > NEARLY_CENTRAL * mu:  # W = mu F''(s)
        framed = basis / spectrum[:, None]
        mean = framed.mean(axis=0)
        rows = np.r_[[np.append(g * mean, -1) / psi], [np.append(np.sqrt(n) * mean, 0)]]
        traceless = np.c_[np.sqrt(primal_stretch) * (framed - mean), np.zeros(n)]
        return basis, np.sqrt(mu) * np.linalg.qr(np.r_[rows, traceless], mode="r")
    own, inverse = coordinates.T
    s, z = np.append(own, g - psi), np.append(own, w)
    ds = s - mu * np.append(dual_stretch * inverse, dual_stretch / g + 1 / w)
    dz = z - mu * np.append(primal_stretch * inverse, -1 / psi)
    a, b = np.cross(s, ds), np.cross(z, dz)
    framed_a, framed_b = spectrum * (basis @ a[:2]), spectrum * (basis @ b[:2]) / dual_stretch
    # a'F''(s)^-1 a and b'F*''(z)^-1 b
    primal = (psi * a[2]) ** 2 * (1 + 1 / n) + n * framed_a.var() / primal_stretch
    dual = n * ((n + 1) * framed_b.mean() ** 2 + dual_stretch * framed_b.var())
    free = abs(a @ b) * np.sqrt(primal / dual)
    return basis, np.array([z, dz, a]) / np.sqrt([[gap], [off_centre], [free]])
