"""The values that a batch gives to a problem's parameters, checked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.expressions import dense, value_of

SIGNS = {"nonneg": 1, "pos": 1, "nonpos": -1, "neg": -1}


def checked_values(prob: cp.Problem, given: Any) -> tuple[dict[cp.Parameter, Any], int]:
    """Return a copy of each parameter's values, and the number of members.

    The leading axis has length one for a parameter that they all share.
    """
    if not (isinstance(given, Mapping) and given):
        raise ValueError("solve_batch needs a dict from at least one parameter to its values")
    parameters = {p.id: p for p in prob.parameters()}
    for key in given:
        if not (isinstance(key, cp.Parameter) and key.id in parameters):
            raise ValueError(f"{key} is not a parameter of this problem")
    values = {parameter: _members(parameter, array) for parameter, array in given.items()}
    (first, count), *others = ((p.name(), len(array)) for p, array in values.items())
    for name, own in others:
        if own != count:
            raise ValueError(f"{first} has values for {count} members, but {name} for {own}")
    for key in parameters.keys() - {parameter.id for parameter in given}:
        values[parameters[key]] = _shared(parameters[key])
    return values, count


def as_numbers(name: str, values: Any, leaf: Any) -> Any:
    """Return a new array of doubles, with a leading axis before the leaf's shape."""
    if isinstance(values, list | tuple):
        values = [dense(own) for own in values]
        for k, own in enumerate(values):
            if np.shape(own) != leaf.shape:
                raise ValueError(f"{name}: member {k} has shape {np.shape(own)}, not {leaf.shape}")
    array = np.asarray(dense(values))
    if array.dtype.kind not in ("biufc" if leaf.is_complex() else "biuf"):
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if not array.ndim or array.shape[1:] != leaf.shape:
        raise ValueError(
            f"{name} has shape {array.shape}, but each member needs shape {leaf.shape}, after a "
            "leading axis that counts the members"
        )
    return array.astype(complex if leaf.is_complex() else float)


def _members(parameter: cp.Parameter, values: Any) -> Any:
    name = f"parameter {parameter.name()}"
    array = as_numbers(name, values, parameter)
    within = tuple(range(1, array.ndim))
    if (missing := np.isnan(array).any(axis=within)).any():
        raise ValueError(f"{name} is NaN in member {missing.argmax()}")
    # CVXPY's own check is slow, so a sign sends only the members that break it there.
    doubtful = np.zeros(len(array), bool)
    for attribute, setting in parameter.attributes.items():
        if attribute in SIGNS and setting:
            doubtful |= (SIGNS[attribute] * array < 0).any(axis=within)
        elif setting is not None and setting is not False and attribute != "complex":
            doubtful[:] = True
    for k in np.flatnonzero(doubtful):
        try:
            internals.validate(parameter, array[k])
        except ValueError as error:
            raise ValueError(f"{name}, member {k}: {error}") from None
    return array


def _shared(parameter: cp.Parameter) -> Any:
    name = f"parameter {parameter.name()}"
    if isinstance(parameter, cp.CallbackParam):
        raise ValueError(f"{name} has a callback, which cannot see a member; give its values too")
    if not internals.has_value(parameter):
        raise ValueError(f"{name} has no value; set its .value, or give one for each member")
    return as_numbers(name, [value_of(parameter)], parameter)
