"""The values of some of CVXPY's atoms at singular matrices.

`problem.value` is the objective at the solution. CVXPY takes 0 log 0 for NaN there, and an
eigenvalue of -1e-17 for outside the domain, and its `matrix_frac` inverts the matrix. So no x could
make the value right.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import entr

from cvxpy_nonsym.arrays import Matrices, Vector
from cvxpy_nonsym.linalg.rounding import ROUNDING
from cvxpy_nonsym.plugin.expressions import dense
from cvxpy_nonsym.plugin.internals import MatrixFrac

TOLERANCE = cp.quantum_rel_entr.EVAL_TOL  # CVXPY's own, for a negative eigenvalue


def spectrum(matrix: Matrices) -> tuple[Vector, Matrices]:
    """Eigenvalues and eigenvectors. Those that are zero but for rounding are made zero."""
    values, basis = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    zero = ROUNDING * len(values) * abs(values).max()
    return np.where((-max(zero, TOLERANCE) <= values) & (values <= zero), 0.0, values), basis


def von_neumann_entropy(X: Matrices) -> float:
    return float(entr(spectrum(X)[0]).sum())


def relative_entropy(X: Matrices, Y: Matrices) -> float:
    (x, U), (y, V) = spectrum(X), spectrum(Y)
    masses = x @ abs(U.conj().T @ V) ** 2
    if y[0] < 0 or masses[y == 0].sum() > TOLERANCE * max(1, x[-1]):
        return np.inf
    return float(-entr(x).sum() - masses[y > 0] @ np.log(y[y > 0]))


def matrix_fraction(X: Matrices, P: Matrices) -> float:
    """tr X* P^-1 X, without the parts of X that are as near to zero as P is."""
    sizes = np.sqrt(np.maximum(P.diagonal().real, ROUNDING * abs(P).max()))
    if not sizes.all():
        return np.inf if X.any() else 0.0
    X = X.reshape(len(P), -1) / sizes[:, None]
    values, basis = spectrum(P / sizes / sizes[:, None])
    masses = (abs(basis.conj().T @ X) ** 2).sum(axis=1)
    if masses[values == 0].sum() > TOLERANCE * masses.sum():
        return np.inf
    return float(masses[values != 0] @ (1 / values[values != 0]))


def _evaluate(formula: Callable[..., float], values: list[Any]) -> np.float64:
    arrays = (np.asarray(dense(getattr(value, "value", value))) for value in values)
    return np.float64(formula(*arrays))


# Each takes the values of an atom's arguments.
FORMULAS: dict[type, Callable[[list[Any]], np.float64]] = {
    cp.von_neumann_entr: partial(_evaluate, von_neumann_entropy),
    cp.quantum_rel_entr: partial(_evaluate, relative_entropy),
    MatrixFrac: partial(_evaluate, matrix_fraction),
}
