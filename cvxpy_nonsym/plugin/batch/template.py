"""A compiled problem, between the caller's arrays and the conic data of many members."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.batches.members import Members
from cvxpy_nonsym.plugin.batch.conic_form import ConicForm, Entries
from cvxpy_nonsym.plugin.batch.reductions import LinearMap, Reductions, as_reals, from_reals
from cvxpy_nonsym.plugin.internals import SYMMETRIC_ATTRIBUTES, tensors

Given = dict[cp.Parameter, Any]  # with a leading axis, whose length is one for a shared value


class Template:
    def __init__(self, prob: cp.Problem, *, gp: bool) -> None:
        self._reductions = own = Reductions(prob, gp=gp)
        program, self._gp = own.program, gp
        self._sign = -1.0 if isinstance(prob.objective, cp.Maximize) else 1.0
        self.form = ConicForm(program)
        nothing = sp.csr_array((0, program.total_param_size + 1))
        P, q, Ab = tensors(program)
        parts = P.entries if P else nothing, q, Ab.entries if Ab else nothing
        self._tensors = [sp.csr_array(part) for part in parts]
        self._parameters = [
            (parameter, is_logarithm, linear)
            for parameter in prob.parameters()
            for is_logarithm in (False, True)
            if (linear := own.of_parameter(parameter, logarithm=is_logarithm))
        ]
        self._variables: dict[int, LinearMap | None] = dict.fromkeys(v.id for v in prob.variables())
        self._constraints = {constraint.id for constraint in prob.constraints}

    def members(self, given: Given, chunk: slice) -> Members:
        vectors = np.zeros((chunk.stop - chunk.start, self._tensors[1].shape[1]))
        vectors[:, -1] = 1
        for parameter, is_logarithm, linear in self._parameters:
            entries = _entries(given[parameter], chunk)
            vectors += linear(np.log(entries) if is_logarithm else entries)
        return self.form.members(Entries(*(vectors @ tensor.T for tensor in self._tensors)))

    def parameter_gradients(self, given: Given, chunk: slice, of_data: Members) -> Given:
        pairs = zip(self.form.gradients(of_data), self._tensors, strict=True)
        of_vectors = sum(part @ tensor for part, tensor in pairs)
        found: Given = dict.fromkeys(given, 0)
        for parameter, is_logarithm, linear in self._parameters:
            rows = linear.adjoint(of_vectors)
            rows /= _entries(given[parameter], chunk) if is_logarithm else 1
            own = from_reals(rows, parameter.shape, is_complex=parameter.is_complex())
            if any(parameter.attributes[name] for name in (*SYMMETRIC_ATTRIBUTES, "hermitian")):
                own = (own + own.mT.conj()) / 2  # CVXPY reads only one triangle
            found[parameter] += own
        return found

    def conic_constraints(self) -> list[cp.Constraint]:
        return list(self._reductions.program.constraints)

    def optimum(self, objective: Vector) -> Vector:
        return np.exp(self._sign * objective) if self._gp else self._sign * objective

    def require(self, variable: Any) -> None:
        if not (isinstance(variable, cp.Variable) and variable.id in self._variables):
            raise KeyError(f"{variable} is not a variable of this problem")

    def values(self, variable: cp.Variable, x: Vector) -> Any:
        values = self._of_variable(variable)(x)
        if self._gp:
            values = np.exp(values)
            return values.round() if variable.attributes["integer"] is True else values
        low, high = 0 if variable.is_nonneg() else None, 0 if variable.is_nonpos() else None
        return values if low is None and high is None else values.clip(low, high)

    def x_gradient(self, variable: cp.Variable, gradients: Any, x: Vector) -> Vector:
        slope = np.nan_to_num(self.values(variable, x)) if self._gp else 1
        return self._of_variable(variable).adjoint(slope * gradients)

    def duals(self, constraint: cp.Constraint, z: Vector) -> list[Any]:
        if constraint.id not in self._constraints:
            raise KeyError(f"{constraint} is not a constraint of this problem")
        rows, has_integers = self.form.rows, self.form.problem.integer.size
        maps = [] if has_integers else self._reductions.of_constraint(constraint, rows)
        if not maps:
            raise KeyError(f"{constraint} has no dual value in this problem")
        return [linear(z) for linear in maps]

    def _of_variable(self, variable: cp.Variable) -> LinearMap:
        self.require(variable)
        found = self._variables[variable.id] or self._reductions.of_variable(variable)
        self._variables[variable.id] = found
        return found


def _entries(values: Any, chunk: slice) -> Vector:
    return as_reals(values if len(values) == 1 else values[chunk])
