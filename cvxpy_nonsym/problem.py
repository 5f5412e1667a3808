"""The problem that a caller states, checked once on the way in."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.stored import ByFields
from cvxpy_nonsym.validation import (
    checked_cones,
    checked_integers,
    checked_matrix,
    checked_quadratic,
    checked_vector,
)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem(ByFields):
    """Minimise x'Px/2 + q'x + constant subject to Ax + s = b, with s in the product of `cones`.

    A and P may be dense or in any SciPy sparse format; P holds both triangles. The data are
    copied, and the copies are read-only. In a nonnegative row, b may be infinite. With `maximize`
    the same objective is maximised, and P must be negative semidefinite. `integer` lists the
    entries of x that must be whole numbers.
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
        q, b = checked_vector("q", q), checked_vector("b", b, may_be_infinite=True)
        A = checked_matrix("A", A, (b.size, q.size), "b and q")
        P = None if P is None else checked_quadratic(P, q.size)
        if not math.isfinite(constant):
            raise ValueError(f"the objective's constant is {constant}; it must be finite")
        vars(self).update(
            q=q, A=A, b=b, cones=checked_cones(cones, b.size), P=P, constant=float(constant),
            maximize=bool(maximize), integer=checked_integers(integer, q.size),
        )  # fmt: skip

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _updated(self, q: Any, b: Any, A: Any, P: Any) -> Problem:
        """Return the problem with those of the data that are not None; only they are checked."""
        m, n = self.b.size, self.q.size
        data: dict[str, Any] = {}
        if q is not None:
            data["q"] = q = checked_vector("q", q)
            if q.size != n:
                raise ValueError(f"q has {q.size} entries, but the problem has {n} variables")
        if b is not None:
            data["b"] = b = checked_vector("b", b, may_be_infinite=True)
            if b.size != m:
                raise ValueError(f"b has {b.size} entries, but the problem has {m} rows")
        if A is not None:
            data["A"] = checked_matrix("A", A, (m, n), "b and q")
        if P is not None:
            data["P"] = checked_quadratic(P, n)
        return self._unchecked(**data)

    def _unchecked(self, **data: Any) -> Problem:
        """Return the problem with these data, which are neither checked nor copied."""
        other = object.__new__(Problem)
        vars(other).update(vars(self), **data)
        return other

    @property
    def _has_projections(self) -> bool:
        return all(cone._has_projection for cone in self.cones)

    @cached_property
    def _row_kinds(self) -> Indices:
        """Each row's `RowKind`."""
        kinds = b"".join([cone._row_kind.to_bytes() * cone.rows for cone in self.cones])
        return np.frombuffer(kinds, np.int8)

    def __repr__(self) -> str:
        objective = "linear" if self.P is None else "quadratic"
        whole = f" ({self.integer.size} integer)" if self.integer.size else ""
        return (
            f"<Problem: {self.q.size} variables{whole}, {self.b.size} rows, "
            f"{self.A.nnz} nonzeros, {objective} objective>"
        )
