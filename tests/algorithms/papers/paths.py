"""Small embedded problems, and the papers' measures of a point in plain dense algebra."""

from functools import cache
from itertools import islice

import numpy as np
from scipy.linalg import block_diag, eigh, null_space

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.algorithms.papers.curvature import trace
from cvxpy_nonsym.algorithms.registry import algorithm_named
from cvxpy_nonsym.driver.run import embedding_of, first_run

CONES = {
    "linear": [nonsym.NonnegativeCone(6)],
    "exponential": [nonsym.ExponentialCone(1)],
    "nonsymmetric": [nonsym.NonnegativeCone(3), nonsym.ExponentialCone(2), nonsym.PowerCone(0.3)],
    "mixed": [
        nonsym.NonnegativeCone(2),
        nonsym.SecondOrderCone(3),
        nonsym.SemidefiniteCone(2),
        nonsym.ExponentialCone(1),
        nonsym.PowerCone(0.3),
    ],
}


@cache
def model(name, quadratic=False):
    """Random data around a strictly feasible pair, with one equality."""
    rng = np.random.default_rng(0)
    cones = [nonsym.ZeroCone(1), *CONES[name]]
    m = sum(cone.rows for cone in cones)
    n = m // 2 + 1
    root = rng.normal(size=(2, n)) * quadratic
    problem = nonsym.Problem(np.ones(n), rng.normal(size=(m, n)), np.ones(m), cones, root.T @ root)
    as_given = nonsym.Settings(presolve_enable=False, equilibrate_enable=False)
    shell = first_run(problem, as_given)[0].embedding.model
    s, z = shell.cones.central_point()
    x = rng.normal(size=n)
    return shell._replace(
        b=shell.A.times(x) + 3 * s, q=-shell.A.transpose_times(z) / 2 - shell.P.times(x)
    )


@cache
def central_point(name, mu):
    embedding = embedded(model(name))
    return list(trace(embedding, mu))[-1].point if mu < 1 else embedding.central_point()


def run(algorithm, name, count, *, mu=1.0, cones=None, proven_steps=True):
    """The first iterates from the central point with this mu, perhaps on other oracles."""
    embedding = embedded(model(name)._replace(cones=cones or model(name).cones))
    settings = nonsym.Settings(algorithm=algorithm, proven_steps=proven_steps)
    iterates = algorithm_named(algorithm).iterate(embedding, central_point(name, mu), settings)
    return list(islice(iterates, count + 1))


def residuals(model, point):
    P, A = model.P.to_scipy(), model.A.to_scipy()
    x, z, s, tau = point.x, point.z, point.s, point.tau
    gap = point.kappa + model.q @ x + model.b @ z + x @ (P @ x) / tau
    return np.r_[P @ x + z @ A + tau * model.q, A @ x + s - tau * model.b, gap]


def hessian(batch, s):
    size = batch.rows // batch.count
    columns = [batch.hessian_product(s, unit) for unit in np.tile(np.eye(size), batch.count)]
    return block_diag(*np.stack(columns, axis=1).reshape(-1, size, size))


def relative_spectrum(matrix, reference):
    return eigh(matrix, reference, eigvals_only=True)


def dense(weights):
    return block_diag(*(V.T @ V for weight in weights for V in weight.factors))


class Pair:
    """The conic rows of a point, their shadows and both barriers' Hessians."""

    def __init__(self, cones, point):
        self.s, self.z = point.s[cones.equalities :], point.z[cones.equalities :]
        self.tau_kappa, self.nu = point.tau * point.kappa, cones.degree
        self.mu_e = (self.s @ self.z + self.tau_kappa) / (self.nu + 1)
        shadows = [-batch.conjugate_gradient(point.z[rows]) for batch, rows in cones.parts]
        self.s_shadow = np.concatenate(shadows)
        self.z_shadow = -np.concatenate([b.gradient(point.s[rows]) for b, rows in cones.parts])
        self.at_s = block_diag(*(hessian(batch, point.s[rows]) for batch, rows in cones.parts))
        self.at_shadow = block_diag(*map(hessian, (batch for batch, _ in cones.parts), shadows))


def tangents(model):
    """Columns (s, z, tau, kappa) that span the extended embedding of a linear objective."""
    A, q, b, equalities = model.A.to_scipy().toarray(), model.q, model.b, model.cones.equalities
    (m, n), start = A.shape, residuals(model, embedded(model).central_point())
    dual, primal, gap = np.split(start, [n, n + m])
    skew = np.block([
        [np.zeros((n, n)), A.T, q[:, None], -dual[:, None]],
        [-A, np.zeros((m, m)), b[:, None], primal[:, None]],
        [-q, -b, 0, gap],
        [dual, -primal, -gap, 0],
    ])  # fmt: skip
    conic = np.r_[n + equalities : n + m + 1]
    free = null_space(np.delete(skew, conic, axis=0))
    (s, kappa), (z, tau) = (np.split(part[conic], [-1]) for part in (skew @ free, free))
    return np.vstack([s, z, tau, kappa])


def embedded(model):
    return embedding_of(model, nonsym.Settings())
