"""A compiled DPP problem's conic data, as linear functions of the vector of its parameters.

CVXPY keeps a tensor for each of q, P and [-A b], with a row for each stored entry. It has a column
for each entry of a parameter, and a last one for the constants.
"""

from __future__ import annotations

from typing import Any

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.plugin.interface import Nonsym, problem_from
from cvxpy_nonsym.problem import Problem


class ConicData:
    def __init__(self, program: Any) -> None:
        self._program, self._n, self._q = program, program.x.size, program.q
        self._P = _Tensor.of(program.reduced_P)
        self._Ab = _Tensor.of(program.reduced_A)

    def problem(self, parameters: Vector) -> Problem:
        """What `Nonsym.apply` leads to, in a fraction of its time."""
        n, values = self._n, np.append(parameters, 1.0)
        A, b = sp.csc_array((0, n)), np.zeros(0)
        if self._Ab:
            columns = self._Ab.transposed_at(values)
            A, b = _csc(columns, n, -1), columns.transpose_times(np.append(np.zeros(n), 1.0))
        return problem_from({
            keys.PARAM_PROB: self._program, Nonsym.DIMS: self._program.cone_dims,
            keys.C: (self._q @ values)[:n], keys.A: A, keys.B: b,
            keys.P: self._P and _csc(self._P.transposed_at(values), n, 1),
        })  # fmt: skip

    def residual_change(self, x: Vector, z: Vector, change: Vector) -> Vector:
        """Of [Px + q + A'z | Ax + s - b], when the parameters change and the point does not."""
        n, change, f = self._n, np.append(change, 0.0), np.zeros(x.size + z.size)
        f[:n] = (self._q @ change)[:n]
        if self._P:
            dP = self._P.transposed_at(change)
            f[:n] += (dP.times(x) + dP.transpose_times(x)) / 2
        if self._Ab:
            columns = self._Ab.transposed_at(change)
            f[:n] -= columns.times(z)[:n]
            f[n:] = -columns.transpose_times(np.append(x, 1.0))
        return np.where(np.isnan(f), 0, f)  # an infinite bound stays infinite

    def residual_gradient(self, x: Vector, z: Vector, weights: Vector) -> Vector:
        """The transpose of `residual_change`."""
        dual, primal = np.append(weights[: self._n], 0.0), weights[self._n :]
        gradient = self._q.T @ dual
        if self._P:
            gradient += self._P.gradient((dual[:-1], x), (x, dual[:-1])) / 2
        if self._Ab:
            gradient -= self._Ab.gradient((z, dual), (primal, np.append(x, 1.0)))
        return gradient[:-1]


class _Tensor:
    """One matrix M of the data, whose pattern is the same for all values of the parameters."""

    def __init__(self, reduced: Any) -> None:
        self._tensor, (self._indices, self._starts, self._shape) = (
            reduced.reduced_mat,
            reduced.problem_data_index,
        )

    @staticmethod
    def of(reduced: Any) -> _Tensor | None:
        return _Tensor(reduced) if reduced.problem_data_index else None

    def transposed_at(self, values: Vector) -> Matrix:
        return Matrix(self._starts, self._indices, self._tensor @ values, self._shape[0])

    def gradient(self, *pairs: tuple[Vector, Vector]) -> Vector:
        """Of the sum of u'Mv over the pairs (u, v)."""
        lengths = np.diff(self._starts)
        return self._tensor.T @ sum(u[self._indices] * v.repeat(lengths) for u, v in pairs)


def _csc(columns: Matrix, count: int, sign: float) -> sp.csc_array:
    """The matrix whose columns are the first rows of this one."""
    end = columns.indptr[count]
    arrays = sign * columns.data[:end], columns.indices[:end], columns.indptr[: count + 1]
    return sp.csc_array(arrays, (columns.columns, count))
