"""How much a problem's central path bends, and the iterations that this predicts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Literal, overload

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.algorithms.papers.curvature import trace
from cvxpy_nonsym.algorithms.papers.ohara_tsuchiya import BETA
from cvxpy_nonsym.algorithms.papers.own_curvature import trace_own_path
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.driver.run import first_run
from cvxpy_nonsym.plugin.export import from_cvxpy
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings
from cvxpy_nonsym.stored import ByFields

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Curvature:
    """The norm of Ohara and Tsuchiya's embedding curvature, at each `t` = 1 / mu along the path.

    `degree` is that of the path's barrier, their p. No curvature exceeds 2 degree / t^2.
    """

    t: Vector
    curvature: Vector
    degree: float

    @property
    def integral(self) -> float:
        """Of sqrt(curvature / 2) over t."""
        return float(self._integrals()[-1])

    def iterations(self, beta: float = BETA) -> float:
        """Theorem 5.1's count for `algorithm="ohara_tsuchiya"`, in a neighbourhood of this width.

        It becomes exact as beta falls to zero.
        """
        _check_share("beta", beta)
        return self.integral / math.sqrt(beta)

    def plot(self) -> Figure:
        """Where the path bends, and how the predicted iterations add up. Needs matplotlib."""
        from cvxpy_nonsym.plots.curvature import plot_curvature

        per_decade = math.log(10) * self._density() / math.sqrt(BETA)
        return plot_curvature(1 / self.t, per_decade, self._integrals() / math.sqrt(BETA))

    def __repr__(self) -> str:
        return (
            f"<Curvature: integral {self.integral:.3g} down to mu = {1 / self.t[-1]:.1e}, "
            f"{self.iterations():.0f} iterations predicted, "
            f"sharpest at mu = {1 / self.t[self._density().argmax()]:.1e}>"
        )

    def _density(self) -> Vector:
        """The integrand over log t."""
        return self.t * np.sqrt(self.curvature / 2)

    def _integrals(self) -> Vector:
        density = self._density()
        return np.r_[0, np.cumsum(np.diff(np.log(self.t)) * (density[1:] + density[:-1]) / 2)]


@dataclass(frozen=True, eq=False, repr=False)
class ProblemCurvature(ByFields):
    """The curvatures along a problem's own central path, on which s'z = `degree` / `t`.

    `primal` and `dual` are the norms of Ohara and Tsuchiya's embedding curvatures of the two
    feasible sets. `primal_dual` is their h_PD for a linear program, and otherwise None.
    """

    t: Vector
    primal: Vector
    dual: Vector
    primal_dual: Vector | None
    degree: float

    def plot(self) -> Figure:
        """Each curvature times t^2, which has no unit. Needs matplotlib."""
        from cvxpy_nonsym.plots.curvature import plot_own_curvatures

        curves = {"primal": self.primal, "dual": self.dual, "primal-dual": self.primal_dual}
        scaled = {name: self.t**2 * curve for name, curve in curves.items() if curve is not None}
        return plot_own_curvatures(self.t, scaled)

    def __repr__(self) -> str:
        sharpest = self.t[(self.t**2 * np.hypot(self.primal, self.dual)).argmax()]
        return (
            f"<ProblemCurvature: t from {self.t[0]:.1e} to {self.t[-1]:.1e}, "
            f"sharpest at t = {sharpest:.1e}>"
        )


@overload
def curvature(
    problem: Problem | cp.Problem, *, final_mu: float = ..., embedded: Literal[True] = ...
) -> Curvature: ...
@overload
def curvature(
    problem: Problem | cp.Problem, *, final_mu: float = ..., embedded: Literal[False]
) -> ProblemCurvature: ...
def curvature(
    problem: Problem | cp.Problem, *, final_mu: float = 1e-8, embedded: bool = True
) -> Curvature | ProblemCurvature:
    """Measure a central path down to mu = `final_mu`, or until rounding hides it.

    By default it is the path that the solver follows from mu = 1: that of the presolved,
    equilibrated and embedded problem, which exists even if the problem is infeasible. With
    `embedded=False` it is the path of the problem as given, which must have one.
    """
    if isinstance(problem, cp.Problem):
        problem = from_cvxpy(problem)
    if not isinstance(problem, Problem):
        raise TypeError(
            f"expected a CVXPY problem or a cvxpy_nonsym.Problem, not {type(problem).__name__}"
        )
    _check_share("final_mu", final_mu)
    if not isinstance(embedded, bool | np.bool_):
        raise TypeError(f"embedded must be True or False, not {embedded!r}")
    with np.errstate(all="ignore"):
        return (_embedded if embedded else _own)(remove_infinities(problem)[0], final_mu)


def _embedded(problem: Problem, final_mu: float) -> Curvature:
    embedding = first_run(problem, Settings(algorithm="ohara_tsuchiya"))[0].embedding
    t, scaled = _columns([(one.t, one.scaled_curvature) for one in trace(embedding, final_mu)])
    return Curvature(t, scaled / t**2, 2 * embedding.degree)


def _own(problem: Problem, final_mu: float) -> ProblemCurvature:
    """Units change neither the path nor a curvature times t^2; they only multiply mu."""
    as_given = Settings(
        algorithm="ohara_tsuchiya", presolve_enable=False, chordal_decomposition_enable=False
    )
    model = first_run(problem, as_given)[0].embedding.model
    unit = abs(model.unit)
    mu, *scaled = _columns(list(trace_own_path(model, max(1, 1 / unit), final_mu / unit)))
    t = 1 / (unit * mu)
    primal, dual, primal_dual = scaled / t**2
    is_linear = not (model.cones.curved or model.P.data.any())
    return ProblemCurvature(t, primal, dual, primal_dual if is_linear else None, model.cones.degree)


def _columns(samples: Sequence[tuple[float, ...]]) -> Vector:
    if not samples:
        raise ArithmeticError("the Newton system is too ill-conditioned even at the path's start")
    return np.array(samples).T


def _check_share(name: str, value: float) -> None:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < value < 1:
        raise ValueError(f"{name} must be above 0 and below 1, not {value}")
