"""A CVXPY problem as the conic problem that the solver would be given."""

from __future__ import annotations

from os import PathLike

import cvxpy as cp

from cvxpy_nonsym.formats import cbf
from cvxpy_nonsym.plugin.forms import standard_entropies
from cvxpy_nonsym.plugin.interface import NAME, problem_from
from cvxpy_nonsym.plugin.internals import keys
from cvxpy_nonsym.problem import Problem


def from_cvxpy(prob: cp.Problem, *, gp: bool = False) -> Problem:
    """The conic form of `prob`, with the same sense and the same optimal value.

    Parameters enter with their present values. With `gp`, the conic problem is the one in the
    logarithms of the variables, so its optimal value is the logarithm of that of `prob`. The
    cones are those of a solve, but that the quantum entropies take CVXPY's standard form.
    """
    with standard_entropies():
        return conic_form(prob, gp=gp)


def conic_form(prob: cp.Problem, *, gp: bool = False) -> Problem:
    """Like `from_cvxpy`, but with the cones that a solve uses and a file cannot hold."""
    if not isinstance(prob, cp.Problem):
        raise TypeError(f"expected a CVXPY problem, not {type(prob).__name__}")
    if not prob.variables():
        raise ValueError("the problem has no variables, so it has no conic form")
    twin = cp.Problem(prob.objective, prob.constraints)  # compiling would reset prob's caches
    data, _, inverse_data = twin.get_problem_data(NAME, gp=gp, ignore_dpp=True)
    least = problem_from(data)
    maximize = isinstance(prob.objective, cp.Maximize)
    sign = -1.0 if maximize else 1.0  # CVXPY has negated an objective that is to be maximised
    return Problem(
        sign * least.q,
        least.A,
        least.b,
        least.cones,
        None if least.P is None else sign * least.P,
        constant=sign * float(inverse_data[-1][keys.OFFSET]),
        maximize=maximize,
        integer=least.integer,
    )


def write_cbf(
    problem: Problem | cp.Problem, path: str | PathLike[str], *, gp: bool = False
) -> None:
    """Save a problem in the Conic Benchmark Format, gzipped if the name ends in .gz.

    A CVXPY problem is saved as `from_cvxpy(problem, gp=gp)`. CBF has no quadratic objective, so
    x'Px/2 becomes one more variable, the last, which a rotated cone bounds.
    """
    cbf.write_cbf(from_cvxpy(problem, gp=gp) if isinstance(problem, cp.Problem) else problem, path)
