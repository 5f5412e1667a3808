"""Refuse a P that is not positive semidefinite.

P is scaled to a unit diagonal, which takes the caller's units out of the question. It passes if
it is diagonally dominant, or has a Cholesky factor once its diagonal is raised by a tolerance.
"""

from __future__ import annotations

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.kkt._terms import OtherTerms
from cvxpy_nonsym.kkt.sparse_system import NO_ENTRIES
from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.ldl.analysis import analyse
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.linalg.vectors import max_abs

# The share by which each entry may be wrong: room for single precision, or for six printed digits.
TOLERANCE = 5e-6
ROUNDED_EIGENVALUE = 2e-10  # a row that curves the wrong way by as little as CVXPY accepts


class NotConvexError(ValueError):
    def __str__(self) -> str:
        return (
            f"P is not positive semidefinite (or negative, if maximising): {self.args[0]}; "
            "NONSYM solves convex problems only"
        )


def convex_part(P: Matrix, q: Vector) -> Matrix:
    """P, less its rows that are the rounding of a row of zeros."""
    if P.is_diagonally_dominant(TOLERANCE):
        return P
    diagonal, largest, beside = P.row_summaries()
    # A positive diagonal may be a small unit, so only its neighbours can show it to be noise.
    positive = diagonal > 0
    present = largest > NOISE * beside
    if not positive.all():
        beside = np.maximum(diagonal.max(), np.abs(q))
        floor = np.maximum(NOISE * beside, ROUNDED_EIGENVALUE * np.minimum(beside, 1))
        if (bad := ~positive & (largest > floor)).any():
            j = bad.argmax()
            fault = "has the wrong sign" if diagonal[j] else "is zero, but not the rest of its row"
            raise NotConvexError(f"P[{j}, {j}] {fault}")
        kept = positive.astype(np.float64)
        P, present = P.scaled(kept, kept), present & positive

    scale = np.zeros(P.rows)
    scale[present] = diagonal[present] ** -0.5
    scaled = P.scaled(scale, scale)
    if scaled.is_diagonally_dominant(TOLERANCE):
        return P
    if max_abs(scaled.data) > 1 + 2 * TOLERANCE:
        at = np.abs(scaled.data).argmax()
        i, j = P.row_indices()[at], P.indices[at]
        raise NotConvexError(f"P[{i}, {j}] squared exceeds P[{i}, {i}] P[{j}, {j}]")
    if (failed := _breakdown(scaled)) is not None:
        raise NotConvexError(f"it curves the wrong way along a direction that involves x[{failed}]")
    return P


def _breakdown(P: Matrix) -> int | None:
    """The variable at which the factorisation of P, with its diagonal raised, breaks down."""
    n, terms = P.rows, OtherTerms(P, Matrix.zeros(0, P.rows), 0, (), 0)
    rows, columns = np.empty((2, terms.count), np.intc)
    terms.write_pattern(P, NO_ENTRIES, rows, columns)
    structure = analyse(n, rows, columns, np.zeros(n, bool))
    positions = structure.positions(rows, columns)
    ones, diagonal_at = terms.diagonal, positions[:n]
    ldl = Ldl(structure, ones, TOLERANCE * NOISE, 1.0)
    ldl.clear()  # it can be interrupted, unlike the page faults of the next lines
    ldl.values[diagonal_at] = TOLERANCE * np.maximum(P.absolute_products(ones, ones)[0], 1)
    terms.attach(ldl, positions)
    terms.add(P, (), None)
    ldl.factor()
    if not ldl.repaired:
        return None
    # The diagonal now holds the pivots as they were before any repair.
    order = np.argsort(structure.place_of)
    return int(order[np.argmin(ldl.values[diagonal_at[order]] > TOLERANCE * NOISE)])
