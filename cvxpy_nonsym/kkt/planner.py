"""The choice of a system for the Newton equations, from the forms of the weights and the work."""

from __future__ import annotations

from collections.abc import Sequence

from cvxpy_nonsym.kkt.dense_system import DenseSystem, Layout
from cvxpy_nonsym.kkt.implicit import FormedSystem, Implicit, formed
from cvxpy_nonsym.kkt.schur.frobenius_system import FrobeniusSystem, fold_costs
from cvxpy_nonsym.kkt.schur.schur_system import SchurSystem
from cvxpy_nonsym.kkt.sparse_system import SparseSystem
from cvxpy_nonsym.kkt.system import System
from cvxpy_nonsym.kkt.weights import Weight, by_form
from cvxpy_nonsym.linalg.matrix import Matrix

# What forming a block and factoring it in a sparse matrix costs, as dense flops over its size^3.
FORMED_COST = 20


def system_for(P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight]) -> System:
    """Implicit weights get a dense system, unless they are a small part of a large problem."""
    forms: Sequence[object] = weights
    if implicit := {k: weight for k, weight in enumerate(forms) if isinstance(weight, Implicit)}:
        layouts = (Layout(P, A, equalities, weights, chosen) for chosen in ([], list(implicit)))
        layout = min(layouts, key=lambda layout: layout.flops)
        if layout.flops < FORMED_COST * sum(w.cones * w.size**3 for w in implicit.values()):
            return DenseSystem(layout)
        return FormedSystem(system_for(P, A, equalities, formed(weights)))
    sparse, congruences = by_form(weights)
    if not congruences:
        return SparseSystem(P, A, equalities, sparse)
    if folding := fold_costs(P, A, equalities, weights):
        return FrobeniusSystem(P, A, folding, weights)
    return SchurSystem(P, A, equalities, weights)
