"""Models with integer variables, by NONSYM and by SCIP, which needs `pyscipopt`.

A cell has the solver's own seconds and its nodes, or why it proved nothing. NONSYM runs with and
without its linear master.
"""

from __future__ import annotations

import argparse
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import cvxpy as cp
import numpy as np
from numpy.random import Generator

import cvxpy_nonsym
from benchmarks.report import table

GAP = 1e-4


def few_assets(rng: Generator) -> cp.Problem:
    """At most eight of sixty assets, under a limit on the risk."""
    B, own = 0.1 * rng.normal(0.3, 1, (60, 5)), rng.uniform(0.1, 0.3, 60)
    w, held = cp.Variable(60, nonneg=True), cp.Variable(60, boolean=True)
    risk = cp.norm(cp.hstack([B.T @ w, cp.multiply(own, w)]))
    rows = [cp.sum(w) == 1, w <= held, cp.sum(held) <= 8, risk <= 0.08]
    return cp.Problem(cp.Maximize(rng.normal(0.06, 0.04, 60) @ w), rows)


def best_subset(rng: Generator) -> cp.Problem:
    X = rng.normal(size=(200, 50)) + 0.6 * rng.normal(size=(200, 1))
    y = X[:, :12] @ rng.normal(size=12) + 2 * rng.normal(size=200)
    w, used = cp.Variable(50), cp.Variable(50, boolean=True)
    rows = [cp.abs(w) <= 3 * used, cp.sum(used) <= 8]
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y)), rows)


def facilities(rng: Generator) -> cp.Problem:
    """Forty customers share their demand among fifteen sites, at a quadratic cost."""
    distance = np.linalg.norm(rng.random((15, 1, 2)) - rng.random((1, 40, 2)), axis=2)
    share, opened = cp.Variable((15, 40), nonneg=True), cp.Variable(15, boolean=True)
    cost = rng.uniform(1, 3, 15) @ opened + cp.sum(cp.multiply(distance, cp.square(share)))
    return cp.Problem(cp.Minimize(cost), [cp.sum(share, axis=0) == 1, share <= opened[:, None]])


def lattice_point(rng: Generator) -> cp.Problem:
    H, x = rng.normal(size=(26, 20)), cp.Variable(20, integer=True, bounds=[0, 7])
    return cp.Problem(cp.Minimize(cp.norm(H @ x - H @ rng.uniform(0, 7, 20))))


def knapsacks(rng: Generator) -> cp.Problem:
    size, taken = rng.integers(5, 60, (4, 40)), cp.Variable(40, boolean=True)
    value = size.mean(axis=0) + rng.uniform(0, 20, 40)
    return cp.Problem(cp.Maximize(value @ taken), [size @ taken <= size.sum(axis=1) // 3])


def logistic_subset(rng: Generator) -> cp.Problem:
    X = rng.normal(size=(300, 20))
    y = np.sign(X[:, :6] @ rng.normal(size=6) + rng.logistic(size=300))
    w, used = cp.Variable(20), cp.Variable(20, boolean=True)
    loss = cp.sum(cp.logistic(-cp.multiply(y, X @ w)))
    return cp.Problem(cp.Minimize(loss + 3 * cp.sum(used)), [cp.abs(w) <= 4 * used])


def exact_design(rng: Generator) -> cp.Problem:
    V, runs = rng.normal(size=(15, 4)), cp.Variable(15, integer=True, bounds=[0, 7])
    return cp.Problem(cp.Maximize(cp.log_det(V.T @ cp.diag(runs) @ V)), [cp.sum(runs) == 7])


def lot_sizing(rng: Generator) -> cp.Problem:
    """Four products share a plant for a year, and each batch has a cost to set up."""
    need = rng.integers(10, 80, (4, 12))
    made, runs = cp.Variable((4, 12), nonneg=True), cp.Variable((4, 12), boolean=True)
    stock = cp.cumsum(made - need, axis=1)
    rows = [stock >= 0, made <= 450 * runs, cp.sum(made, axis=0) <= 450]
    return cp.Problem(cp.Minimize(150 * cp.sum(runs) + cp.sum(stock)), rows)


def unit_commitment(rng: Generator) -> cp.Problem:
    """Ten plants over a day, with quadratic fuel, a reserve, ramps and a cost to start."""
    most, hours = rng.uniform(40, 250, (10, 1)), np.arange(24)
    need = most.sum() * (0.55 - 0.25 * np.cos(hours * np.pi / 12))
    power, on = cp.Variable((10, 24)), cp.Variable((10, 24), boolean=True)
    rows = [power <= cp.multiply(most, on), power >= cp.multiply(0.35 * most, on)]
    rows += [cp.sum(power, axis=0) == need, most.T @ on >= 1.1 * need]
    rows += [cp.abs(cp.diff(power, axis=1)) <= 0.5 * most]
    fuel = rng.uniform(15, 30, 10) @ power + rng.uniform(0.002, 0.02, 10) @ cp.square(power)
    starts = rng.uniform(300, 2000, 10) @ cp.pos(cp.diff(on, axis=1))
    cost = cp.sum(fuel + rng.uniform(200, 700, 10) @ on) + cp.sum(starts)
    return cp.Problem(cp.Minimize(cost), rows)


def roster(rng: Generator) -> cp.Problem:
    """Twelve people cover three weeks as evenly as can be, and none works six days in a row."""
    works = cp.Variable((12, 21), boolean=True)
    rows = [cp.sum(works[:, day : day + 6], axis=1) <= 5 for day in range(16)]
    rows += [cp.sum(works, axis=0) >= rng.integers(5, 10, 21)]
    return cp.Problem(cp.Minimize(cp.sum_squares(cp.sum(works, axis=1))), rows)


def congested_network(rng: Generator) -> cp.Problem:
    """One source supplies a ring of towns. A road costs a fee, and the square of its flow."""
    starts = np.arange(64) % 16
    ends = (starts + np.r_[np.ones(16, int), rng.integers(2, 16, 48)]) % 16
    incidence, need = np.eye(16)[:, ends] - np.eye(16)[:, starts], rng.uniform(2, 10, 15)
    flow, built = cp.Variable(64, nonneg=True), cp.Variable(64, boolean=True)
    cost = rng.uniform(30, 90, 64) @ built + cp.sum(2 * flow + 0.05 * cp.square(flow))
    rows = [incidence[1:] @ flow == need, flow <= need.sum() * built]
    return cp.Problem(cp.Minimize(cost), rows)


MODELS = (
    lot_sizing,
    unit_commitment,
    roster,
    congested_network,
    few_assets,
    best_subset,
    facilities,
    lattice_point,
    knapsacks,
    logistic_subset,
    exact_design,
)


def by_nonsym(problem: cvxpy_nonsym.Problem, limit: float, **settings: bool) -> tuple[str, float]:
    result = cvxpy_nonsym.solve(problem, time_limit=limit, mip_rel_gap=GAP, **settings)
    if result.status != "optimal":
        return f"{result.status}, gap {result.gap:.1%}", math.nan
    return f"{result.solve_time:.2f} s, {result.nodes:,} nodes", result.objective


def by_scip(problem: cp.Problem, limit: float) -> tuple[str, float]:
    if "SCIP" not in cp.installed_solvers():
        return "not installed", math.nan
    try:
        data, chain, inverse = problem.get_problem_data("SCIP")
    except cp.SolverError:
        return "lacks the cone", math.nan
    options = {"scip_params": {"limits/time": limit, "limits/gap": GAP}}
    solution = chain.solve_via_data(problem, data, solver_opts=options)
    model = solution["model"]
    if model.getStatus() not in ("optimal", "gaplimit"):
        return f"{model.getStatus()}, gap {min(model.getGap(), 1):.1%}", math.nan
    with warnings.catch_warnings(action="ignore"):  # CVXPY takes a gap for an inaccuracy
        problem.unpack_results(solution, chain, inverse)
    return f"{model.getSolvingTime():.2f} s, {model.getNNodes():,} nodes", problem.value


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.integers", description=__doc__)
    parser.add_argument("models", nargs="*", help="by default, all")
    parser.add_argument("--data", type=Path, metavar="DIR", help="CBF files, for NONSYM alone")
    parser.add_argument("--limit", type=float, default=10, help="seconds for one solve")
    parser.add_argument("--seed", type=int, default=0)
    options, known = parser.parse_args(arguments), {model.__name__: model for model in MODELS}
    if unknown := set(options.models) - known.keys():
        parser.error(f"unknown model {unknown.pop()!r}; choose from {', '.join(known)}")
    if options.data:
        files = sorted(options.data.glob("*.cbf*"))
        rows = [[f.name, *by_nonsym(cvxpy_nonsym.read_cbf(f), options.limit)] for f in files]
        return print(table(["file", "NONSYM", "objective"], rows))
    rows = []
    for name in options.models or known:
        problem = known[name](np.random.default_rng(options.seed))
        conic = cvxpy_nonsym.from_cvxpy(problem)
        ours, value = by_nonsym(conic, options.limit)
        by_tree, _ = by_nonsym(conic, options.limit, linear_master=False)
        theirs, other = by_scip(problem, options.limit)
        apart = "" if math.isnan(value + other) else f"{abs(other / value - 1):.0e}"
        rows.append([name, ours, by_tree, theirs, apart])
    return print(table(["model", "NONSYM", "its tree alone", "SCIP", "objectives differ by"], rows))


if __name__ == "__main__":
    main()
