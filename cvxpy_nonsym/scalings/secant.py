"""Myklebust and Tuncel's scalings: an average of Hessians, then two updates of rank two.

Each construction is written once, for a `Side`. On the primal side it gives W, which maps s to z.
On the dual side it gives their T^2 = W^-1, which maps z to s.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch, Scaling
from cvxpy_nonsym.cones.precision import NEARLY_CENTRAL
from cvxpy_nonsym.cones.second_order import SecondOrderBatch
from cvxpy_nonsym.kkt.weights import Blocks, Weight
from cvxpy_nonsym.scalings import factors
from cvxpy_nonsym.scalings.general import GeneralScaling
from cvxpy_nonsym.scalings.local import (
    SELF_SCALED,
    Hessian,
    cone_mu,
    conjugate_hessian_at,
    hessian_at,
)

# These scalings are dense, at size^3 for each cone. A symmetric cone with more rows than this keeps
# Nesterov and Todd's scaling, which meets the same secant equations and bounds.
LARGEST_DENSE = 128
INTEGRAL_NODES = 5  # the updates repair what the quadrature misses along the secants
MIDPOINT_NODES = 1


class Side(NamedTuple):
    """Stacks of points in the cones or their duals, their partners, and both offsets.

    An offset is a point less mu times its partner's shadow: the paper's delta_P or delta_D.
    """

    batch: Batch
    hessian: Callable[[Batch, Vector], Hessian]
    mu: Vector
    point: Vector
    partner: Vector
    offset: Vector
    partner_offset: Vector


# From the primal side, the dual side and the number of nodes to a factor of W.
Construction = Callable[[Side, Side, int], Vector]


def sides(batch: Batch, s: Vector, z: Vector) -> tuple[Side, Side]:
    """The primal side and the dual side of cones of one size."""
    shape, mu = (batch.count, -1), cone_mu(batch, s, z)[:, None]
    s_offset = s.reshape(shape) + mu * batch.conjugate_gradient(z).reshape(shape)
    z_offset = z.reshape(shape) + mu * batch.gradient(s).reshape(shape)
    s, z = s.reshape(shape), z.reshape(shape)
    # Both products are zero but for rounding, which would let the second update undo the first.
    s_offset -= s * factors.inner(s_offset, z) / factors.inner(s, z)
    z_offset -= z * factors.inner(z_offset, s) / factors.inner(s, z)
    return (
        Side(batch, hessian_at, mu, s, z, s_offset, z_offset),
        Side(batch, conjugate_hessian_at, mu, z, s, z_offset, s_offset),
    )


def mean_hessian(side: Side, nodes: int) -> Vector:
    """Theorem 3.1's mu times the mean Hessian along the offset, by quadrature (Appendix C).

    A hyperbolic barrier has an exact rule of its own; the others get Gauss and Legendre's.
    """
    places, shares = _gauss_legendre(nodes)
    if nodes > MIDPOINT_NODES and side.hessian is hessian_at and hasattr(side.batch, "exact_rule"):
        places, shares = side.batch.exact_rule(side.point, side.offset)
    return factors.total(
        np.sqrt(share * side.mu)[:, :, None]
        * side.hessian(side.batch, (side.point - t * side.offset).ravel()).factors()
        for t, share in zip(places[:, :, None], shares[:, :, None], strict=True)
    )


def updated(side: Side, V: Vector) -> Vector:
    """Both secant equations, by eq. 7. On the primal side this is eq. 8 for the inverse."""
    V = factors.secant_update(V, side.point, side.partner)
    away = (factors.inner(side.offset, side.partner_offset) > NEARLY_CENTRAL * side.mu).ravel()
    V[away] = factors.secant_update(V[away], side.offset[away], side.partner_offset[away])
    return V


def from_primal(primal: Side, dual: Side, nodes: int) -> Vector:
    """A factor of W from the primal Hessians (Theorem 4.2)."""
    return updated(primal, mean_hessian(primal, nodes))


def from_dual(primal: Side, dual: Side, nodes: int) -> Vector:
    """A factor of W from the conjugate barrier's Hessians (Theorem 4.1)."""
    return factors.inverse(updated(dual, mean_hessian(dual, nodes)))


def symmetrised(primal: Side, dual: Side, nodes: int) -> Vector:
    """Appendix A: the geometric mean of the two does not change when they swap roles."""
    return factors.geometric_mean(from_primal(primal, dual, nodes), from_dual(primal, dual, nodes))


def secant_scaling(
    construction: Construction, nodes: int, batch: Batch, s: Vector, z: Vector
) -> Scaling:
    if batch.is_linear:  # in one dimension, Ws = z leaves no choice
        return batch.scaling(s, z)
    weights: list[Weight] = []
    for run, rows in _runs_of_one_size(batch):
        if isinstance(run, SELF_SCALED) and run.rows > LARGEST_DENSE * run.count:
            weights.append(run.scaling(s[rows], z[rows]).weight)
        else:
            V = construction(*sides(run, s[rows], z[rows]), nodes)
            weights.append(Blocks(np.ascontiguousarray(V)))
    return GeneralScaling(batch, s, z, weights)


def _runs_of_one_size(batch: Batch) -> Iterator[tuple[Batch, slice]]:
    if not isinstance(batch, SecondOrderBatch) or batch.sizes.min() == batch.sizes.max():
        yield batch, slice(None)
        return
    row = 0
    for _, sizes in groupby(batch.sizes.tolist()):
        run = SecondOrderBatch(np.array(list(sizes)))
        yield run, slice(row, row + run.rows)
        row += run.rows


@cache
def _gauss_legendre(nodes: int) -> tuple[Vector, Vector]:
    """The nodes and weights on [0, 1], as one column for all the cones."""
    places, shares = np.polynomial.legendre.leggauss(nodes)
    return (1 + places[:, None]) / 2, shares[:, None] / 2
