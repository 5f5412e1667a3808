"""Time and memory of a banded matrix inequality, given natively, as its side grows."""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvals_banded

import cvxpy_nonsym as nonsym
from benchmarks.report import table


def place(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Of entry i <= j in a `SemidefiniteCone`."""
    return j * (j + 1) // 2 + i


def banded_inequality(bands: np.ndarray) -> nonsym.Problem:
    """Minimise sum(y) with diag(y) + C semidefinite, where C[i, i + k] = bands[k - 1, i]."""
    side = bands.shape[1]
    cone, diagonal = nonsym.SemidefiniteCone(side), np.arange(side)
    b = np.zeros(cone.rows)
    for k, band in enumerate(bands, 1):
        b[place(diagonal[:-k], diagonal[k:])] = np.sqrt(2) * band[:-k]
    A = sp.csc_array((-np.ones(side), (place(diagonal, diagonal), diagonal)), (cone.rows, side))
    return nonsym.Problem(np.ones(side), A, b, [cone])


def error_of(result: nonsym.Result, bands: np.ndarray) -> float:
    """The worst of the gap, Z's diagonal, and diag(y) + C's least eigenvalue."""
    y, diagonal = result.x, np.arange(result.x.size)
    least = eigvals_banded(np.vstack([y, bands]), lower=True, select="i", select_range=(0, 0))[0]
    bound = -2 * sum(
        band[:-k] @ result.z[place(diagonal[:-k], diagonal[k:])] / np.sqrt(2)
        for k, band in enumerate(bands, 1)
    )
    return max(-least, abs(result.z[place(diagonal, diagonal)] - 1).max(), abs(bound / y.sum() - 1))


def measure(side: int, width: int) -> list[object]:
    """The time includes making the `Problem`. A second solve is traced for its peak memory."""
    bands = np.random.default_rng(0).normal(size=(width, side))
    start = time.process_time()
    result = nonsym.solve(banded_inequality(bands))
    seconds = time.process_time() - start
    row = [result.status.value, f"{error_of(result, bands):.0e}", result.iterations]
    del result
    tracemalloc.start()
    nonsym.solve(banded_inequality(bands))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [str(side), *row, f"{seconds:.2f}", f"{peak / 2**20:.0f}"]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.banded", description=__doc__)
    parser.add_argument("--sides", nargs="+", type=int, default=[625, 1250, 2500, 5000])
    parser.add_argument("--width", type=int, default=5, help="bands above the diagonal")
    options = parser.parse_args(arguments)
    header = ["side", "status", "error", "iterations", "CPU seconds", "peak MB"]
    print(table(header, [measure(side, options.width) for side in options.sides]))


if __name__ == "__main__":
    main()
