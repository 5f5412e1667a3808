"""What a caller may choose. Names follow Clarabel's where it has the same setting."""

from __future__ import annotations

import difflib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.stored import ByFields

ALGORITHMS = (
    "predictor_corrector",
    "badenbroek_dahl",
    "myklebust_tuncel",
    "schurr_oleary_tits",
    "ohara_tsuchiya",
)
LINEAR_SOLVERS = "auto", "direct", "iterative"
SCALINGS = (
    "dahl_andersen",
    "primal_integral",
    "dual_integral",
    "midpoint",
    "symmetric_integral",
    "symmetric_midpoint",
    "hessian",
)

_TOLERANCES = [
    f"{tier}tol_{name}"
    for tier in ("", "reduced_")
    for name in ("feas", "gap_abs", "gap_rel", "infeas_abs", "infeas_rel")
]
# A certificate that cancels to a share c only shows that A's condition exceeds 1 / c. So a plain
# one must cancel to this share of its tolerance: 1e-13 by default.
NEAR_ROUNDING = 1e-5
_MAY_BE_ZERO = ("gap_abs", "gap_rel", "infeas_abs", "mip_rel_gap")
_SWITCHES = (
    "verbose", "presolve_enable", "equilibrate_enable", "proven_steps",
    "chordal_decomposition_enable", "accept_unknown", "linear_master",
)  # fmt: skip
# The rest of Clarabel's settings, which libraries pass along. NONSYM decides these for itself.
WITHOUT_EFFECT = (
    "chordal_decomposition_compact", "chordal_decomposition_complete_dual",
    "chordal_decomposition_merge_method", "direct_kkt_solver", "direct_solve_method",
    "dynamic_regularization_delta", "dynamic_regularization_enable", "dynamic_regularization_eps",
    "equilibrate_max_iter", "equilibrate_max_scaling", "equilibrate_min_scaling",
    "input_sparse_dropzeros", "iterative_refinement_abstol", "iterative_refinement_enable",
    "iterative_refinement_max_iter", "iterative_refinement_reltol",
    "iterative_refinement_stop_ratio", "linesearch_backtrack_step", "min_switch_step_length",
    "min_terminate_step_length", "pardiso_iparm", "pardiso_verbose", "reduced_tol_ktratio",
    "static_regularization_constant", "static_regularization_enable",
    "static_regularization_proportional", "tol_ktratio",
)  # fmt: skip
_already_warned: set[str] = set()
MISSPELT = 0.8  # the least likeness of a misspelt name; below it lie names with other meanings
# Other solvers' names for our settings.
_FOREIGN_NAMES = {
    "abstol": "tol_gap_abs",
    "reltol": "tol_gap_rel",
    "feastol": "tol_feas",
    "eps": "tol_feas",
    "eps_abs": "tol_gap_abs",
    "eps_rel": "tol_gap_rel",
    "eps_infeas": "tol_infeas_rel",
    "normalize": "equilibrate_enable",
    "method": "algorithm",
    "max_iters": "max_iter",
    "maxiter": "max_iter",
    "max_iterations": "max_iter",
    "time_limit_secs": "time_limit",
    "timelimit": "time_limit",
    "mipgap": "mip_rel_gap",
    "mip_gap": "mip_rel_gap",
    "mi_rel_eps": "mip_rel_gap",
    "mi_abs_eps": "mip_abs_gap",
    "mi_max_iters": "mip_max_nodes",
    "threads": "max_threads",
    "presolve": "presolve_enable",
    "equilibrate": "equilibrate_enable",
    "abstol_inacc": "reduced_tol_gap_abs",
    "reltol_inacc": "reduced_tol_gap_rel",
    "feastol_inacc": "reduced_tol_feas",
}


class Tolerances(NamedTuple):
    feas: float
    gap_abs: float
    gap_rel: float
    infeas_abs: float
    infeas_rel: float
    offset: float  # feas, for a row far from the origin; a reduced one must still find conflicts
    objective: float  # in gaps: the bound on the objective's error, which is pessimistic
    cancellation: float  # of a certificate's equations, in norm
    entrywise: float  # and of each of them alone

    def gap(self, size: float) -> float:
        """The gap allowed in an objective of this size."""
        return max(self.gap_abs, self.gap_rel * size, 1e-100)


@dataclass(frozen=True, kw_only=True)
class Settings(ByFields):
    """The keyword arguments of `solve`; docs/settings.md describes each."""

    max_iter: int | None = None  # None leaves the limit to the algorithm
    time_limit: float = math.inf  # None means the same
    tol_feas: float = 1e-8
    tol_gap_abs: float = 1e-8
    tol_gap_rel: float = 1e-8
    tol_infeas_rel: float = 1e-8
    verbose: bool = False
    callback: Callable[[Any], object] | None = None  # of an Iteration, or a SearchState
    presolve_enable: bool = True
    equilibrate_enable: bool = True
    algorithm: str = "predictor_corrector"
    scaling: str | None = None  # None leaves the scaling to the algorithm
    proven_steps: bool = False
    chordal_decomposition_enable: bool = True
    max_threads: int = 0  # 0 leaves the number to the solver
    max_step_fraction: float = 0.999
    tol_infeas_abs: float = 0.0
    reduced_tol_feas: float = 1e-5
    reduced_tol_gap_abs: float = 1e-5
    reduced_tol_gap_rel: float = 1e-5
    reduced_tol_infeas_abs: float = 0.0
    reduced_tol_infeas_rel: float = 1e-6
    accept_unknown: bool = False
    polish_enable: bool | None = None  # None polishes for the default algorithm only
    linear_solver: str = "auto"
    mip_rel_gap: float = 1e-4
    mip_abs_gap: float = 0.0
    mip_max_nodes: int | None = None  # None sets no limit
    linear_master: bool = True

    def __post_init__(self) -> None:
        for name in "max_iter", "mip_max_nodes":
            if getattr(self, name) is not None and self._number(name, Integral, "an integer") < 0:
                raise ValueError(f"{name} must be at least 0, not {getattr(self, name)}")
        if not 0 <= self._number("mip_abs_gap", Real, "a number") < math.inf:
            raise ValueError(f"mip_abs_gap must be at least 0 and finite, not {self.mip_abs_gap}")
        if self._number("max_threads", Integral, "an integer") < 0:
            raise ValueError(f"max_threads must be at least 0, not {self.max_threads}")
        if not 0 < self._number("max_step_fraction", Real, "a number") <= 1:
            raise ValueError(
                f"max_step_fraction must be above 0 and at most 1, not {self.max_step_fraction}"
            )
        if self.time_limit is None:
            vars(self).update(time_limit=math.inf)
        if not self._number("time_limit", Real, "a number of seconds") >= 0:
            raise ValueError(f"time_limit must be at least 0 seconds, not {self.time_limit}")
        for name in *_TOLERANCES, "mip_rel_gap":
            value, may_be_zero = self._number(name, Real, "a number"), name.endswith(_MAY_BE_ZERO)
            if not (0 < value < 1 or (value == 0 and may_be_zero)):
                least = "at least" if may_be_zero else "above"
                raise ValueError(f"{name} must be {least} 0 and below 1, not {value}")
        for name in _SWITCHES:
            value = getattr(self, name)
            if not isinstance(value, Integral | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of one argument, not {self.callback!r}")
        if not isinstance(self.polish_enable, Integral | np.bool_ | None):
            raise TypeError(f"polish_enable must be True or False, not {self.polish_enable!r}")
        _check_choice("linear_solver", self.linear_solver, LINEAR_SOLVERS)
        _check_choice("algorithm", self.algorithm, ALGORITHMS)
        if self.scaling is not None:
            _check_choice("scaling", self.scaling, SCALINGS)
        if self.proven_steps and self.has_default_algorithm:
            raise ValueError(
                "predictor_corrector has no proven steps; with proven_steps, set algorithm to one "
                "of " + ", ".join(ALGORITHMS[1:])
            )

    @property
    def has_default_algorithm(self) -> bool:
        return self.algorithm == "predictor_corrector"

    @property
    def has_finish(self) -> bool:
        """Whether Newton's method finishes a run, where the cones allow it."""
        wanted = self.polish_enable
        return self.has_default_algorithm if wanted is None else bool(wanted)

    @property
    def tolerances(self) -> Tolerances:
        """Those of a plain status."""
        return Tolerances(
            self.tol_feas, self.tol_gap_abs, self.tol_gap_rel, self.tol_infeas_abs,
            self.tol_infeas_rel, self.tol_feas, objective=30,
            cancellation=max(NEAR_ROUNDING * self.tol_infeas_rel, NOISE),
            entrywise=10 * self.tol_infeas_rel,
        )  # fmt: skip

    @property
    def reduced_tolerances(self) -> Tolerances:
        """Those of an inaccurate status, which are never stricter."""
        plain = self.tolerances
        return Tolerances(
            max(plain.feas, self.reduced_tol_feas),
            max(plain.gap_abs, self.reduced_tol_gap_abs),
            max(plain.gap_rel, self.reduced_tol_gap_rel),
            min(plain.infeas_abs, self.reduced_tol_infeas_abs),
            infeas_rel := max(plain.infeas_rel, self.reduced_tol_infeas_rel),
            10 * max(plain.offset, Settings.tol_feas),
            objective=3,
            cancellation=infeas_rel,
            entrywise=10 * infeas_rel,
        )

    def _number(self, name: str, kind: type, described: str) -> Any:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, kind):
            raise TypeError(f"{name} must be {described}, not {value!r}")
        return value


def settings_from(options: dict[str, Any]) -> Settings:
    """Like `Settings(**options)`, but with Clarabel's other names, and advice on unknown ones."""
    if not options:
        return _DEFAULTS
    for name in options:
        if name not in _NAMES + WITHOUT_EFFECT:
            raise TypeError(
                f"unknown setting {name!r}; {_suggestion(name, _NAMES, WITHOUT_EFFECT)}"
            )
    if new := sorted(options.keys() - {*_NAMES} - _already_warned):
        _already_warned.update(new)
        warnings.warn(f"these settings have no effect on NONSYM: {', '.join(new)}", stacklevel=5)
    return Settings(**{name: options[name] for name in _NAMES if name in options})


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"unknown {name} {value!r}; {_suggestion(str(value), choices)}")


def _suggestion(word: str, choices: tuple[str, ...], accepted: tuple[str, ...] = ()) -> str:
    known = {name: name for name in choices + accepted}
    known |= {foreign: ours for foreign, ours in _FOREIGN_NAMES.items() if ours in choices}
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=MISSPELT)
    completions = [name for name in choices if name.startswith(word)]
    if nearest := nearest or completions * (len(completions) == 1):
        return f"did you mean {known[nearest[0]]!r}?"
    return "choose from " + ", ".join(choices)


_DEFAULTS = Settings()
_NAMES = tuple(field.name for field in fields(Settings))
