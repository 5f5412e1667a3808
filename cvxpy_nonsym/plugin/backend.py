"""Which of CVXPY's backends turns a conic problem into matrices, where the user has named none.

COO needs memory in proportion to the matrices, and is the rule. The diff engine is two or three
times as quick, but its memory is quadratic and it fails on some atoms, so it gets only the
problems that it is known to suit. SCIPY, whose memory can be quadratic too, covers a gap in COO.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality

from cvxpy_nonsym.plugin.expressions import nodes_of
from cvxpy_nonsym.plugin.internals import DIFF_ENGINE, ConeMatrixStuffing, release_diff_engine

# The engine takes up to 7 bytes for each node and variable, and up to 10 for each variable and
# entry of a matrix in a product. Past these counts COO is also about as quick.
MOST_NODES_BY_VARIABLES = 2e7
MOST_ENTRIES_BY_VARIABLES = 2e6
# SCIPY takes 8 bytes for each entry of such a matrix and each place along its longer side.
MOST_ENTRIES_BY_LENGTH = 5e6

# The engine knows its atoms by these names. tests/plugin/test_backend.py checks it on each.
ENGINE_ATOMS = frozenset({
    "AddExpression", "DivExpression", "Hstack", "MulExpression", "NegExpression", "Promote", "Sum",
    "SymbolicQuadForm", "Trace", "Vstack", "broadcast_to", "diag_mat", "diag_vec", "index",
    "multiply", "nonneg_wrap", "nonpos_wrap", "nsd_wrap", "psd_wrap", "reshape", "special_index",
    "skew_symmetric_wrap", "symmetric_wrap", "transpose", "upper_tri",
})  # fmt: skip
ENTRYWISE_PRODUCTS = "multiply", "DivExpression"


def stuff_safely(steps: list[Any]) -> None:
    """Put `SafeStuffing` in the place of CVXPY's own step."""
    steps[:] = [SafeStuffing(step) if type(step) is ConeMatrixStuffing else step for step in steps]


class SafeStuffing(ConeMatrixStuffing):
    """It chooses late, since the products that matter are often made by an atom's conic form."""

    def __init__(self, standard: Any) -> None:
        super().__init__(quad_obj=standard.quad_obj)
        self._cvxpys_choice = standard.canon_backend

    def apply(self, problem: cp.Problem) -> tuple[Any, Any]:
        self.canon_backend = self._backend_for(problem)
        program, inverse_data = super().apply(problem)
        if self.canon_backend == DIFF_ENGINE:
            release_diff_engine(program)
        return program, inverse_data

    def _backend_for(self, problem: cp.Problem) -> str:
        # The difference of a comparison's sides holds the product that broadcasts one of them.
        rows = (c.expr if isinstance(c, Equality | Inequality) else c for c in problem.constraints)
        nodes = nodes_of(problem.objective, *rows)
        expressions = [node for node in nodes if isinstance(node, cp.Expression)]
        if not problem.parameters():
            variables = sum(variable.size for variable in problem.variables())
            is_safe = _suits_engine(expressions, variables)
            return DIFF_ENGINE if is_safe else cp.COO_CANON_BACKEND
        # With many parameters CVXPY itself turns from SCIPY.
        if self._cvxpys_choice != cp.COO_CANON_BACKEND and _needs_scipy(expressions):
            return cp.SCIPY_CANON_BACKEND
        return cp.COO_CANON_BACKEND


def _needs_scipy(expressions: list[Any]) -> bool:
    """COO fails on an entrywise product from which a parameter has dropped out, as by a slice."""
    products = (node for node in expressions if type(node).__name__ in ENTRYWISE_PRODUCTS)
    return any(product.parameters() for product in products) and all(
        matrix.size * max(matrix.shape) <= MOST_ENTRIES_BY_LENGTH
        for matrix in _matrices_in(expressions, "MulExpression", "Sum")
    )


def _suits_engine(expressions: list[Any], variables: int) -> bool:
    entries = sum(matrix.size for matrix in _matrices_in(expressions, "MulExpression"))
    return (
        len(expressions) * variables <= MOST_NODES_BY_VARIABLES
        and entries * variables <= MOST_ENTRIES_BY_VARIABLES
        and all(map(_engine_converts, expressions))
    )


def _engine_converts(node: Any) -> bool:
    name = type(node).__name__
    if node.ndim > 2 or not node.size:
        return False
    if isinstance(node, cp.Constant):  # the engine would multiply an infinite bound by a zero
        entries: Any = node.value
        if np.isinf(entries.data if sp.issparse(entries) else entries).any():
            return False
    if not node.args or node.is_constant():
        return not node.is_complex()
    match name:
        case "Sum":
            return not isinstance(node.axis, tuple)
        case "broadcast_to":
            return node.ndim == 2
        case "diag_mat" | "diag_vec":
            return node.k == 0
        case "SymbolicQuadForm":
            return node.block_indices is None
    return name in ENGINE_ATOMS


def _matrices_in(expressions: list[Any], *atoms: str) -> list[Any]:
    """Return the matrices of variables that go into these atoms, or come out of them."""
    return [
        part
        for node in expressions
        if type(node).__name__ in atoms
        for part in (node, *node.args)
        if part.ndim > 1 and min(part.shape) > 1 and not part.is_constant()
    ]
