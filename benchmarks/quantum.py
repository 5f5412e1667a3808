"""The figures of docs/quantum.md: `python -m benchmarks.quantum [case ...]`.

Each case goes to NONSYM through CVXPY and, if it is installed, to QICS in its own cones. Times are
the least CPU seconds of three solves, which leaves out CVXPY's compilation and QICS's by Numba.
"""

from __future__ import annotations

import importlib.util
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp, rel_entr
from threadpoolctl import threadpool_limits

import cvxpy_nonsym
from cvxpy_nonsym.plugin.export import conic_form

REPEATS = 3


class Case(NamedTuple):
    """Minimise S(X, Y) + <cost, X> subject to <M, X> = m for each (M, m) of `on_x`; likewise Y.

    X may be `fixed`. Without `on_y`, Y is the identity and S is minus the von Neumann entropy.
    """

    cost: Any
    on_x: list[tuple[Any, float]]
    on_y: list[tuple[Any, float]]
    value: float | None
    fixed: Any = None


def gaussian(side: int, hermitian: bool) -> Any:
    real, imaginary = np.random.default_rng(side).standard_normal((2, side, side))
    return real + 1j * imaginary if hermitian else real


def gibbs(side: int, hermitian: bool) -> Case:
    """The free energy of a random Hamiltonian."""
    G = gaussian(side, hermitian)
    H = (G + G.conj().T) / 2
    return Case(H, [(np.eye(side), 1.0)], [], -logsumexp(-np.linalg.eigvalsh(H)))


def measured(side: int, hermitian: bool) -> Case:
    """The nearest states with two given outcomes of one measurement are as far as the outcomes."""
    U = np.linalg.qr(gaussian(side, hermitian))[0]
    projectors = [np.outer(u, u.conj()) for u in U.T]
    p, q = np.random.default_rng(0).dirichlet(np.ones(side), 2)
    on_x, on_y = (list(zip(projectors, outcomes, strict=True)) for outcomes in (p, q))
    return Case(0 * U, on_x, on_y, rel_entr(p, q).sum())


def correlation(side: int, hermitian: bool) -> Case:
    """The correlation matrix that is nearest to a covariance matrix."""
    G = gaussian(side, hermitian)
    diagonal = [(np.diag(unit), 1.0) for unit in np.eye(side)]
    return Case(0 * G, [], diagonal, None, G @ G.conj().T / side)


CASES: dict[str, Callable[[], Case]] = {
    f"{build.__name__}-{field}-{side}": partial(build, side, field == "hermitian")
    for build, side in ((gibbs, 60), (measured, 25), (correlation, 25))
    for field in ("real", "hermitian")
}


def in_cvxpy(case: Case) -> cp.Problem:
    hermitian = np.iscomplexobj(case.cost)
    kind = {"hermitian" if hermitian else "symmetric": True}
    X, Y = (cp.Variable(case.cost.shape, **kind) for _ in "XY")

    def inner(matrices: list[Any], Z: cp.Variable) -> cp.Expression:
        products = np.array([M.ravel() for M in matrices]) @ cp.vec(Z, order="F")
        return cp.real(products) if hermitian else products

    constraints = [
        inner([M for M, _ in given], Z) == np.array([m for _, m in given])
        for Z, given in ((X, case.on_x), (Y, case.on_y))
        if given
    ]
    if case.fixed is not None:
        return cp.Problem(cp.Minimize(cp.quantum_rel_entr(case.fixed, Y)), constraints)
    entropy = cp.quantum_rel_entr(X, Y) if case.on_y else -cp.von_neumann_entr(X)
    return cp.Problem(cp.Minimize(entropy + cp.sum(inner([case.cost], X))), constraints)


def by_qics(case: Case) -> tuple[float, int, str]:
    """In the primal form, which is its faster one on these."""
    import qics
    from qics.vectorize import eye, mat_to_vec

    side, hermitian = len(case.cost), bool(np.iscomplexobj(case.cost))

    def rows(given: list[tuple[Any, float]]) -> tuple[Any, Any]:
        flat = [mat_to_vec(M.astype(case.cost.dtype)).T for M, _ in given]
        return np.vstack(flat), np.array([[m] for _, m in given])

    cost = mat_to_vec(case.cost)
    if case.fixed is None:
        A, b = rows(case.on_x)
    else:
        A, b = eye(side, iscomplex=hermitian), mat_to_vec(case.fixed, compact=True)
    if case.on_y:
        on_y, b_y = rows(case.on_y)
        cone, c = qics.cones.QuantRelEntr(side, hermitian), np.r_[[[1.0]], cost, 0 * cost]
        A, b = sp.block_diag([A, on_y]), np.r_[b, b_y]
    else:
        cone, c = qics.cones.QuantEntr(side, hermitian), np.r_[[[1.0], [0.0]], cost]
        A, b = sp.block_diag([[[1.0]], A]), np.r_[[[1.0]], b]
    A = np.c_[np.zeros(len(b)), A.toarray()]
    info = qics.Solver(qics.Model(c=c, A=A, b=b, cones=[cone]), verbose=0).solve()
    return info["p_obj"], info["num_iter"], info["sol_status"]


def by_nonsym(problem: cvxpy_nonsym.Problem) -> tuple[float, int, str]:
    result = cvxpy_nonsym.solve(problem)
    return result.objective, result.iterations, result.status


def cpu_seconds(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = run()
    return time.process_time() - start, result


def compare(name: str, case: Case) -> None:
    problem = in_cvxpy(case)
    seconds, value = cpu_seconds(partial(problem.solve, solver="NONSYM"))
    reference = problem.solution.opt_val if case.value is None else case.value
    print(f"{name}: problem.solve() {seconds:.2f} s, problem.value off by {value - reference:.0e}")
    solvers = {"NONSYM": partial(by_nonsym, conic_form(problem))}
    if importlib.util.find_spec("qics"):
        solvers["QICS"] = partial(by_qics, case)
    for solver, run in solvers.items():
        seconds, (value, iterations, status) = min(cpu_seconds(run) for _ in range(REPEATS))
        print(
            f"  {solver:6} {seconds:6.2f} s {iterations:3} iterations  {status}"
            f"  off by {value - reference:.0e}",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):  # a waiting BLAS thread spins, which would count as CPU time
        for argument in sys.argv[1:] or CASES:
            compare(argument, CASES[argument]())
