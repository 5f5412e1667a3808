"""The values of CVXPY's atoms on the boundaries of their domains, in the problems NONSYM solves.

A polished solution lies on such boundaries. An argument like 1 - sum(x) is then zero only to
rounding, and CVXPY's root or entropy of -1e-17 is not a number.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.linalg.rounding import EPSILON
from cvxpy_nonsym.plugin.internals import GeoMean, Pnorm, Power

WITH_DOMAINS = Power, GeoMean, Pnorm, cp.entr, cp.log, cp.quad_over_lin, cp.kl_div, cp.rel_entr
TOLERANCE = 1e-10  # of the largest variable in the argument, or of 1


def extend_to_boundary(atom: Any) -> None:
    """Let an argument that is outside the atom's domain by rounding count as on its boundary."""
    if isinstance(atom, WITH_DOMAINS):
        vars(atom)["numeric"] = partial(_numeric, atom)


def _numeric(atom: Any, values: list[Any]) -> Any:
    """A value that CVXPY finds finite stays as it is."""
    standard = partial(type(atom).numeric, atom)
    with np.errstate(all="ignore"):
        value = standard(values)
        if np.isfinite(value).all() if isinstance(value, np.ndarray | float) else True:
            return value
        size = max([1.0, *(np.max(np.abs(v.value), initial=0) for v in atom.variables())])
        # Zero itself serves a root. A logarithm or a quotient needs the least that rounding sees.
        for least in 0.0, EPSILON * size:
            near = [np.where((-TOLERANCE * size <= v) & (v <= least), least, v) for v in values]
            value = np.where(np.isfinite(value), value, standard(near))
    return value[()]
