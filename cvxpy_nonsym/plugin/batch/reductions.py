"""CVXPY's reductions as matrices, so that one product serves all the members of a batch.

Between the caller's leaves and the conic vectors, a reduction only moves entries about and scales
them, apart from a geometric program's logarithms. So two probes reveal each map.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.expressions import dense
from cvxpy_nonsym.plugin.interface import NAME


class LinearMap:
    """A function from real vectors to arrays of one shape, applied to each row of its argument."""

    def __init__(self, function: Callable[[Vector], Any], size: int) -> None:
        def flat(v: Vector) -> Vector:
            return as_reals(np.asarray(dense(function(v)))[None])[0]

        sample = np.asarray(dense(function(np.ones(size))))
        self._shape, self._is_complex = sample.shape, np.iscomplexobj(sample)
        scales, numbered = flat(np.ones(size)), flat(np.arange(size, dtype=float))
        own = np.flatnonzero(scales)
        sources = (numbered[own] / scales[own]).round().clip(0, size - 1).astype(np.intp)
        self._matrix = sp.csr_array((scales[own], (own, sources)), (scales.size, size))
        trial = np.cos(np.arange(size))
        if not np.allclose(self._matrix @ trial, flat(trial)):  # some entries are sums
            units = (np.eye(1, size, k)[0] for k in range(size))
            self._matrix = sp.vstack([sp.csr_array(flat(unit)[None]) for unit in units]).T

    def __call__(self, rows: Vector) -> Any:
        return from_reals(rows @ self._matrix.T, self._shape, is_complex=self._is_complex)

    def adjoint(self, arrays: Any) -> Vector:
        return as_reals(np.asarray(arrays, complex if self._is_complex else float)) @ self._matrix


def as_reals(arrays: Any) -> Vector:
    """Return one row for each array, with two entries for each complex one."""
    rows = np.ascontiguousarray(arrays).reshape(len(arrays), np.prod(arrays.shape[1:], dtype=int))
    return rows.view(float) if np.iscomplexobj(rows) else rows


def from_reals(rows: Vector, shape: tuple[int, ...], *, is_complex: bool) -> Any:
    rows = np.ascontiguousarray(rows)
    return (rows.view(complex) if is_complex else rows).reshape(len(rows), *shape)


class Reductions:
    """A compiled twin of a problem, which shares its expressions and changes none of them."""

    def __init__(self, prob: cp.Problem, *, gp: bool) -> None:
        twin = cp.Problem(prob.objective, prob.constraints)
        data, chain, self._inverse_data = twin.get_problem_data(NAME, gp=gp, enforce_dpp=True)
        if chain.solver.name() != NAME:
            raise ValueError("the problem has no variables")
        self.program, self._chain, self._twin = data[internals.keys.PARAM_PROB], chain, twin
        self._logarithms = [r for r in chain.reductions if isinstance(r, internals.Dgp2Dcp)]
        self._linear = [r for r in chain.reductions[:-1] if r not in self._logarithms]

    def of_parameter(self, parameter: cp.Parameter, *, logarithm: bool) -> LinearMap | None:
        """Return what its entries, or their logarithms, add to the program's vector, if any."""
        name, is_complex = parameter.id, parameter.is_complex()
        if logarithm:
            renamed = [r.param_id_map[name][0] for r in self._logarithms if name in r.param_id_map]
            if not renamed:
                return None
            name = renamed[0]

        def contribution(entries: Vector) -> Vector:
            values = {name: from_reals(entries[None], parameter.shape, is_complex=is_complex)[0]}
            for reduction in self._linear:
                values = reduction.param_forward(values)
            vector = np.zeros(self.program.total_param_size + 1)
            for key in values.keys() & self.program.param_id_to_col.keys():
                start, own = self.program.param_id_to_col[key], np.ravel(dense(values[key]), "F")
                vector[start : start + own.size] = own
            return vector

        return LinearMap(contribution, parameter.size * (1 + is_complex))

    def of_variable(self, variable: cp.Variable) -> LinearMap:
        """Return the map from x to its value; in a geometric program, to the logarithm of that."""
        name = self._logarithms[0].var_id_map[variable.id][0] if self._logarithms else variable.id

        def value(x: Vector) -> Any:
            values = self.program.split_solution(x)
            for reduction in reversed(self._linear):
                values = reduction.var_forward(values)
            return np.reshape(dense(values.get(name, np.zeros(variable.shape))), variable.shape)

        return LinearMap(value, self.program.x.size)

    def of_constraint(self, constraint: cp.Constraint, rows: int) -> list[LinearMap]:
        """Return the maps from z to each of its dual variables; none if CVXPY recovers no dual."""

        def duals(z: Vector) -> list[Any]:
            found = internals.inverted_duals(self._chain, self._inverse_data, self.program, z)
            own = found.get(constraint.id)
            return [] if own is None else internals.shaped_duals(constraint, own)

        parts = range(len(duals(np.ones(rows))))
        return [LinearMap(lambda z, k=k: duals(z)[k], rows) for k in parts]  # type: ignore[misc]
