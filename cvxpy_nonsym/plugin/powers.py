"""`power`, `pnorm` and `geo_mean` as power cones, in place of CVXPY's towers of second-order cones.

Each has the exponent at which CVXPY evaluates it: the user's own for `power`, and for the other two
the fraction that the atom keeps. A power cone of exponent 1/2 is one second-order cone, which CVXPY
already gives. Its own exact forms do not serve: they leave out the domain of an even power, and
fail on two means of different lengths.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.plugin.internals import (
    Form,
    GeoMeanApprox,
    Graph,
    OwnForm,
    PnormApprox,
    PowerApprox,
    factors,
    is_power2,
)


def power_form(atom: Any, args: list[Any], standard: Form) -> Graph:
    """CVXPY takes an exponent within 1/2048 of 0 or 1 for that number, also in its DCP rules."""
    if atom.p_used in (None, 0, 1) or (p := float(atom.p.value)) in (2, 1 / 2, -1):
        return standard(atom, args)
    (x,), t, one = args, cp.Variable(atom.shape), np.ones(atom.shape)
    if p < 0:
        return t, [_cones(x, t, one, p / (p - 1))]
    if p < 1:
        return t, [_cones(x, one, t, p)]
    is_unrestricted = is_power2(atom.p_used) or atom.args[0].is_nonneg()
    return t, [_cones(t, one, x, 1 / p), *([] if is_unrestricted else [x >= 0])]


def pnorm_form(atom: Any, args: list[Any], standard: Form) -> Graph:
    """The norm t is split into a share |x|^p / t^(p - 1) for each entry."""
    if (p := float(atom.p)) in (0, 1, 2, 1 / 2, -1):
        return standard(atom, args)
    x, t = cp.vec(args[0], order="F"), cp.Variable(atom.shape)
    shares, whole = cp.Variable(x.size), cp.promote(cp.sum(t), x.shape)
    if p < 0:
        cones = _cones(x, shares, whole, p / (p - 1))
    elif p < 1:
        cones = _cones(x, whole, shares, p)
    else:
        cones = _cones(shares, whole, x, 1 / p)
    return t, [cones, cp.sum(shares) == t]


def geo_mean_form(atom: Any, args: list[Any], standard: Form) -> Graph:
    """A balanced tree, stored as a heap: node k is the mean of the nodes 2k + 1 and 2k + 2."""
    weights = np.array(atom.w, float)
    if len(weights) == 1 or weights.tolist() == [1 / 2, 1 / 2]:
        return standard(atom, args)
    leaves = factors(atom, args[0])
    if not weights.all():  # a tiny weight has been rounded to zero
        leaves, weights = leaves[np.flatnonzero(weights), :], weights[weights > 0]
    inner = len(weights) - 1
    if not inner:
        return cp.reshape(leaves, atom.shape, order="F"), [leaves >= 0]
    totals = np.concatenate([np.zeros(inner), weights])
    for k in reversed(range(inner)):
        totals[k] = totals[2 * k + 1] + totals[2 * k + 2]
    means = cp.Variable((inner, atom.size))
    nodes, alpha = cp.vstack([means, leaves]), totals[1::2] / totals[:inner]
    cones = _cones(nodes[1::2], nodes[2::2], means, alpha[:, None])
    return cp.reshape(means[0], atom.shape, order="F"), [cones]


def _cones(x: Any, y: Any, z: Any, alpha: Any) -> cp.Constraint:
    """Return x^alpha y^(1 - alpha) >= |z|, entry by entry."""
    exponents = np.broadcast_to(alpha, x.shape).flatten("F")
    x, y, z = (part if part.ndim == 1 else part.flatten(order="F") for part in (x, y, z))
    return cp.PowCone3D(x, y, z, exponents)


FORMS: dict[type, OwnForm] = {
    PowerApprox: power_form,
    PnormApprox: pnorm_form,
    GeoMeanApprox: geo_mean_form,
}
