"""The members of a batch from CVXPY's stored entries, and the gradients of those entries."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.batches.members import Members
from cvxpy_nonsym.linalg.compressed import columns_of
from cvxpy_nonsym.plugin.interface import problem_from
from cvxpy_nonsym.plugin.internals import ConicSolver, Tensor, keys, tensors

FIRST_TAG = 2  # the rows that bound booleans have no larger entries than 1


class Entries(NamedTuple):
    """For each member, a row of those of P, of [q constant], and of [-A b] by columns."""

    P: Vector
    q: Vector
    Ab: Vector


class ConicForm:
    """The patterns and the cones that a compiled program has for all values of its parameters."""

    def __init__(self, program: Any) -> None:
        n = program.x.size
        of_P, _, of_Ab = tensors(program)
        Ab, P = _tagged(of_Ab, (0, n + 1)), _tagged(of_P, (n, n))
        symmetric = sp.csc_array(P + P.T)
        data = {keys.PARAM_PROB: program, ConicSolver.DIMS: program.cone_dims, keys.C: np.zeros(n)}
        data |= {keys.A: Ab[:, :n], keys.B: Ab[:, [n]].toarray()}
        self.problem = form = problem_from(data | {keys.P: symmetric if P.nnz else None})
        self.rows = Ab.shape[0]
        self._A, self._b = -_selection(form.A.data, Ab.nnz), _selection(form.b, Ab.nnz)
        self._fixed = [np.where(v < FIRST_TAG, v, 0) for v in (form.A.data, form.b)]
        self._P = sp.csr_array((0, P.nnz))
        if form.P is not None:
            i, j = form.P.indices, columns_of(form.P)
            self._P = (_selection(P[i, j], P.nnz) + _selection(P[j, i], P.nnz)) / 2

    def members(self, entries: Entries) -> Members:
        P, q, Ab = (np.asarray(part, float) for part in entries)
        A, b = Ab @ self._A.T + self._fixed[0], Ab @ self._b.T + self._fixed[1]
        data = q[:, :-1], A, b, P @ self._P.T, q[:, -1]
        return Members(self.problem, *map(np.ascontiguousarray, data))

    def gradients(self, of_data: Members) -> Entries:
        q = np.column_stack([of_data.q, of_data.constant])
        return Entries(of_data.P @ self._P, q, of_data.A @ self._A + of_data.b @ self._b)


def _tagged(tensor: Tensor | None, shape_if_empty: tuple[int, int]) -> sp.csc_array:
    """Return the matrix in which each stored entry is its place, counted from `FIRST_TAG`."""
    if not tensor:
        return sp.csc_array(shape_if_empty)
    tags = np.arange(len(tensor.rows), dtype=float) + FIRST_TAG
    return sp.csc_array((tags, tensor.rows, tensor.starts), tensor.shape, copy=True)


def _selection(tags: Vector, entries: int) -> sp.csr_array:
    """Return the matrix that takes each tag's entry."""
    own = np.flatnonzero(tags >= FIRST_TAG)
    places = tags[own].astype(np.intp) - FIRST_TAG
    return sp.csr_array((np.ones(own.size), (own, places)), (tags.size, entries))
