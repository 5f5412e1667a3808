"""`von_neumann_entr` and `quantum_rel_entr` as rows that are marked with their cones."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import NonNeg
from scipy.special import entr

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cross_entropy import CrossEntropyCone
from cvxpy_nonsym.cones.epigraph.packing import Matrices, Packing, adjoint
from cvxpy_nonsym.cones.relative_entropy import RelativeEntropyCone
from cvxpy_nonsym.cones.von_neumann import VonNeumannCone
from cvxpy_nonsym.plugin.atom_values import spectrum
from cvxpy_nonsym.plugin.expressions import is_fixed
from cvxpy_nonsym.plugin.in_cone import _ConeRows
from cvxpy_nonsym.plugin.internals import Graph, Hstack, NegExpression, Vstack, Wrap

SINGULAR_PARAMETER = (
    "the second argument of quantum_rel_entr is a singular parameter, on which the solve may fail; "
    "pass ignore_dpp=True, so that NONSYM can restrict the first argument to its range"
)


def canonicalise(atom: Any, args: list[Any]) -> Graph:
    """CVXPY has written a complex R + iJ as [[R, -J], [J, R]], which has twice its entropies."""
    hermitian = all(map(_stands_for_complex, atom.args))
    packing = Packing.of(args[0].shape[0] // (1 + hermitian), hermitian)
    packed = [packing.from_entries() @ cp.vec(arg, order="F") for arg in args]
    if isinstance(atom, cp.von_neumann_entr):
        bound, constraints = _negative_entropy(packing, packed[0], 1.0)
        return -(1 + hermitian) * bound, constraints
    x, y = packed
    if is_fixed(y):
        bound, constraints = _relative_to_fixed(packing, x, _spectrum(packing, y, "second"))
    elif is_fixed(x):
        bound, constraints = _fixed_relative_to(packing, _spectrum(packing, x, "first"), y)
    else:
        if y.is_constant() and y.value is not None and not _spectrum(packing, y, "second")[0][0]:
            warnings.warn(SINGULAR_PARAMETER, stacklevel=2)
        bound, constraints = _epigraph(RelativeEntropyCone(packing.side, hermitian), x, y)
    return (1 + hermitian) * bound, constraints


def _epigraph(cone: Any, *rows: Any) -> Graph:
    t = cp.Variable()
    return t, [NonNeg(_ConeRows(cp.hstack([t, *rows]), cone))]


def _negative_entropy(packing: Packing, x: Any, u: float) -> Graph:
    return _epigraph(VonNeumannCone(packing.side, packing.hermitian), x, u)


def _relative_to_fixed(packing: Packing, x: Any, Y: tuple[Vector, Matrices]) -> Graph:
    """X must vanish where Y does, so the cone takes only the rest of X, and keeps an interior."""
    (values, basis), confined = Y, []
    rank = int(np.count_nonzero(values))
    if not rank:
        return cp.Constant(0.0), [x == 0]
    if rank < packing.side:
        values, basis = values[::-1][:rank], basis[:, ::-1]
        embedding = packing.congruence(basis[None])[0][:, packing.j < rank]
        packing, basis = Packing.of(rank, packing.hermitian), np.eye(rank)
        part = cp.Variable(packing.rows)
        x, confined = part, [x == sp.csr_array(embedding) @ part]
    unit = values.sum()
    logarithm = packing.packed((basis * np.log(values / unit)) @ adjoint(basis))
    bound, constraints = _negative_entropy(packing, x, unit)
    return bound - logarithm @ x, constraints + confined


def _fixed_relative_to(packing: Packing, X: tuple[Vector, Matrices], y: Any) -> Graph:
    values, basis = X
    if not (trace := values.sum()):
        return cp.Constant(0.0), _negative_entropy(packing, y, 1.0)[1]  # Y is still semidefinite
    state = packing.packed((basis * (values / trace)) @ adjoint(basis))
    bound, constraints = _epigraph(
        CrossEntropyCone(packing.side, packing.hermitian, state), trace, y
    )
    return bound - trace * entr(values / trace).sum(), constraints


def _spectrum(packing: Packing, constant: Any, which: str) -> tuple[Vector, Matrices]:
    if not np.isfinite(packed := constant.value).all():
        raise ValueError(f"the {which} argument of quantum_rel_entr has a NaN or infinite entry")
    values, basis = spectrum(packing.matrices(packed))
    if values[0] < 0:
        raise ValueError(
            f"the {which} argument of quantum_rel_entr must be positive semidefinite, "
            f"but has the eigenvalue {values[0]:.3g}"
        )
    return values, basis


def _stands_for_complex(matrix: Any) -> bool:
    """Whether it is written as [[R, -J], [J, R]]. If that goes unseen, a solve is only slower."""
    while isinstance(matrix, Wrap):
        matrix = matrix.args[0]
    match [row.args for row in matrix.args if isinstance(row, Hstack)]:
        case [[R, NegExpression(args=[J])], [lower_J, lower_R]] if isinstance(matrix, Vstack):
            return (
                R is lower_R and J is lower_J and matrix.shape == (2 * R.shape[0], 2 * R.shape[1])
            )
    return False
