"""The choice of a system for the Newton equations, from the forms of the weights and the work."""

from __future__ import annotations

from collections.abc import Sequence

from cvxpy_nonsym.kkt.dense_system import DenseSystem, Layout
from cvxpy_nonsym.kkt.implicit import FormedSystem, Implicit, formed
from cvxpy_nonsym.kkt.iterative.iterative_system import IterativeSystem
from cvxpy_nonsym.kkt.schur.frobenius_system import FrobeniusSystem, fold_costs
from cvxpy_nonsym.kkt.schur.schur_system import SchurSystem
from cvxpy_nonsym.kkt.sparse_system import NewtonMatrix, SparseSystem
from cvxpy_nonsym.kkt.system import System
from cvxpy_nonsym.kkt.weights import Weight, by_form
from cvxpy_nonsym.linalg.matrix import Matrix

# What forming a block and factoring it in a sparse matrix costs, as dense flops over its size^3.
FORMED_COST = 20


def system_for(
    P: Matrix, A: Matrix, equalities: int, weights: Sequence[Weight], linear_solver: str = "auto"
) -> System:
    """Implicit weights get a dense system, unless they are a small part of a large problem."""
    forms: Sequence[object] = weights
    if implicit := {k: weight for k, weight in enumerate(forms) if isinstance(weight, Implicit)}:
        layouts = (Layout(P, A, equalities, weights, chosen) for chosen in ([], list(implicit)))
        layout = min(layouts, key=lambda layout: layout.flops)
        if layout.flops < FORMED_COST * sum(w.cones * w.size**3 for w in implicit.values()):
            return DenseSystem(layout)
        return FormedSystem(system_for(P, A, equalities, formed(weights), linear_solver))
    sparse, congruences = by_form(weights)
    if not congruences:
        return _sparse_system(NewtonMatrix(P, A, equalities, sparse), linear_solver)
    if folding := fold_costs(P, A, equalities, weights):
        return FrobeniusSystem(P, A, folding, weights)
    return SchurSystem(P, A, equalities, weights)


def _sparse_system(matrix: NewtonMatrix, linear_solver: str) -> System:
    """Factor, unless the ordering shows that to be more work than the steps usually are."""
    if linear_solver == "iterative":
        return IterativeSystem(matrix, may_factor=False)
    if linear_solver == "auto" and not matrix.ordering.costs_at_most(matrix.modest_flops):
        iterative = IterativeSystem(matrix, may_factor=True)
        if not matrix.ordering.costs_at_most(iterative.usual_flops):
            return iterative
    return SparseSystem(matrix)
