"""The scalings by name."""

from __future__ import annotations

from functools import partial

from cvxpy_nonsym.cones.batch import ScalingRule
from cvxpy_nonsym.scalings.general import hessian_scaling
from cvxpy_nonsym.scalings.secant import (
    INTEGRAL_NODES,
    MIDPOINT_NODES,
    from_dual,
    from_primal,
    secant_scaling,
    symmetrised,
)

# The sections are Myklebust and Tuncel's. None stands for each batch's own scaling.
SCALING_RULES: dict[str | None, ScalingRule | None] = {
    None: None,
    "dahl_andersen": None,
    "primal_integral": partial(secant_scaling, from_primal, INTEGRAL_NODES),  # §3
    "dual_integral": partial(secant_scaling, from_dual, INTEGRAL_NODES),  # §3
    "midpoint": partial(secant_scaling, from_dual, MIDPOINT_NODES),  # §6
    "symmetric_integral": partial(secant_scaling, symmetrised, INTEGRAL_NODES),  # Appendix A
    "symmetric_midpoint": partial(secant_scaling, symmetrised, MIDPOINT_NODES),  # Appendix A
    "hessian": hessian_scaling,
}
