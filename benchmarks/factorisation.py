"""NONSYM's sparse LDL' beside libraries, on the last Newton matrix of a solve.

Times are the CPU's, on one thread. The error is Oettli and Prager's componentwise backward error
of one solve, then after one step of refinement.
"""

from __future__ import annotations

import argparse
import importlib.util
import itertools
import multiprocessing
import sys
import time
import timeit
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from benchmarks.families import generate
from benchmarks.report import table
from cvxpy_nonsym import Problem, Settings, solve
from cvxpy_nonsym.algorithms.registry import algorithm_named
from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.driver.run import first_run
from cvxpy_nonsym.linalg.ldl._ldl import Ldl
from cvxpy_nonsym.linalg.ldl.analysis import analyse

FAMILIES = ["logistic_dense", "logistic_sparse", "max_entropy", "entropic_transport"]
FAMILIES += ["network_utility", "geometric_program"]
REGULARISATION = 1e-8
REPEATS = 3


def newton_matrix(problem: Problem) -> sp.csc_array:
    """[P, (VA)'; VA, -I], regularised, as the last iteration factors it."""
    settings = Settings()
    embedding = first_run(problem, settings)[0].embedding
    model = embedding.model
    path = algorithm_named(settings.algorithm).iterate(
        embedding, embedding.central_point(), settings
    )
    point = next(itertools.islice(path, solve(problem).iterations - 1, None)).point
    A, row = model.A.to_scipy(), model.cones.equalities
    lengths, scaled = np.diff(A.indptr), [A[:row]]
    diagonal = np.r_[np.full(row, -REGULARISATION), -np.ones(A.shape[0] - row)]
    for weight in model.cones.scaling(point.s, point.z).weights:
        # A triangular V, with a cone's longest row first, lets that row fill only one row of VA.
        count, size, _ = weight.factors.shape
        rows = row + np.arange(count * size).reshape(count, size)
        order = np.argsort(-lengths[rows], axis=1, kind="stable")
        V = np.linalg.qr(np.take_along_axis(weight.factors, order[:, None], axis=2), mode="r")
        blocks = sp.bsr_array((V, np.arange(count), np.arange(count + 1)), shape=2 * (rows.size,))
        scaled.append(blocks.tocsr() @ A[np.take_along_axis(rows, order, axis=1).ravel()])
        row += rows.size
    P, VA = model.P.to_scipy() + REGULARISATION * sp.eye_array(A.shape[1]), sp.vstack(scaled)
    K = sp.block_array([[P, VA.T], [VA, sp.diags_array(diagonal)]], format="csc")
    K.eliminate_zeros()
    K.sort_indices()
    K.indices, K.indptr = K.indices.astype(np.intc), K.indptr.astype(np.intc)
    return K


# Each class analyses and factors K when made. `factor` repeats the numerical part alone, and
# `entries` counts one triangle of the factor as it is stored.


class Nonsym:
    module = "cvxpy_nonsym"

    def __init__(self, K: sp.csc_array) -> None:
        lower, diagonal = sp.tril(K, format="coo"), K.diagonal()
        structure = analyse(K.shape[0], lower.row, lower.col, abs(diagonal) <= REGULARISATION)
        self._at, self._data = structure.positions(lower.row, lower.col), lower.data
        self._ldl = Ldl(structure, np.sign(diagonal), 1e-13, 2e-7)
        self.factor()

    def factor(self) -> None:
        self._ldl.values[:] = 0
        self._ldl.values[self._at] = self._data
        self._ldl.factor()

    def solve(self, b: Vector) -> Vector:
        return self._ldl.solve(b)

    def entries(self) -> int:
        return self._ldl.structure.entries


class Qdldl:
    module = "qdldl"

    def __init__(self, K: sp.csc_array) -> None:
        import qdldl

        self._upper = sp.csc_matrix(sp.triu(K))
        self._solver = qdldl.Solver(self._upper, upper=True)

    def factor(self) -> None:
        self._solver.update(self._upper, upper=True)

    def solve(self, b: Vector) -> Vector:
        return self._solver.solve(b)

    def entries(self) -> int:
        return self._solver.factors()[0].nnz + self._upper.shape[0]


class Rslab:
    module = "rslab"

    def __init__(self, K: sp.csc_array) -> None:
        import rslab

        self._lower = sp.tril(K, format="csc")
        self._symbolic = rslab.analyze(self._lower, path="ldlt", threads=1, force_accept=True)
        self.factor()

    def factor(self) -> None:
        self._factor = self._symbolic.factor(self._lower.data)

    def solve(self, b: Vector) -> Vector:
        return self._factor.solve(b)

    def entries(self) -> int:
        return self._factor.factor_nnz


class Feral:
    module = "feral"

    def __init__(self, K: sp.csc_array) -> None:
        import feral

        self._matrix = feral.from_scipy(sp.tril(K, format="csc"))
        self._solver = feral.Solver(parallel=False, fma=True)
        self.factor()

    def factor(self) -> None:
        self._solver.factor(self._matrix)

    def solve(self, b: Vector) -> Vector:
        return self._solver.solve(b)

    def entries(self) -> int:
        return self._solver.factor_nnz


class SuperLU:
    """In its symmetric mode. SciPy keeps no analysis, so a repeat is given the ordered matrix."""

    module = "scipy"

    def __init__(self, K: sp.csc_array) -> None:
        self._lu = self._decompose(K, "MMD_AT_PLUS_A")
        order = np.argsort(self._lu.perm_c)
        self._ordered = K[order][:, order]

    def factor(self) -> None:
        self._decompose(self._ordered, "NATURAL")

    def solve(self, b: Vector) -> Vector:
        return self._lu.solve(b)

    def entries(self) -> int:
        return self._lu.L.nnz

    @staticmethod
    def _decompose(K: sp.csc_array, ordering: str) -> sp.linalg.SuperLU:
        return splu(K, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})


LIBRARIES = {"NONSYM": Nonsym, "qdldl": Qdldl, "rslab": Rslab, "feral": Feral, "SuperLU": SuperLU}
HEADER = ["library", "analyse, ms", "factor, ms", "solve, ms", "entries", "error", "refined"]


def backward_error(K: sp.csc_array, x: Vector, b: Vector) -> float:
    return float(np.max(abs(b - K @ x) / (abs(K) @ abs(x) + abs(b))))


def measure(library: type, K: sp.csc_array) -> list[str]:
    importlib.import_module(library.module)
    b = K @ np.random.default_rng(0).normal(size=K.shape[0])
    with threadpool_limits(1):
        start = time.process_time()
        factored = library(K)
        first = time.process_time() - start
        again, solving = _best_time(factored.factor), _best_time(lambda: factored.solve(b))
        x = factored.solve(b)
        refined = x + factored.solve(b - K @ x)
    times = (f"{1e3 * seconds:.1f}" for seconds in (max(first - again, 0), again, solving))
    errors = (f"{backward_error(K, solution, b):.0e}" for solution in (x, refined))
    return [*times, f"{factored.entries():,}", *errors]


def _best_time(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=REPEATS))


def _measure_in_child(library: type, K: sp.csc_array, limit: float) -> list[str]:
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(measure, (library, K)).get(limit)
        except Exception as error:
            return [type(error).__name__, *[""] * (len(HEADER) - 2)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.factorisation", description=__doc__)
    parser.add_argument("families", nargs="*", default=FAMILIES)
    parser.add_argument("--libraries", nargs="+", choices=LIBRARIES, default=list(LIBRARIES))
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--limit", type=float, default=60, help="seconds for one row")
    options = parser.parse_args(arguments)
    for module in (LIBRARIES[name].module for name in options.libraries):
        if not importlib.util.find_spec(module):
            parser.error(f"{module} is not installed; pip install '.[factorisation]' brings it")
    for family in options.families:
        K, rows = newton_matrix(generate(family, scale=options.scale)), []
        for name in options.libraries:
            print(family, name, file=sys.stderr)
            rows.append([name, *_measure_in_child(LIBRARIES[name], K, options.limit)])
        print(f"\n{family}: order {K.shape[0]:,}, {sp.tril(K).nnz:,} entries in a triangle\n")
        print(table(HEADER, rows), flush=True)


if __name__ == "__main__":
    main()
