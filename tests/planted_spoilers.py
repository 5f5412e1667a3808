"""The ways in which real data are untidy. Each keeps a planted problem's answer.

A spoiler takes the planted problem and its ray of descent, which is zero if it has none.
"""

from dataclasses import replace

import numpy as np

from tests.planted_cones import Nonnegative, Zero, positive


def with_rows(planted, A, b, shapes, z=0.0):
    return replace(
        planted,
        A=np.vstack([planted.A, A]),
        b=np.r_[planted.b, b],
        shapes=[*planted.shapes, *shapes],
        z=np.r_[planted.z, z + np.zeros(len(b))],
        units=planted.units._replace(rows=np.ones(planted.b.size + len(b))),
    )


def with_columns(planted, A, q, curvature=0.0):
    """The new variables are zero at the solution."""
    P = np.pad(planted.P, (0, len(q)))
    P[planted.q.size :, planted.q.size :] = curvature * np.eye(len(q))
    return replace(
        planted,
        A=np.c_[planted.A, A],
        q=np.r_[planted.q, q],
        P=P,
        x=np.r_[planted.x, np.zeros(len(q))],
        units=planted.units._replace(columns=np.ones(len(P))),
    )


def tails(rng, planted, ray):
    """Negligible entries in place of zeros, where they cannot undo a certificate or a ray."""
    if planted.kind != "solution":
        return planted
    size = 10 ** -rng.uniform(14, 200, planted.A.shape)
    tail = size * rng.normal(size=size.shape) * planted.A.any(axis=1, keepdims=True)
    return replace(planted, A=np.where(planted.A == 0, tail, planted.A))


def fading(rng, planted, ray):
    """Squared residuals that are zero at the solution, with weights that fall to 1e-40."""
    count, free = 12, ray == 0
    features = rng.normal(size=(count, planted.q.size)) * np.pad(
        free, (0, planted.q.size - free.size)
    )
    features *= np.geomspace(1, 1e-20, count)[:, None]
    b = features @ planted.x
    planted = with_columns(planted, np.zeros((planted.b.size, count)), np.zeros(count), 2.0)
    return with_rows(planted, np.c_[features, -np.eye(count)], b, [Zero() for _ in b])


def noise_rows(rng, planted, ray):
    """Equalities and inequalities that are the rounding of 0 = 0."""
    A = 1e-17 * rng.normal(size=(3, planted.q.size)) * abs(planted.A).max(axis=0)
    A[0, 1:] = 0
    return with_rows(planted, A, [0, 0, 1e-17 * rng.normal()], [Zero(), Nonnegative(), Zero()])


def rounded_cost(rng, planted, ray):
    """A P that is symmetric only to rounding, and -1e-16 on its diagonal for zero."""
    noise = 1e-15 * rng.normal(size=planted.P.shape) * (not ray.any())  # it would curve a ray
    P = planted.P * (1 + noise)
    return replace(planted, P=P - 1e-16 * P.max() * np.diag(P.diagonal() == 0))


def typed_equalities(rng, planted, ray):
    """Three equalities that sum to zero, with their right sides typed to eight decimals."""
    if planted.kind != "solution":
        return planted
    A = rng.integers(-2, 3, (2, planted.q.size)).astype(float)
    A = np.vstack([A, -A.sum(axis=0)])
    planted = with_columns(planted, np.zeros((planted.b.size, 2)), np.zeros(2))
    b = np.round(A @ planted.x[:-2], 8)
    return with_rows(planted, np.c_[A, [[1, 0], [0, 1], [-1, -1]]], b, [Zero(), Zero(), Zero()])


def penalty(rng, planted, ray):
    """A soft constraint that the solution meets, at a price of up to 1e8."""
    row = rng.normal(size=planted.q.size) * (np.pad(ray, (0, planted.q.size - ray.size)) == 0)
    price, b = 10 ** rng.uniform(4, 8), row @ planted.x + rng.integers(2) * positive(rng)
    planted = with_columns(planted, np.zeros((planted.b.size, 1)), [price])
    A = [np.r_[row, -1], np.r_[0 * row, -1]]
    return with_rows(planted, A, [b, 0], [Nonnegative(), Nonnegative()], [0, price])


def offset(rng, planted, ray):
    """The variables without curvature lie up to 1e6 from the origin. It must come last."""
    linear = ~planted.P.any(axis=0) & (abs(planted.q) < 1e3)  # or rounding decides the objective
    return replace(
        planted, origin=linear * np.round(10 ** rng.uniform(3, 6) * rng.random(linear.size))
    )


SPOILERS = {
    spoil.__name__: spoil
    for spoil in (tails, fading, typed_equalities, penalty, noise_rows, rounded_cost, offset)
}
