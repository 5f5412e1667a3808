"""The values of CVXPY's atoms on the boundaries of their domains.

A polished solution lies on such boundaries. An argument like 1 - sum(x) is then zero only to
rounding, and CVXPY's root or entropy of -1e-17 is not a number. Moving x would cost it its exact
zeros and whole numbers, and no x makes a quotient 0 / 0 finite.
"""

from __future__ import annotations

import inspect
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.linalg.rounding import EPSILON
from cvxpy_nonsym.plugin.expressions import value_of
from cvxpy_nonsym.plugin.internals import GeoMean, Pnorm, Power, scaled_huber

WITH_DOMAINS = (
    Power, GeoMean, Pnorm, cp.entr, cp.log, cp.quad_over_lin, cp.kl_div, cp.rel_entr,
    *scaled_huber(),
)  # fmt: skip
TOLERANCE = 1e-10  # of the largest variable in the argument, or of 1


def on_boundary(atom: Any, values: list[Any]) -> Any:
    """Return its value, where an argument that is outside by rounding counts as on the boundary.

    A value that CVXPY finds finite stays as it is.
    """
    standard = partial(inspect.unwrap(type(atom).numeric), atom)
    with np.errstate(all="ignore"):
        value = standard(values)
        if np.isfinite(value).all() if isinstance(value, np.ndarray | float) else True:
            return value
        size = max([1.0, *(np.max(np.abs(value_of(v)), initial=0) for v in atom.variables())])
        # Zero itself serves a root. A logarithm or a quotient needs the least that rounding sees.
        for least in 0.0, EPSILON * size:
            near = [np.where((-TOLERANCE * size <= v) & (v <= least), least, v) for v in values]
            value = np.where(np.isfinite(value), value, standard(near))
    return value[()]
