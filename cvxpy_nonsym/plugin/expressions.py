"""Questions about CVXPY's expressions and their leaves."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.plugin.internals import children, numpy_index


def nodes_of(*roots: Any) -> list[Any]:
    """Return all the constraints and expressions within a problem or its parts, once each."""
    found, waiting = {}, list(roots)
    while waiting:
        node = waiting.pop()
        if id(node) not in found:
            found[id(node)] = node
            waiting += children(node)
    return list(found.values())


def is_fixed(expression: Any) -> bool:
    """Whether it has neither variables nor parameters."""
    return expression.is_constant() and not expression.parameters()


def dense(value: Any) -> Any:
    return value.toarray() if sp.issparse(value) else value


def value_of(leaf: Any) -> Any:
    """Return its value as a dense array. Reading a sparse leaf's `value` would warn."""
    return dense(leaf.value if leaf.sparse_idx is None else leaf.value_sparse)


def entries_at(variable: cp.Variable, listed: Any) -> Mask:
    """Return the mask of a variable's `boolean_idx` or `integer_idx`."""
    mask = np.zeros(variable.shape or 1, bool)
    if len(listed):
        mask[numpy_index(variable, listed)] = True
    return mask.reshape(variable.shape)


def whole_entries(variable: cp.Variable) -> Mask:
    return entries_at(variable, variable.boolean_idx) | entries_at(variable, variable.integer_idx)
