"""The values of the user's integer variables, as the start of a search."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.plugin import internals


def remember_columns(program: Any, variables: list[cp.Variable], firsts: list[int | None]) -> None:
    """Note where these variables begin in the conic x, for every solve of this compilation."""
    pairs = zip(variables, firsts, strict=True)
    program.x.nonsym_integers = [(own, first) for own, first in pairs if first is not None]


def given_values(program: Any) -> Vector:
    """Return the conic x, with NaN where no integer variable has a value."""
    x = np.full(program.x.size, np.nan)
    for variable, first in getattr(program.x, "nonsym_integers", ()):
        if (entries := _entries(variable)) is not None:
            x[first : first + entries.size] = entries
    return x.round()


def _entries(variable: cp.Variable) -> Vector | None:
    """A boolean of a geometric program says whether an integer exceeds each of its values."""
    if not hasattr(variable, "nonsym_steps"):
        return internals.stored_entries(variable)
    integer, at, values = variable.nonsym_steps
    return None if integer.value is None else 1.0 * (np.round(integer.value)[at] > values)
