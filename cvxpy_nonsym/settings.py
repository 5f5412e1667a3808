"""What a caller may choose. Names follow Clarabel's where it has the same setting."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from cvxpy_nonsym.result import Iteration
from cvxpy_nonsym.stored import ByFields

ALGORITHMS = (
    "predictor_corrector",
    "badenbroek_dahl",
    "myklebust_tuncel",
    "schurr_oleary_tits",
    "ohara_tsuchiya",
)
SCALINGS = (
    "dahl_andersen",
    "primal_integral",
    "dual_integral",
    "midpoint",
    "symmetric_integral",
    "symmetric_midpoint",
    "hessian",
)

_TOLERANCES = ("tol_feas", "tol_gap_abs", "tol_gap_rel", "tol_infeas_rel")
_SWITCHES = ("verbose", "presolve_enable", "equilibrate_enable", "proven_steps")
# Other solvers' names for our settings, where spelling alone would suggest the wrong one.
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
}


@dataclass(frozen=True, kw_only=True)
class Settings(ByFields):
    """The keyword arguments of `solve`; docs/settings.md describes each."""

    max_iter: int | None = None  # None leaves the limit to the algorithm
    time_limit: float = math.inf
    tol_feas: float = 1e-8
    tol_gap_abs: float = 1e-8
    tol_gap_rel: float = 1e-8
    tol_infeas_rel: float = 1e-8
    verbose: bool = False
    callback: Callable[[Iteration], object] | None = None
    presolve_enable: bool = True
    equilibrate_enable: bool = True
    algorithm: str = "predictor_corrector"
    scaling: str | None = None  # None leaves the scaling to the algorithm
    proven_steps: bool = False

    def __post_init__(self) -> None:
        if self.max_iter is not None and self._number("max_iter", Integral, "an integer") < 0:
            raise ValueError(f"max_iter must be at least 0, not {self.max_iter}")
        if not self._number("time_limit", Real, "a number of seconds") >= 0:
            raise ValueError(f"time_limit must be at least 0 seconds, not {self.time_limit}")
        for name in _TOLERANCES:
            if not 0 < self._number(name, Real, "a number") < 1:
                raise ValueError(f"{name} must be above 0 and below 1, not {getattr(self, name)}")
        for name in _SWITCHES:
            value = getattr(self, name)
            if not isinstance(value, Integral | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of one argument, not {self.callback!r}")
        _check_choice("algorithm", self.algorithm, ALGORITHMS)
        if self.scaling is not None:
            _check_choice("scaling", self.scaling, SCALINGS)
        if self.proven_steps and self.algorithm == "predictor_corrector":
            raise ValueError(
                "predictor_corrector has no proven steps; with proven_steps, set algorithm to one "
                "of " + ", ".join(ALGORITHMS[1:])
            )

    def _number(self, name: str, kind: type, described: str) -> Any:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, kind):
            raise TypeError(f"{name} must be {described}, not {value!r}")
        return value


def settings_from(options: dict[str, Any]) -> Settings:
    """Like `Settings(**options)`, but an unknown name is answered with the nearest known one."""
    for name in options:
        if name not in _NAMES:
            raise TypeError(f"unknown setting {name!r}; {_suggestion(name, _NAMES)}")
    return Settings(**options) if options else _DEFAULTS


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"unknown {name} {value!r}; {_suggestion(str(value), choices)}")


def _suggestion(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    nearest = [_FOREIGN_NAMES.get(word), *difflib.get_close_matches(word.lower(), choices, n=1)]
    for choice in nearest:
        if choice in choices:
            return f"did you mean {choice!r}?"
    return "choose from " + ", ".join(choices)


_DEFAULTS = Settings()
_NAMES = tuple(field.name for field in fields(Settings))
