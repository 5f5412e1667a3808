"""The problem that a caller states, checked once on the way in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.linalg.matrix import Matrix, is_compressed
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.linalg.vectors import all_finite, identical
from cvxpy_nonsym.stored import ByFields

if TYPE_CHECKING:
    from cvxpy_nonsym.cones.batch import Batch

SYMMETRY_TOLERANCE = 1e-5  # relative to P's diagonal: room for single precision, or for an inverse


class NotSymmetricError(ValueError):
    pass


class RowKind(IntEnum):
    CURVED = 0
    EQUALITY = 1
    INEQUALITY = 2


class Cone(ByFields):
    """The base of the cones that a `Problem` lists. Each takes `rows` consecutive rows of A.

    Its private members tell the solver what it is, and what can be done with it.
    """

    _row_kind = RowKind.CURVED
    _is_self_dual = False
    _holds_matrices = False
    _has_projection = False  # that is cheap enough for Newton's method
    _mixes_blas = False  # whether its batch works through both NumPy and SciPy

    @property
    def rows(self) -> int:
        raise NotImplementedError

    @property
    def _count(self) -> int:
        """How many cones of equal length it stands for."""
        return getattr(self, "count", 1) if self._row_kind is RowKind.CURVED else self.rows

    def _holds(self, points: Vector, margins: Vector, *, dual: bool) -> bool:
        """Whether each row of `points` is in the cone or its dual, once moved in by its margin.

        A cone known only by its barrier has no test of its dual that is cheaper than the solve.
        """
        if dual:
            return True
        batch, moved = self._batch([self]), margins > 0
        centre = batch.central_point()[0].reshape(points.shape)
        inside = points + margins[:, None] / abs(centre).max() * centre
        return not moved.any() or bool(np.isfinite(batch.barrier(inside.ravel())[moved]).all())

    def _repeated(self, times: int) -> list[Cone]:
        """Return its product with itself, in as few objects as can be."""
        return [self] * times

    def _with_fixed_reference(self) -> Any:
        """For a relative entropy, the cone that serves once its second matrix is constant."""
        return None

    def _kind(self) -> object:
        """Cones of one class with equal kinds share a batch."""
        return None

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        raise NotImplementedError


def placed(cones: Iterable[Cone]) -> Iterator[tuple[Cone, slice]]:
    """Yield each cone with its rows."""
    row = 0
    for cone in cones:
        yield cone, slice(row, row := row + cone.rows)


def columns_of(pattern: sp.csc_array) -> Indices:
    """Return the column of each stored entry."""
    return np.arange(pattern.shape[1]).repeat(np.diff(pattern.indptr))


def same_matrix(a: sp.csc_array | None, b: sp.csc_array | None) -> bool:
    if a is b or a is None or b is None:
        return a is b
    arrays = (a.indptr, a.indices, a.data), (b.indptr, b.indices, b.data)
    return a.shape == b.shape and all(map(identical, *arrays))


def checked_count(owner: object, name: str, least: int = 0) -> None:
    value = getattr(owner, name)
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(
            f"{type(owner).__name__}'s {name} must be an integer of at least {least}, not {value!r}"
        )


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem(ByFields):
    """Minimise x'Px/2 + q'x + constant subject to Ax + s = b, with s in the product of `cones`.

    A and P may be dense or in any SciPy sparse format; P holds both triangles. The data are
    copied. In a nonnegative row, b may be infinite. With `maximize` the same objective is
    maximised, and P must be negative semidefinite. `integer` lists the entries of x that must be
    whole numbers.
    """

    q: Vector
    A: sp.csc_array
    b: Vector
    cones: tuple[Cone, ...]
    P: sp.csc_array | None
    constant: float
    maximize: bool
    integer: Indices

    def __init__(
        self,
        q: ArrayLike,
        A: Any,
        b: ArrayLike,
        cones: Iterable[Cone],
        P: Any = None,
        *,
        constant: float = 0.0,
        maximize: bool = False,
        integer: ArrayLike = (),
    ) -> None:
        q, b = _vector("q", q, finite=True), _vector("b", b, finite=False)
        A = _matrix("A", A, (b.size, q.size), "b and q")
        if P is not None:
            P = _symmetric(_matrix("P", P, (q.size, q.size), "q"))
        if not np.isfinite(constant):
            raise ValueError(f"the objective's constant is {constant}; it must be finite")
        vars(self).update(
            q=q, A=A, b=b, cones=_cones(cones, b.size), P=P,
            constant=float(constant), maximize=bool(maximize), integer=_indices(integer, q.size),
        )  # fmt: skip

    def _updated(self, q: Any, b: Any, A: Any, P: Any) -> Problem:
        """Return the problem with those of the data that are not None; only they are checked."""
        (m, n), data = self.A.shape, dict(vars(self))
        if q is not None:
            data["q"] = _vector("q", q, finite=True)
        if b is not None:
            data["b"] = _vector("b", b, finite=False)
        shape = data["b"].size, data["q"].size
        if A is not None or shape != (m, n):
            data["A"] = _matrix("A", self.A if A is None else A, shape, "b and q")
            _cones(self.cones, shape[0])
        if shape[1] != n:
            raise ValueError(f"q has {shape[1]} entries, but the problem has {n} variables")
        if P is not None:
            data["P"] = _symmetric(_matrix("P", P, (n, n), "q"))
        updated = object.__new__(Problem)
        vars(updated).update(data)
        return updated

    def _with_entries(self, q: Vector, A: Vector, b: Vector, P: Vector, constant: float) -> Problem:
        """Return the problem with other numbers in the same patterns, unchecked and not copied."""
        other, quadratic = object.__new__(Problem), None if self.P is None else _holding(self.P, P)
        vars(other).update(
            vars(self), q=q, A=_holding(self.A, A), b=b, P=quadratic, constant=constant
        )
        return other

    def _row_kinds(self) -> Indices:
        """Return each row's `RowKind`."""
        kinds = np.array([cone._row_kind for cone in self.cones], np.int8)
        return kinds.repeat([cone.rows for cone in self.cones]) if self.cones else kinds

    def __repr__(self) -> str:
        objective = "linear" if self.P is None else "quadratic"
        whole = f" ({self.integer.size} integer)" if self.integer.size else ""
        return (
            f"<Problem: {self.q.size} variables{whole}, {self.b.size} rows, "
            f"{self.A.nnz} nonzeros, {objective} objective>"
        )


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


def _vector(name: str, values: Any, *, finite: bool) -> Vector:
    vector = _real(name, values.toarray() if sp.issparse(values) else values)
    if vector.ndim != 1:
        if vector.size not in (*vector.shape, 1):
            raise ValueError(f"{name} must be a vector, but has shape {vector.shape}")
        vector = vector.ravel()
    if not all_finite(vector):
        bad = ~np.isfinite(vector) if finite else np.isnan(vector)
        if bad.any():
            raise _not_finite(f"{name}[{bad.argmax()}]", vector[bad.argmax()])
    vector.setflags(write=False)
    return vector


def _indices(values: Any, count: int) -> Indices:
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


def _matrix(name: str, values: Any, shape: tuple[int, int], sized_by: str) -> sp.csc_array:
    if not sp.issparse(values):
        values = _real(name, values)
        if values.size == 0 and 0 in shape:
            values = values.reshape(shape)
    if values.shape != shape:
        raise ValueError(f"{name} has shape {values.shape}, but needs {shape} to match {sized_by}")
    if values.dtype.kind == "c":
        raise TypeError(f"{name} must hold real numbers, not {values.dtype}")
    if getattr(values, "format", None) in ("csc", "csr"):
        _check_indices(name, values)
    if values.dtype != np.float64:  # first, so that repeated entries add up without overflow
        values = values.astype(np.float64)
    matrix = _own_copy(values) if type(values) is sp.csc_array else sp.csc_array(values, copy=True)
    matrix.sum_duplicates()
    if not all_finite(matrix.data):
        at = np.isfinite(matrix.data).argmin()
        column = np.searchsorted(matrix.indptr, at, side="right") - 1
        raise _not_finite(f"{name}[{matrix.indices[at]}, {column}]", matrix.data[at])
    return matrix


def _holding(pattern: sp.csc_array, data: Vector) -> sp.csc_array:
    matrix = object.__new__(sp.csc_array)
    vars(matrix).update(vars(pattern), data=data)
    return matrix


def _own_copy(matrix: sp.csc_array) -> sp.csc_array:
    """Like `matrix.copy()`, in a fraction of its time on a small matrix, and with short indices."""
    count = matrix.indptr[-1]
    index_type = np.intc if max(count, *matrix.shape) < 2**31 else np.int64
    duplicate = _holding(matrix, matrix.data[:count].copy())
    duplicate.indices = matrix.indices[:count].astype(index_type)
    duplicate.indptr = matrix.indptr.astype(index_type)
    return duplicate


def _check_indices(name: str, matrix: Any) -> None:
    """SciPy builds a compressed matrix without this check, and compiled code would trust it."""
    if not is_compressed(matrix.indptr, matrix.indices, matrix.shape[matrix.format == "csr"]):
        raise ValueError(f"{name} is a malformed sparse matrix: its indices do not fit its shape")


def _symmetric(P: sp.csc_array) -> sp.csc_array:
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
    return sp.csc_array((P + P.T) / 2)


def _cones(cones: Iterable[Cone], rows: int) -> tuple[Cone, ...]:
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
