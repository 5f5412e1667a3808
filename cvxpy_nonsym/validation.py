"""The caller's data, checked and copied. The copies are read-only, so a solver can trust them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.linalg.compressed import arrays_of, copy_of
from cvxpy_nonsym.linalg.matrix import Matrix, is_compressed
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.linalg.vectors import all_finite

SYMMETRY_TOLERANCE = 1e-5  # relative to P's diagonal: room for single precision, or for an inverse
NO_INDICES = np.frombuffer(b"", np.intp)  # read-only


class NotSymmetricError(ValueError):
    pass


def checked_vector(name: str, values: Any, *, may_be_infinite: bool = False) -> Vector:
    vector = _real(name, values.toarray() if sp.issparse(values) else values)
    if vector.ndim != 1:
        if vector.size not in (*vector.shape, 1):
            raise ValueError(f"{name} must be a vector, but has shape {vector.shape}")
        vector = vector.ravel()
    if not all_finite(vector):
        bad = np.isnan(vector) if may_be_infinite else ~np.isfinite(vector)
        if bad.any():
            raise _not_finite(f"{name}[{bad.argmax()}]", vector[bad.argmax()])
    vector.setflags(write=False)
    return vector


def checked_matrix(name: str, values: Any, shape: tuple[int, int], sized_by: str) -> sp.csc_array:
    if not sp.issparse(values):
        values = _real(name, values)
        if values.size == 0 and 0 in shape:
            values = values.reshape(shape)
    if values.shape != shape:
        raise ValueError(f"{name} has shape {values.shape}, but needs {shape} to match {sized_by}")
    if values.dtype.kind == "c":
        raise TypeError(f"{name} must hold real numbers, not {values.dtype}")
    if getattr(values, "format", None) in ("csc", "csr"):
        _check_compressed(name, values)
    if values.dtype != np.float64:  # first, so that repeated entries add up without overflow
        values = values.astype(np.float64)
    is_by_columns = type(values) in (sp.csc_array, sp.csc_matrix)
    matrix = copy_of(values) if is_by_columns else sp.csc_array(values, copy=True)
    matrix.sum_duplicates()
    if not all_finite(matrix.data):
        at = np.isfinite(matrix.data).argmin()
        column = np.searchsorted(matrix.indptr, at, side="right") - 1
        raise _not_finite(f"{name}[{matrix.indices[at]}, {column}]", matrix.data[at])
    return _read_only(matrix)


def checked_quadratic(values: Any, variables: int) -> sp.csc_array:
    """Return P, made exactly symmetric."""
    P = checked_matrix("P", values, (variables, variables), "q")
    if Matrix.transpose_of(P).is_symmetric():
        return P
    difference, size = sp.coo_array(P - P.T), np.sqrt(np.abs(P.diagonal()))
    allowed = SYMMETRY_TOLERANCE * size[difference.row] * size[difference.col]
    bad = np.abs(difference.data) > allowed + NOISE * size.max() ** 2
    if bad.any():
        i, j = difference.row[bad.argmax()], difference.col[bad.argmax()]
        raise NotSymmetricError(
            f"P is not symmetric: P[{i}, {j}] is {P[i, j]:g} but P[{j}, {i}] is {P[j, i]:g}; "
            "give both triangles"
        )
    return _read_only(sp.csc_array((P + P.T) / 2))


def checked_integers(values: Any, count: int) -> Indices:
    if type(values) in (tuple, list) and not values:
        return NO_INDICES
    indices = np.ravel(sorted(values) if isinstance(values, set | frozenset) else values)
    if indices.size:
        if indices.dtype.kind not in "iu":
            advice = "; for a mask, give np.flatnonzero(mask)" * (indices.dtype == bool)
            raise TypeError(f"integer must list indices of x, not {indices.dtype} values{advice}")
        if (bad := (indices < 0) | (indices >= count)).any():
            raise ValueError(
                f"integer lists {indices[bad.argmax()]}, but x has {count} entries, counted from 0"
            )
        indices = np.unique(indices)
    indices = indices.astype(np.intp)
    indices.setflags(write=False)
    return indices


def checked_cones(cones: Iterable[Cone], rows: int) -> tuple[Cone, ...]:
    listed = (cones,) if isinstance(cones, Cone) else tuple(cones)
    for index, cone in enumerate(listed):
        if not isinstance(cone, Cone):
            raise TypeError(
                f"cones[{index}] is {cone!r}; list cones such as cvxpy_nonsym.NonnegativeCone(3)"
            )
    covered = sum(cone.rows for cone in listed)
    if covered != rows:
        raise ValueError(f"the cones take {covered} rows, but A and b have {rows}")
    return listed


def _real(name: str, values: Any) -> Vector:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "cUS":
            return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None
    raise TypeError(f"{name} must hold real numbers, not {array.dtype}")


def _not_finite(place: str, value: float) -> ValueError:
    if np.isnan(value):
        return ValueError(f"{place} is NaN; check the data for missing values")
    return ValueError(f"{place} is infinite; only b may be, in a nonnegative row")


def _check_compressed(name: str, matrix: Any) -> None:
    """SciPy builds a compressed matrix without this check, and compiled code would trust it."""
    if not is_compressed(matrix.indptr, matrix.indices, matrix.shape[matrix.format == "csr"]):
        raise ValueError(f"{name} is a malformed sparse matrix: its indices do not fit its shape")


def _read_only(matrix: sp.csc_array) -> sp.csc_array:
    for array in arrays_of(matrix):
        array.setflags(write=False)
    return matrix
