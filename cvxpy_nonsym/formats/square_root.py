"""A factor F with F'F = P, through which a file without quadratic terms can hold x'Px."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from cvxpy_nonsym.linalg.rounding import NOISE

# These sizes are relative to P's diagonal.
SMALLEST_PIVOT = 1e-8  # without pivoting, a smaller one may be the rounding of a zero
SHIFTS = (1e-14, 1e-12, 1e-10)  # make a singular block definite, if it is too large to be dense
LARGEST_REMAINDER = 1e-8  # what may be left of a matrix that is semidefinite up to rounding
LARGEST_DENSE = 3000  # 72 MB


def square_root(P: sp.csc_array) -> sp.csr_array:
    """F for a positive semidefinite P, which may be singular."""
    diagonal = P.diagonal()
    if np.any(diagonal[P.nonzero()[0]] <= 0):
        raise _not_convex()
    used = np.flatnonzero(diagonal)
    size = np.sqrt(diagonal[used])
    shrink = sp.diags_array(1 / size)
    unit = sp.csc_array(shrink @ P[used][:, used] @ shrink)
    F = _cholesky(unit, SMALLEST_PIVOT)
    if F is None:
        F = _by_blocks(unit)
    return F @ sp.csr_array((size, (np.arange(used.size), used)), shape=(used.size, diagonal.size))


def _cholesky(P: sp.csc_array, smallest_pivot: float) -> sp.csr_array | None:
    """Without pivoting, the LU factors of a symmetric matrix are L and DL'."""
    try:
        lu = splu(P, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    if pivots.min() <= smallest_pivot or not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    return sp.csr_array(sp.diags_array(pivots**-0.5) @ lu.U)[:, lu.perm_c]


def _by_blocks(P: sp.csc_array) -> sp.csr_array:
    labels = connected_components(P, directed=False)[1]
    labels[np.bincount(labels)[labels] == 1] = -1  # the diagonal part is one block
    order = np.argsort(labels, kind="stable")
    blocks = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    factors = [_block_root(P[:, block][block]) for block in blocks]
    return sp.csr_array(sp.block_diag(factors, format="csr"))[:, np.argsort(order)]


def _block_root(P: sp.csc_array) -> sp.csr_array:
    side = P.shape[0]
    if (F := _cholesky(P, SMALLEST_PIVOT)) is not None:
        return F
    if side <= LARGEST_DENSE:
        dense = P.toarray()
        triangle, order, rank, _ = dpstrf(dense, tol=NOISE)
        factor = np.triu(triangle[:rank])[:, np.argsort(order)]
        if np.abs(factor.T @ factor - dense).max() <= LARGEST_REMAINDER:
            return sp.csr_array(factor)
    else:
        for shift in SHIFTS:
            if (F := _cholesky(P + shift * sp.eye_array(side, format="csc"), 0)) is not None:
                return F
    raise _not_convex()


def _not_convex() -> ValueError:
    return ValueError(
        "the objective is not convex (or not concave, if maximised), so no cone can express it"
    )
