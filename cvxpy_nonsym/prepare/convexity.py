"""Refuse a P that is not positive semidefinite.

P is scaled to a unit diagonal, which takes the caller's units out of the question. It passes if
it is diagonally dominant, or has a Cholesky factor once its diagonal is raised by a tolerance.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.ldl.analysis import analyse
from cvxpy_nonsym.linalg.matrix import Matrix

# The share by which each entry may be wrong: room for single precision, or for six printed digits.
TOLERANCE = 5e-6
ROUNDING = 1e-14  # a row this far below a neighbour's diagonal is the rounding of a row of zeros
ROUNDED_EIGENVALUE = 2e-10  # so is one that curves the wrong way by as little as CVXPY accepts
SMALL_SIDE, DENSE_SHARE = 100, 0.25  # up to this size, or from this density, LAPACK is quicker
LARGEST_DENSE = 3000  # but it cannot be interrupted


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
    rows, n = P.row_indices(), P.rows
    diagonal, on_diagonal = np.zeros(n), rows == P.indices
    diagonal[rows[on_diagonal]] = P.data[on_diagonal]
    # A positive diagonal may be a small unit, so only its neighbours can show it to be noise.
    beside = np.where(diagonal > 0, _largest_by_row(P, diagonal[P.indices]), diagonal.max())
    beside = np.maximum(beside, (diagonal <= 0) * np.abs(q))
    accepted = (diagonal <= 0) * ROUNDED_EIGENVALUE * np.minimum(beside, 1)
    floor = np.maximum(ROUNDING * beside, accepted)
    present = _largest_by_row(P, np.abs(P.data)) > floor
    noise = ~present & (diagonal <= 0)
    if noise.any():
        kept = np.where(noise, 0.0, 1.0)
        P = P.scaled(kept, kept)
    if (bad := present & (diagonal <= 0)).any():
        j = bad.argmax()
        fault = "has the wrong sign" if diagonal[j] else "is zero, but the rest of its row is not"
        raise NotConvexError(f"P[{j}, {j}] {fault}")

    scale = np.zeros(n)
    scale[present] = diagonal[present] ** -0.5
    scaled = P.scaled(scale, scale)
    if scaled.is_diagonally_dominant(TOLERANCE):
        return P
    sizes = np.abs(scaled.data)
    if sizes.max() > 1 + 2 * TOLERANCE:
        i, j = rows[sizes.argmax()], P.indices[sizes.argmax()]
        raise NotConvexError(f"P[{i}, {j}] squared exceeds P[{i}, {i}] P[{j}, {j}]")
    shift = TOLERANCE * np.maximum(np.bincount(rows, sizes, n), 1)
    dense = n <= SMALL_SIDE or (n <= LARGEST_DENSE and sizes.size >= DENSE_SHARE * n * n)
    failed = (_dense_failure if dense else _sparse_failure)(scaled, rows, shift)
    if failed is not None:
        raise NotConvexError(f"it curves the wrong way along a direction that involves x[{failed}]")
    return P


def _largest_by_row(P: Matrix, values: Vector) -> Vector:
    largest, filled = np.zeros(P.rows), P.indptr[:-1] < P.indptr[1:]
    largest[filled] = np.maximum.reduceat(values, P.indptr[:-1][filled])
    return largest


def _dense_failure(P: Matrix, rows: Indices, shift: Vector) -> int | None:
    """The variable at which the Cholesky factorisation of P + diag(shift) breaks down."""
    matrix = np.diag(shift)
    matrix[rows, P.indices] += P.data
    order = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)[1]
    return order - 1 if order else None


def _sparse_failure(P: Matrix, rows: Indices, shift: Vector) -> int | None:
    nodes, upper = np.arange(P.rows, dtype=np.intc), P.indices >= rows
    entries = np.concatenate([nodes, rows[upper]]), np.concatenate([nodes, P.indices[upper]])
    structure = analyse(P.rows, *entries, np.zeros(P.rows, bool))
    ldl = Ldl(structure, np.ones(P.rows), TOLERANCE * ROUNDING, 1.0)
    diagonal_at, upper_at = np.split(structure.positions(*entries), [P.rows])
    ldl.clear()  # it can be interrupted, unlike the page faults of the next line
    ldl.values[upper_at] = P.data[upper]
    ldl.values[diagonal_at] += shift
    ldl.factor()
    if not ldl.repaired:
        return None
    # The diagonal now holds the pivots as they were before any repair.
    order = np.argsort(structure.place_of)
    return int(order[np.argmin(ldl.values[diagonal_at[order]] > TOLERANCE * ROUNDING)])
