"""Perspective forms (Frangioni and Gentile, 2006; Günlük and Linderoth, 2010).

Let a binary y hold a cone's argument at w0 whenever it is 0, and let s0 be the point of the cone's
boundary above w0. Then s - (1 - y) s0 lies in the cone for y = 0, and for y = 1. In between it asks
more than s does: t >= f(w) becomes t >= y f(w / y) + (1 - y) f(0).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import Cone, placed
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.power import PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.fixing import remainder
from cvxpy_nonsym.integers.probing import CONSTANT, Switches
from cvxpy_nonsym.integers.squares import with_cost_split, with_norms_split
from cvxpy_nonsym.problem import Problem


def in_perspective(problem: Problem, switches: Switches, box: Box) -> Problem:
    """Return a problem with the same integer points and values. New variables come last."""
    if (switches.binary < 0).all():
        return problem
    problem = with_cost_split(with_norms_split(problem, switches, box), switches, box)
    rows, switch, s0 = _boundary_points(problem, switches)
    # The share of s0 to subtract is 1 - x for a binary x that is off at 0, and otherwise x.
    binary, off = divmod(switch, 2)
    A = problem.A + sp.csc_array(((2 * off - 1) * s0, (rows, binary)), problem.A.shape)
    chosen = sp.eye_array(problem.b.size, format="csc")[:, rows]
    return replace(problem, A=A, b=remainder(problem.b, chosen, (1 - off) * s0))


def _boundary_points(problem: Problem, switches: Switches) -> tuple[Indices, Indices, Vector]:
    """Return the rows of the cones of three rows that have a switch, with that switch and s0.

    A second-order cone (t, y, w) is seen as the power cone (t + y, t - y, w) with exponent 1/2.
    """
    exponential, power, second_order = (
        _triples(problem, kind) for kind in (ExponentialCone, PowerCone, SecondOrderCone)
    )
    triples, t, m = (
        np.vstack([exponential, power, second_order]),
        second_order[:, 0],
        problem.b.size,
    )
    mixing = np.repeat([1, 1, -2], t.size), (np.r_[t, t + 1, t + 1], np.r_[t + 1, t, t + 1])
    R = sp.eye_array(m) + sp.csr_array(mixing, (m, m))
    A, x = R @ problem.A, np.pad(switches.value, (0, problem.q.size - switches.value.size))
    own, value = switches.of_rows(A)[triples], remainder(R @ problem.b, A, x)[triples]
    alphas = [cone.alpha for cone in problem.cones if type(cone) is PowerCone]
    alpha, count = np.concatenate([*alphas, np.full(t.size, 0.5)]), len(exponential)
    boundary = np.vstack([_on_exponential(value[:count]), _on_power(value[count:], alpha)])
    switch, s0 = np.full(len(triples), CONSTANT), value.copy()
    for free in range(3):  # the row that bounds a function of the other two
        low, high = np.sort(np.delete(own, free, axis=1), axis=1).T
        found = (switch < 0) & (high >= 0) & ((low == high) | (low == CONSTANT))
        found &= np.isfinite(boundary[:, free])
        switch[found], s0[found, free] = high[found], boundary[found, free]
    u, v = s0[len(triples) - t.size :, :2].T
    u[:], v[:] = (u + v) / 2, (u - v) / 2
    found = switch >= 0
    return triples[found].ravel(), switch[found].repeat(3), s0[found].ravel()


def _triples(problem: Problem, kind: type[Cone]) -> Indices:
    rows = [
        np.arange(rows.start, rows.stop)
        for cone, rows in placed(problem.cones)
        if type(cone) is kind and cone.rows == 3 * cone._count
    ]
    return np.concatenate([np.empty(0, int), *rows]).reshape(-1, 3)


def _on_exponential(points: Vector) -> Vector:
    """For each entry, the value that makes y exp(x / y) = z with the other two, or NaN."""
    x, y, z = points.T
    y = np.where(y > 0, y, np.nan)
    return np.column_stack([y * np.log(z / y), np.full(y.size, np.nan), y * np.exp(x / y)])


def _on_power(points: Vector, alpha: Vector) -> Vector:
    """Likewise for x^alpha y^(1 - alpha) >= |z|. That bounds z both ways, so only 0 serves."""
    x, y, z = points.T
    x, y = np.where(x >= 0, x, np.nan), np.where(y >= 0, y, np.nan)
    sides = (abs(z) / y ** (1 - alpha)) ** (1 / alpha), (abs(z) / x**alpha) ** (1 / (1 - alpha))
    return np.column_stack([*sides, np.where(x * y == 0, 0, np.nan)])
