"""The problem with a linear cost, and with every curved cone split into cones of three rows.

A few tangents describe such a cone well, where a norm of many entries would take exponentially many
(Vielma, Dunning, Huchette and Lubin, 2017). New variables come last.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components

from cvxpy_nonsym.arrays import Indices, Mask
from cvxpy_nonsym.cones.cone import Cone, RowKind, placed
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.power import GeneralizedPowerCone, PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.squares import LARGEST_BLOCK, widened, with_squares
from cvxpy_nonsym.linalg.rounding import ACCUMULATED
from cvxpy_nonsym.prepare.reformulation.power_trees import grow_power_trees
from cvxpy_nonsym.problem import Problem

SPLITTING = ZeroCone, NonnegativeCone, SecondOrderCone, ExponentialCone, PowerCone
LONGEST_ROW = 4  # a longer row of a cone gets a variable, so that no cut repeats its entries


def can_be_lifted(problem: Problem) -> bool:
    kinds = {type(cone) for cone in problem.cones if cone.rows}
    if not kinds <= {*SPLITTING, GeneralizedPowerCone}:
        return False
    return problem.P is None or np.bincount(_blocks(problem.P)).max() <= LARGEST_BLOCK


def lifted(problem: Problem, box: Box) -> Problem:
    problem = _with_linear_cost(problem, box)
    problem = replace(grow_power_trees(problem)[0], integer=problem.integer)
    return _with_short_rows(_with_norms_split(problem))


def _blocks(P: sp.csc_array) -> Indices:
    return connected_components(P != 0, directed=False)[1]


def _with_linear_cost(problem: Problem, box: Box) -> Problem:
    if problem.P is None:
        return problem
    F = widened(_root(problem.P), 1)
    wider, units = with_squares(replace(problem, P=None), F, box, np.zeros(F.shape[0]))
    return replace(wider, q=np.append(problem.q, units**2 / 2))


def _root(P: sp.csc_array) -> sp.csr_array:
    """Return F with F'F = P, by Cholesky's method with pivoting on each block."""
    block, identity = _blocks(P), sp.eye_array(P.shape[0], format="csr")
    is_alone, scale = np.bincount(block)[block] == 1, np.sqrt(np.maximum(P.diagonal(), 0))
    parts = [sp.diags_array(scale, format="csr")[is_alone & (scale > 0)]]
    for k in np.unique(block[~is_alone]):
        own = np.flatnonzero((block == k) & (scale > 0))
        unit_diagonal = P[own][:, own].toarray() / np.outer(scale[own], scale[own])
        R, order, rank, _ = dpstrf(unit_diagonal, tol=ACCUMULATED)
        R, own = np.triu(R[:rank]), own[order - 1]
        parts.append(sp.csr_array(R * (abs(R) > ACCUMULATED) * scale[own]) @ identity[own])
    return sp.vstack(parts, format="csr")


def _with_norms_split(problem: Problem) -> Problem:
    """Write each second-order cone as u v >= |w|^2, and that as p v >= w^2 and sum(p) <= u.

    The new cones are (p + v, p - v, 2w). Where there is only one w, p is u itself.
    """
    is_norm, firsts, sizes = np.zeros(problem.b.size, bool), [], []
    others: list[Cone] = []
    for cone, rows in placed(problem.cones):
        if not isinstance(cone, SecondOrderCone):
            others.append(cone)
        elif cone.dim == 1:
            others.append(NonnegativeCone(cone.count))
        else:
            is_norm[rows] = True
            firsts.append(np.arange(rows.start, rows.stop, cone.dim))
            sizes.append(np.full(cone.count, cone.dim))
    if not is_norm.any():
        return problem
    first, size, n = np.concatenate(firsts), np.concatenate(sizes), problem.q.size
    G = sp.hstack([problem.b[:, None], -problem.A], format="csr")  # the coefficients of (1, x)
    u, v, is_rotated = _sides(G[first], G[first + 1], size > 2, problem.integer)
    in_w = is_norm.copy()
    in_w[first] = in_w[first[is_rotated] + 1] = False
    count = size - 1 - is_rotated
    owner = np.arange(first.size).repeat(count)
    is_shared = count[owner] > 1
    k, added = owner.size, int(is_shared.sum())
    G, u, v = (widened(rows, added) for rows in (G, u, v))
    new = sp.eye_array(k, format="csc")[:, is_shared] @ sp.eye_array(added, n + 1 + added, k=n + 1)
    p = new + sp.diags_array(1.0 * ~is_shared) @ u[owner]
    sums = u - sp.csr_array((np.ones(k), (owner, np.arange(k)))) @ new
    triples = sp.vstack([p + v[owner], p - v[owner], 2 * G[in_w]], format="csr")
    in_order = triples[np.arange(3 * k).reshape(3, k).T.ravel()]
    G = sp.vstack([G[~is_norm], sums[count > 1], in_order], format="csc")
    cones = *others, NonnegativeCone(int((count > 1).sum())), SecondOrderCone(3, k)
    q, b = np.pad(problem.q, (0, added)), G[:, [0]].toarray().ravel()
    return replace(problem, q=q, A=-G[:, 1:], b=b, cones=cones)


def _sides(
    t: sp.csr_array, y: sp.csr_array, has_more: Mask, integer: Indices
) -> tuple[sp.csr_array, sp.csr_array, Mask]:
    """Return u and v. They are t + y and t - y if terms cancel there, and otherwise both t.

    Of the two, v has the fewer continuous variables: it is a constant or a switch.
    """
    weight = np.ones(t.shape[1])
    weight[0], weight[1 + integer] = 1e-6, 1e-3
    plus, minus, both = ((rows != 0) @ weight for rows in (t + y, t - y, abs(t) + abs(y)))
    is_rotated = has_more & (np.minimum(plus, minus) < both)
    y = sp.diags_array(is_rotated * np.where(minus <= plus, 1.0, -1.0)) @ y
    return t + y, t - y, is_rotated


def _with_short_rows(problem: Problem) -> Problem:
    A = problem.A.tocsr()
    A.eliminate_zeros()
    is_long = (problem._row_kinds == RowKind.CURVED) & (np.diff(A.indptr) > LONGEST_ROW)
    if not (k := int(is_long.sum())):
        return problem
    named = sp.eye_array(is_long.size, format="csc")[:, is_long]
    short = sp.diags_array(1.0 * ~is_long) @ A
    A = sp.block_array([[short, -named], [A[is_long], sp.eye_array(k)]])
    q, b = np.pad(problem.q, (0, k)), np.append(np.where(is_long, 0, problem.b), problem.b[is_long])
    return replace(problem, q=q, A=A, b=b, cones=(*problem.cones, ZeroCone(k)))
