"""Whether the solution is exact on work of a real size, and what the finish costs there."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from benchmarks.report import describe, table
from benchmarks.runner import run
from cvxpy_nonsym import from_cvxpy

SOLVERS = ["NONSYM", "NONSYM_UNPOLISHED", "CLARABEL"]
CATEGORIES = 2, 4, 7, 12, 50  # in each question of the survey
HOURS = 24


class Survey(NamedTuple):
    problem: cp.Problem
    weights: cp.Variable
    solution: np.ndarray


class Dispatch(NamedTuple):
    problem: cp.Problem
    charge: cp.Variable
    discharge: cp.Variable
    prices: Callable[[], np.ndarray]  # at the batteries, once it is solved

    def wasted_at_a_price(self) -> np.ndarray:
        """Return what is charged and discharged at once, where that is sure to be a loss."""
        return np.minimum(self.charge.value, self.discharge.value)[self.prices() > 0]


def indicators(labels: np.ndarray, count: int) -> sp.csr_array:
    """Return the matrix with a one in each column, in the row of its label."""
    ones, columns = np.ones(labels.size), np.arange(labels.size)
    return sp.csr_array((ones, (labels, columns)), (count, labels.size))


def raking(rng: Generator, people: int) -> Survey:
    """The weights nearest to the design's that meet known totals.

    Each question's totals add up to the same population, so the rows are dependent. The solution
    multiplies a design weight by one factor for each answer.
    """
    answers = sp.vstack([indicators(rng.integers(k, size=people), k) for k in CATEGORIES])
    design, weights = rng.uniform(50, 500, people), cp.Variable(people)
    solution = design * np.exp(rng.uniform(-0.3, 0.3, sum(CATEGORIES)) @ answers)
    distance = cp.sum(cp.kl_div(weights, design))
    problem = cp.Problem(cp.Minimize(distance), [answers @ weights == answers @ solution])
    return Survey(problem, weights, solution)


def lattice_lines(rng: Generator, side: int) -> sp.csr_array:
    """Return the incidence of a square grid that lacks half of its lines from north to south."""
    along = sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side)
    same = sp.eye_array(side)
    southward = sp.kron(along, same, format="csr")
    is_built = rng.random(southward.shape[0]) < 0.5
    is_built[::side] = True
    return sp.vstack([sp.kron(same, along), southward[is_built]], format="csr")


def dispatch(rng: Generator, buses: int, curvature: float = 0.01) -> Dispatch:
    """A day's least cost on a grid, with limits on lines and ramps, batteries and unserved load."""
    side = round(buses**0.5)
    lines, buses = lattice_lines(rng, side), side * side
    plants, batteries = buses // 5, buses // 15
    at_plants, at_batteries = (
        indicators(rng.integers(buses, size=count), buses) for count in (plants, batteries)
    )
    demand = np.outer(rng.uniform(20, 60, buses), 1 - 0.35 * np.cos(np.linspace(0, 6, HOURS)))
    capacity = rng.uniform(150, 550, (plants, 1))

    output, unserved = (cp.Variable((count, HOURS), nonneg=True) for count in (plants, buses))
    charge, discharge = (cp.Variable((batteries, HOURS), bounds=[0, 40]) for _ in range(2))
    stored = cp.Variable((batteries, HOURS + 1), bounds=[0, 160])
    phase = cp.Variable((buses, HOURS))
    flow = sp.diags_array(rng.uniform(500, 5000, lines.shape[0])) @ lines @ phase
    supply = at_plants @ output + at_batteries @ (discharge - charge) + unserved
    balance = demand + lines.T @ flow == supply
    constraints = [
        balance,
        phase[0] == 0,
        cp.abs(flow) <= 200,
        output <= capacity,
        cp.abs(output[:, 1:] - output[:, :-1]) <= 0.2 * capacity,
        stored[:, 1:] == stored[:, :-1] + 0.9 * charge - discharge / 0.95,
        stored[:, 0] == 80,
        stored[:, -1] >= 80,
    ]
    cost = cp.sum(rng.uniform(15, 70, plants) @ output) + 2000 * cp.sum(unserved)
    if curvature:
        cost += curvature * cp.sum_squares(output)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    return Dispatch(problem, charge, discharge, lambda: at_batteries.T @ balance.dual_value)


def linear_dispatch(rng: Generator, buses: int) -> Dispatch:
    return dispatch(rng, buses, curvature=0)


CASES = [
    (raking, 100_000),
    (raking, 1_000_000),
    (dispatch, 400),
    (linear_dispatch, 400),
    (dispatch, 1600),
]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.exactness", description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the sizes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--solvers", nargs="+", type=str.upper, default=SOLVERS)
    parser.add_argument("--limit", type=float, default=30, help="seconds for one solve")
    options, rows = parser.parse_args(arguments), []
    for model, size in CASES:
        size = round(size * options.scale)
        problem = from_cvxpy(model(np.random.default_rng(options.seed), size).problem)
        runs = [run(problem, solver, options.limit) for solver in options.solvers]
        is_exact = "yes" if runs[0].polished else "no"
        rows.append([model.__name__, f"{size:,}", is_exact, *map(describe, runs)])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    print(table(["model", "people or buses", "exact", *options.solvers], rows))


if __name__ == "__main__":
    main()
