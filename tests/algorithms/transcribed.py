"""The papers' scalings and Newton equations, written again in dense algebra from their text.

Only the barriers' own derivatives come from the package. A point is [x | z | s | tau | kappa].
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag, null_space, sqrtm

from cvxpy_nonsym.algorithms.embedding import Point
from cvxpy_nonsym.cones.triples import TripleBatch
from tests.algorithms.papers.paths import Pair, embedded, hessian, residuals


def flat(point):
    return np.r_[point.vector, point.tau, point.kappa]


def off_path(model, seed):
    """s, z, tau and kappa each half-way to the boundary, in directions of their own."""
    rng, embedding = np.random.default_rng(seed), embedded(model)
    centre = embedding.central_point()
    point = Point(centre.vector.copy(), centre.x.size, *rng.uniform(0.6, 1.5, 2))
    point.x[:], point.z[: model.cones.equalities] = rng.normal(size=point.x.size) / 3, 0.4
    for batch, rows in model.cones.parts:
        root = sqrtm(hessian(batch, centre.s[rows]))
        for start, end in pairwise(batch.starts):
            for vector, frame in (point.s, np.linalg.inv(root)), (point.z, root):
                move = rng.normal(size=end - start)
                vector[rows] += frame[:, start:end] @ move / np.linalg.norm(move) / 2
    assert 0 < embedding.centrality(point) < 0.85
    return point


class Dense(Pair):
    """The equations at one point of a model's embedding."""

    def __init__(self, model, vector):
        n, m, cones = model.q.size, model.b.size, model.cones
        self.model, self.vector, self.n, self.m = model, vector, n, m
        self.point = point = Point(vector[:-2], n, *vector[-2:])
        super().__init__(cones, point)
        self.tau, self.kappa, self.residuals = point.tau, point.kappa, residuals(model, point)
        self.on_z = slice(n + cones.equalities, n + m)
        self.on_s = slice(n + m + cones.equalities, n + 2 * m)
        self.cones = [
            (batch, rows, slice(start, end), slice(first + start, first + end), nu)
            for batch, rows in cones.parts
            for first in [rows.start - cones.equalities]
            for (start, end), nu in zip(pairwise(batch.starts), batch.degrees, strict=True)
        ]

    def moved(self, change):
        return Dense(self.model, self.vector + change)

    def linear_equations(self):
        """The residuals' Jacobian G, and the rows that keep s at zero on the equalities."""
        model, n, m = self.model, self.n, self.m
        P, A = model.P.to_scipy().toarray(), model.A.to_scipy().toarray()
        q, b, x = model.q[:, None], model.b[:, None], self.point.x / self.tau
        G = np.block([
            [P, A.T, np.zeros((n, m)), q, 0 * q],
            [A, np.zeros((m, m)), np.eye(m), -b, 0 * b],
            [model.q + 2 * P @ x, model.b, np.zeros(m), -x @ P @ x, 1],
        ])  # fmt: skip
        return G, np.eye(self.vector.size)[n + m : self.on_s.start]

    def direction(self, W, residual_share, z_target, kappa_target):
        """G d = share (residuals),  dz + W ds = z_target,  tau dkappa + kappa dtau = the last."""
        (G, fixed), unit = self.linear_equations(), np.eye(self.vector.size)
        pair = self.kappa * unit[-2] + self.tau * unit[-1]
        matrix = np.vstack([G, fixed, unit[self.on_z] + W @ unit[self.on_s], pair])
        sides = residual_share * self.residuals, np.zeros(len(fixed)), z_target, kappa_target
        return np.linalg.solve(matrix, np.hstack(sides))

    def default_scaling(self):
        """Badenbroek and Dahl's eq. 15, and on symmetric cones Nesterov and Todd's."""
        blocks = []
        for batch, _, _, k, nu in self.cones:
            s, z, s_shadow, z_shadow = self.s[k], self.z[k], self.s_shadow[k], self.z_shadow[k]
            H, mu, shadow_mu = self.at_s[k, k], s @ z / nu, s_shadow @ z_shadow / nu
            if isinstance(batch, TripleBatch):
                primal, dual = s - mu * s_shadow, z - mu * z_shadow
                v = H @ s_shadow - shadow_mu * z_shadow
                blocks.append(
                    mu * H + np.outer(z, z) / (nu * mu) - mu * np.outer(z_shadow, z_shadow) / nu
                    + np.outer(dual, dual) / (primal @ dual)
                    - mu * np.outer(v, v) / (s_shadow @ H @ s_shadow - nu * shadow_mu**2)
                )  # fmt: skip
            else:
                blocks.append(H @ sqrtm(np.linalg.solve(H, self.at_shadow[k, k])).real)
        return block_diag(*blocks)

    def midpoint_scaling(self):
        """Myklebust and Tuncel's eq. 7 from the conjugate's Hessian at the midpoint, inverted."""
        blocks = []
        for batch, rows, own, k, nu in self.cones:
            s, z, mu = self.s[k], self.z[k], self.s[k] @ self.z[k] / nu
            middle = self.point.z[rows].copy()
            middle[own] = (z + mu * self.z_shadow[k]) / 2
            H = mu * np.linalg.inv(hessian(batch, -batch.conjugate_gradient(middle))[own, own])
            secants = (z, s), (z - mu * self.z_shadow[k], s - mu * self.s_shadow[k])
            for a, b in secants[: s.size]:
                H = H + np.outer(b, b) / (a @ b) - np.outer(H @ a, H @ a) / (a @ H @ a)
            blocks.append(np.linalg.inv(H))
        return block_diag(*blocks)

    def second_order_term(self, direction):
        """Dahl and Andersen's, and on symmetric cones Mehrotra's in the scaled Jordan algebra."""
        W, terms = self.default_scaling(), []
        for batch, rows in self.model.cones.parts:
            k = slice(*np.subtract([rows.start, rows.stop], self.model.cones.equalities))
            s, ds, dz = self.s[k], direction[self.on_s][k], direction[self.on_z][k]
            if isinstance(batch, TripleBatch):
                terms.append(-batch.third_order(s, ds, np.linalg.solve(self.at_s[k, k], dz)) / 2)
                continue
            root, identity = sqrtm(W[k, k]).real, batch.central_point()[0]
            product = batch.third_order(identity, root @ ds, np.linalg.solve(root, dz))
            by_point = [batch.third_order(identity, root @ s, unit) for unit in np.eye(s.size)]
            terms.append(root @ np.linalg.solve(np.transpose(by_point), product))
        return np.concatenate(terms)

    def barrier_step(self, t):
        """Ohara and Tsuchiya's eq. 24 on the extended embedding: Newton's step and decrement.

        There the residuals and s'z + tau kappa change by the same share.
        """
        gap_slope, shadows = np.zeros((2, self.vector.size))
        gap_slope[self.on_z], gap_slope[self.on_s] = self.s, self.z
        shadows[self.on_z], shadows[self.on_s] = self.s_shadow, self.z_shadow
        gap_slope[-2:], shadows[-2:] = (self.kappa, self.tau), 1 / self.vector[-2:]
        (G, fixed), gap = self.linear_equations(), self.mu_e * (self.nu + 1)
        basis = null_space(np.vstack([G - np.outer(self.residuals, gap_slope / gap), fixed]))
        H = np.zeros(2 * (self.vector.size,))
        H[self.on_z, self.on_z], H[self.on_s, self.on_s] = np.linalg.inv(self.at_shadow), self.at_s
        H[-2, -2], H[-1, -1] = self.tau**-2, self.kappa**-2
        across = self.across(np.eye(self.vector.size))  # kappa is concave in x and tau
        H += 2 / self.tau_kappa * across.T @ self.model.P.to_scipy() @ across
        step = basis @ np.linalg.solve(basis.T @ H @ basis, (shadows - t * gap_slope) @ basis)
        return step, np.sqrt(step @ H @ step), H

    def across(self, direction):
        return direction[: self.n] - np.multiply.outer(self.point.x / self.tau, direction[-2])

    def moved_on_embedding(self, change):
        """kappa is whatever keeps the third residual linear in the step."""
        vector = self.vector + change
        aim = self.residuals[-1] + self.linear_equations()[0][-1] @ change
        vector[-1] += aim - residuals(self.model, Point(vector[:-2], self.n, *vector[-2:]))[-1]
        return Dense(self.model, vector)
