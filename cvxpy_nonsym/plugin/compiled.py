"""The chain rule through CVXPY's reductions.

They lead from the caller's variables and parameters to one vector of each.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector
from cvxpy_nonsym.plugin.conic_data import stacked
from cvxpy_nonsym.plugin.expressions import dense
from cvxpy_nonsym.plugin.internals import SYMMETRIC_ATTRIBUTES, Dgp2Dcp, compiled_form, has_value

ById = dict[int, Any]


class Compiled:
    """What CVXPY keeps of a problem between solves."""

    def __init__(self, prob: cp.Problem) -> None:
        self._prob = prob
        self._chain, self.program = compiled_form(prob)
        self._is_geometric = any(isinstance(step, Dgp2Dcp) for step in self._chain.reductions)

    def refresh(self) -> bool:
        """Hand the parameters' present values down the reductions, unless one has none."""
        if not all(map(has_value, self._prob.parameters())):
            return False
        for reduction in self._chain.reductions:
            reduction.update_parameters(self._prob)
        return True

    def has_lost_values(self) -> bool:
        """The chain rule of a geometric program reads the variables, which others may share."""
        solved = self._prob.solution.primal_vars
        return self._is_geometric and not all(
            np.array_equal(np.asarray(v.value), solved[v.id]) for v in self._prob.variables()
        )

    def callers_variables(self) -> Mask:
        """The entries of x that stand for the caller's variables."""
        ids = {variable.id for variable in self._prob.variables()}
        for reduction in self._chain.reductions:
            ids.update(*(new for old, new in reduction.var_id_map.items() if old in ids))
        ones = {v.id: np.ones(v.size) for v in self.program.variables if v.id in ids}
        return self.program.split_adjoint(ones) > 0

    def parameter_change(self, deltas: ById) -> Vector:
        for parameter in self._prob.parameters():
            if _is_symmetric(parameter):
                deltas[parameter.id] = (deltas[parameter.id] + deltas[parameter.id].mT.conj()) / 2
        for reduction in self._chain.reductions:
            deltas = reduction.param_forward(deltas)
        return stacked(self.program, deltas)

    def variable_deltas(self, dx: Vector) -> ById:
        deltas = self.program.split_solution(dx)
        for reduction in reversed(self._chain.reductions):
            deltas = reduction.var_forward(deltas)
        return {v.id: _shaped(deltas, v) for v in self._prob.variables()}

    def x_gradient(self, gradients: ById) -> Vector:
        for variable in self._prob.variables():
            if variable.attributes["hermitian"]:  # CVXPY reads only the upper imaginary parts
                own = gradients[variable.id]
                gradients[variable.id] = own.real + 1j * (own.imag - own.imag.T)
        for reduction in self._chain.reductions:
            gradients = reduction.var_backward(gradients)
        present = self.program.id_to_var
        return self.program.split_adjoint({k: g for k, g in gradients.items() if k in present})

    def parameter_gradients(self, gradient: Vector) -> ById:
        columns = self.program.param_id_to_col
        gradients = {
            p.id: gradient[columns[p.id] : columns[p.id] + p.size].reshape(p.shape, order="F")
            for p in self.program.parameters
        }
        for reduction in reversed(self._chain.reductions):
            gradients = reduction.param_backward(gradients)
        gradients = {p.id: _shaped(gradients, p) for p in self._prob.parameters()}
        for parameter in self._prob.parameters():
            if _is_symmetric(parameter):  # CVXPY gives each of two mirrored entries their sum
                gradients[parameter.id] *= (1 + np.eye(parameter.shape[-1])) / 2
        return gradients


def _is_symmetric(leaf: Any) -> bool:
    return any(leaf.attributes[name] for name in (*SYMMETRIC_ATTRIBUTES, "hermitian"))


def _shaped(values: ById, leaf: Any) -> Any:
    """A dense array of the leaf's shape; zero if compilation has dropped the leaf."""
    value = values.get(leaf.id, np.zeros(leaf.shape))
    return np.array(dense(value)).reshape(leaf.shape)
