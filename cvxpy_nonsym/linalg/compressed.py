"""SciPy's compressed columns, handled without the checks that cost more than a small solve."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.linalg.vectors import identical

Arrays: TypeAlias = tuple[Indices | Vector, ...]


def columns_of(pattern: sp.csc_array) -> Indices:
    """Return the column of each stored entry."""
    return np.arange(pattern.shape[1]).repeat(np.diff(pattern.indptr))


def arrays_of(matrix: sp.csc_array | None) -> Arrays:
    return () if matrix is None else (matrix.indptr, matrix.indices, matrix.data)


def same_arrays(these: Arrays, those: Arrays) -> bool:
    return len(these) == len(those) and all(map(identical, these, those))


def with_entries(pattern: sp.csc_array, entries: Vector) -> sp.csc_array:
    """Return the matrix that has these stored entries, and shares the pattern's indices."""
    matrix = object.__new__(sp.csc_array)
    vars(matrix).update(vars(pattern), data=entries)
    return matrix


def copy_of(matrix: sp.csc_array) -> sp.csc_array:
    """Return `matrix.copy()`, with short indices."""
    count = matrix.indptr[-1]
    index_type = np.intc if max(count, *matrix.shape) < 2**31 else np.int64
    duplicate = with_entries(matrix, matrix.data[:count].copy())
    duplicate.indices = matrix.indices[:count].astype(index_type)
    duplicate.indptr = matrix.indptr.astype(index_type)
    return duplicate
