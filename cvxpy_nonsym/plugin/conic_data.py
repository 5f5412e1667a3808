"""A compiled DPP problem's conic data, as linear functions of the vector of its parameters.

CVXPY keeps a tensor for each of q, P and [-A b], with a row for each stored entry. It has a column
for each entry of a parameter, and a last one for the constants.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.plugin.internals import ConicSolver, Tensor, keys, tensors


class ConicData:
    def __init__(self, program: Any) -> None:
        self._program, self._n = program, program.x.size
        P, self._q, Ab = tensors(program)
        self._P = _VaryingMatrix(P) if P else None
        self._Ab = _VaryingMatrix(Ab) if Ab else None

    def parameter_values(self) -> Vector:
        return stacked(self._program, {p.id: p.value for p in self._program.parameters})

    def present(self) -> dict[str, Any]:
        """What CVXPY's `apply` makes of the parameters' values, in a fraction of its time."""
        program, n = self._program, self._n
        values = np.concatenate([self.parameter_values(), [1.0]])
        costs = self._q @ values
        data = {keys.PARAM_PROB: program, ConicSolver.DIMS: program.cone_dims}
        data |= {keys.C: costs[:n], keys.OFFSET: costs[n]}
        if self._Ab:
            columns = self._Ab.transposed_at(values)
            b, first = np.zeros(columns.columns), columns.indptr[n]
            b[columns.indices[first:]] = columns.data[first:]
            data |= {keys.A: _csc(columns, n, -1), keys.B: b}
        else:
            data |= {keys.A: sp.csc_array((0, n)), keys.B: np.zeros(0)}
        if self._P:
            data[keys.P] = _csc(self._P.transposed_at(values), n, 1)
        return data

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


def stacked(program: Any, values: dict[int, Any]) -> Vector:
    """One vector of these values of the program's parameters, which are listed by id."""
    vector = np.zeros(program.total_param_size)
    for parameter in program.parameters:
        start = program.param_id_to_col[parameter.id]
        vector[start : start + parameter.size] = np.ravel(values[parameter.id], order="F")
    return vector


class _VaryingMatrix:
    """One matrix M of the data, whose pattern is the same for all values of the parameters."""

    def __init__(self, tensor: Tensor) -> None:
        self._tensor, self._indices, self._starts, self._shape = tensor

    def transposed_at(self, values: Vector) -> Matrix:
        return Matrix(self._starts, self._indices, self._tensor @ values, self._shape[0])

    def gradient(self, *pairs: tuple[Vector, Vector]) -> Vector:
        """Of the sum of u'Mv over the pairs (u, v)."""
        lengths = np.diff(self._starts)
        return self._tensor.T @ sum(u[self._indices] * v.repeat(lengths) for u, v in pairs)


def _csc(columns: Matrix, count: int, sign: float) -> sp.csc_array:
    """The matrix whose columns are the first rows of this one."""
    end = columns.indptr[count]
    starts = columns.indptr[: count + 1].astype(np.intc if end < 2**31 else np.intp)
    arrays = sign * columns.data[:end], columns.indices[:end].copy(), starts
    return sp.csc_array(arrays, (columns.columns, count))
