"""How much a problem's central path bends, and the iterations that this predicts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.algorithms.embedding import Embedding
from cvxpy_nonsym.algorithms.papers.curvature import trace
from cvxpy_nonsym.algorithms.papers.ohara_tsuchiya import BETA
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.plugin.export import from_cvxpy
from cvxpy_nonsym.prepare.infinities import remove_infinities
from cvxpy_nonsym.prepare.pipeline import prepare
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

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
        from cvxpy_nonsym.report.curvature_plot import plot_curvature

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


def curvature(problem: Problem | cp.Problem, *, final_mu: float = 1e-8) -> Curvature:
    """Measure the path that the solver follows, from its start at mu = 1 down to `final_mu`.

    That is the central path of the presolved, equilibrated and embedded problem, which exists
    even if the problem is infeasible. If rounding hides the path sooner, `t` ends there.
    """
    if isinstance(problem, cp.Problem):
        problem = from_cvxpy(problem)
    if not isinstance(problem, Problem):
        raise TypeError(
            f"expected a CVXPY problem or a cvxpy_nonsym.Problem, not {type(problem).__name__}"
        )
    _check_share("final_mu", final_mu)
    with np.errstate(all="ignore"):
        model, _ = prepare(remove_infinities(problem)[0], Settings(algorithm="ohara_tsuchiya"))
        embedding = Embedding(model)
        samples = [(sample.t, sample.scaled_curvature) for sample in trace(embedding, final_mu)]
    if not samples:
        raise ArithmeticError("the Newton system is too ill-conditioned even at the path's start")
    t, scaled_curvature = np.array(samples).T
    return Curvature(t, scaled_curvature / t**2, 2 * embedding.degree)


def _check_share(name: str, value: float) -> None:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < value < 1:
        raise ValueError(f"{name} must be above 0 and below 1, not {value}")
