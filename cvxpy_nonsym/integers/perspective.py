"""Perspective forms (Frangioni and Gentile, 2006; Günlük and Linderoth, 2010).

Let a binary y hold a cone's argument at w0 whenever it is 0, and let s0 be the point of the cone's
boundary above w0. Then s - (1 - y) s0 lies in the cone for y = 0, and for y = 1. In between it asks
more than s does: t >= f(w) becomes t >= y f(w / y) + (1 - y) f(0).

Where it takes several binaries, y is a new variable of at most 1 and at most their sum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import Cone, placed
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.power import PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.fixing import remainder
from cvxpy_nonsym.integers.squares import widened, with_cost_split, with_norms_split, with_variables
from cvxpy_nonsym.integers.switches import Switches, sizes
from cvxpy_nonsym.problem import Problem


def in_perspective(problem: Problem, switches: Switches, box: Box) -> Problem:
    """Return a problem with the same integer points and values. New variables come last."""
    if not switches.is_switched.any():
        return problem
    problem = with_cost_split(with_norms_split(problem, switches, box), switches, box)
    rows, binaries, s0 = _boundary_points(problem, switches)
    if not rows.size:
        return problem
    problem, slopes, at_zero = _with_switch_variables(problem, binaries)
    shape = problem.b.size, len(rows)
    s0 = sp.csr_array((s0.ravel(), (rows.ravel(), np.arange(len(rows)).repeat(3))), shape)
    return replace(problem, A=problem.A - s0 @ slopes, b=remainder(problem.b, s0, 1 - at_zero))


def _with_switch_variables(
    problem: Problem, binaries: sp.csr_array
) -> tuple[Problem, sp.csr_array, Vector]:
    """Return the problem, and the y of each row's binaries as `slopes` times x, plus `at_zero`."""
    n, is_shared = problem.q.size, sizes(binaries) > 1
    slopes, at_zero = binaries[:, 0::2] - binaries[:, 1::2], binaries[:, 1::2].sum(axis=1)
    slopes = widened(slopes, n - slopes.shape[1]).tocsr()
    if not (k := int(is_shared.sum())):
        return problem, slopes, at_zero
    y = sp.eye_array(k)
    A = sp.block_array([[-slopes[is_shared], y], [None, y], [None, -y]])
    b = np.r_[at_zero[is_shared], np.ones(k), np.zeros(k)]
    own = sp.eye_array(is_shared.size, format="csc")[:, is_shared]
    slopes = sp.hstack([sp.diags_array(1.0 * ~is_shared) @ slopes, own], format="csr")
    return with_variables(problem, A, b, NonnegativeCone(3 * k)), slopes, at_zero * ~is_shared


def _boundary_points(problem: Problem, switches: Switches) -> tuple[Indices, sp.csr_array, Vector]:
    """For each cone of three rows that has a switch, return its rows, its binaries and s0.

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
    value = remainder(R @ problem.b, A, x)[triples]
    alphas = [cone.alpha for cone in problem.cones if type(cone) is PowerCone]
    alpha, count = np.concatenate([*alphas, np.full(t.size, 0.5)]), len(exponential)
    boundary = np.vstack([_on_exponential(value[:count]), _on_power(value[count:], alpha)])
    # For each row, the two others, of whose function it may be the bound.
    pairs = sp.kron(sp.eye_array(len(triples)), 1 - np.eye(3), format="csr")
    binaries = switches.of_rows(pairs @ abs(A[triples.ravel()]))
    counts = sizes(binaries).reshape(-1, 3)
    counts = np.where((counts > 0) & np.isfinite(boundary), counts, np.inf)
    found = np.flatnonzero(counts.min(axis=1) < np.inf)
    free, s0 = counts[found].argmin(axis=1), value
    s0[found, free] = boundary[found, free]
    u, v = s0[len(triples) - t.size :, :2].T
    u[:], v[:] = (u + v) / 2, (u - v) / 2
    return triples[found], binaries[3 * found + free], s0[found]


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
