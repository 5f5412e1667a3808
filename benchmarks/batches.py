"""Many small problems at once, beside a loop of Clarabel, Moreau's batches and cvxpylayers.

Times are the least of three by the clock, with each problem already compiled. An error is the
largest in x, or in its gradient, against a closed form. Moreau is given the conic data ready made.
Rows appear for what is installed: `pip install moreau cvxpylayers torch`.
"""

from __future__ import annotations

import argparse
import importlib.util
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import softmax

import cvxpy_nonsym
from benchmarks.report import table

SIZE = 20


class Case(NamedTuple):
    """`solution` maps each row of scores to x; `gradient` also takes the gradient of x."""

    problem: cp.Problem
    scores: cp.Parameter
    x: cp.Variable
    solution: Callable[[Any], Any]
    gradient: Callable[[Any, Any], Any]


def soft_maximum() -> Case:
    x, scores = cp.Variable(SIZE), cp.Parameter(SIZE)
    problem = cp.Problem(cp.Maximize(scores @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    return Case(
        problem, scores, x, lambda v: softmax(v, 1), lambda y, g: y * (g - np.vecdot(y, g)[:, None])
    )


def sparse_maximum() -> Case:
    """The projection on the simplex."""
    x, scores = cp.Variable(SIZE), cp.Parameter(SIZE)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - scores)), [cp.sum(x) == 1, x >= 0])

    def solution(v: Any) -> Any:
        levels = (np.sort(v)[:, ::-1].cumsum(axis=1) - 1) / np.arange(1, SIZE + 1)
        return np.maximum(v - levels.max(axis=1, keepdims=True), 0)

    return Case(
        problem, scores, x, solution, lambda y, g: (y > 0) * (g - g.mean(1, where=y > 0)[:, None])
    )


def timed(run: Callable[[], Any], expected: Any) -> list[str]:
    found, seconds = run(), []
    for _ in range(3):
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    return [f"{1000 * min(seconds):.0f}", f"{abs(found - expected).max():.0e}"]


def solves(case: Case, values: Any) -> Iterator[tuple[str, Callable[[], Any]]]:
    def one_by_one(solver: str) -> Any:
        found = []
        for case.scores.value in values:
            case.problem.solve(solver=solver)
            found.append(case.x.value)
        return np.array(found)

    given = {case.scores: values}
    yield "`solve_batch`", lambda: cvxpy_nonsym.solve_batch(case.problem, given)[case.x]
    yield "a loop of NONSYM", lambda: one_by_one("NONSYM")
    yield "a loop of Clarabel", lambda: one_by_one("CLARABEL")
    if importlib.util.find_spec("moreau"):
        yield "Moreau's batch", by_moreau(case, values)


def by_moreau(case: Case, values: Any) -> Callable[[], Any]:
    import moreau

    data = []
    for case.scores.value in values:
        data.append(case.problem.get_problem_data("CLARABEL")[0])
    (m, n), dims, count = data[0]["A"].shape, data[0]["dims"], len(values)
    A, P = sp.csr_array(data[0]["A"]), sp.csr_array(data[0].get("P", (n, n)))
    q, b = (np.array([own[key] for own in data]) for key in "cb")
    cones = moreau.Cones(
        num_zero_cones=dims.zero, num_nonneg_cones=dims.nonneg, num_exp_cones=dims.exp
    )
    settings = moreau.Settings(batch_size=count, device="cpu")
    solver = moreau.CompiledSolver(n, m, P.indptr, P.indices, A.indptr, A.indices, cones, settings)
    first = data[0]["param_prob"].var_id_to_col[case.x.id]

    def run() -> Any:
        solver.setup(np.tile(P.data, (count, 1)), np.tile(A.data, (count, 1)))
        return solver.solve(q, b).x[:, first : first + SIZE]

    return run


def passes(case: Case, values: Any, weights: Any) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Forward and backward through a layer."""
    import torch
    from cvxpylayers.torch import CvxpyLayer

    for name, solver in ("`LayerSolver`", cvxpy_nonsym.LayerSolver()), ("the default layer", None):
        layer = CvxpyLayer(case.problem, [case.scores], [case.x], solver=solver)

        def run(layer: Any = layer) -> Any:
            given = torch.tensor(values, requires_grad=True)
            layer(given)[0].backward(torch.tensor(weights))
            return given.grad.numpy()

        yield name, run


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.batches", description=__doc__)
    parser.add_argument("--members", type=int, default=1000, help="of a batch")
    parser.add_argument("--samples", type=int, default=256, help="of a pass through a layer")
    options, rng = parser.parse_args(arguments), np.random.default_rng(0)
    values = rng.normal(size=(options.members, SIZE))
    samples, weights = rng.normal(size=(2, options.samples, SIZE))
    rows: dict[str, list[str]] = {}
    for case in soft_maximum(), sparse_maximum():
        for name, run in solves(case, values):
            rows.setdefault(name, []).extend(timed(run, case.solution(values)))
        if importlib.util.find_spec("cvxpylayers"):
            expected = case.gradient(case.solution(samples), weights)
            for name, run in passes(case, samples, weights):
                rows.setdefault(name, []).extend(timed(run, expected))
    header = ["by", "softmax, ms", "error", "sparsemax, ms", "error"]
    print(table(header, [[name, *cells] for name, cells in rows.items()]))


if __name__ == "__main__":
    main()
