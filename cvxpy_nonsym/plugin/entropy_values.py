"""The values of CVXPY's quantum entropies at singular matrices.

`problem.value` is the objective at the solution. CVXPY takes 0 log 0 for NaN there, and an
eigenvalue of -1e-17 for outside the domain, so for a singular matrix no x could make it finite.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import entr

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.epigraph.packing import Matrices, adjoint, with_adjoint

ROUNDING = 1e-15  # times the side and the largest eigenvalue; a smaller one stands for zero
TOLERANCE = cp.quantum_rel_entr.EVAL_TOL  # CVXPY's own, for a negative eigenvalue


def spectrum(matrix: Matrices) -> tuple[Vector, Matrices]:
    """Eigenvalues and eigenvectors. Those that are zero but for rounding are made zero."""
    values, basis = np.linalg.eigh(with_adjoint(matrix) / 2)
    zero = ROUNDING * len(values) * abs(values).max()
    return np.where((-max(zero, TOLERANCE) <= values) & (values <= zero), 0.0, values), basis


def von_neumann_entropy(X: Matrices) -> float:
    return float(entr(spectrum(X)[0]).sum())


def relative_entropy(X: Matrices, Y: Matrices) -> float:
    (x, U), (y, V) = spectrum(X), spectrum(Y)
    masses = x @ abs(adjoint(U) @ V) ** 2
    if y[0] < 0 or masses[y == 0].sum() > TOLERANCE * max(1, x[-1]):
        return np.inf
    return float(-entr(x).sum() - masses[y > 0] @ np.log(y[y > 0]))


@cache
def extend_to_singular_matrices() -> None:
    """A value that CVXPY finds finite stays as it is."""
    for atom, exact in (
        (cp.von_neumann_entr, von_neumann_entropy),
        (cp.quantum_rel_entr, relative_entropy),
    ):
        atom.numeric = _extended(atom.numeric, exact)  # type: ignore[method-assign]


def _extended(numeric: Callable[..., Any], exact: Callable[..., float]) -> Callable[..., Any]:
    @wraps(numeric)
    def extended(atom: Any, values: list[Any]) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            value = numeric(atom, values)
        if np.isfinite(value):
            return value
        return np.float64(exact(*(getattr(matrix, "value", matrix) for matrix in values)))

    return extended
