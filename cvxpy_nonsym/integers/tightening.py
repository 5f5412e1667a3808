"""Simplifications that keep the integer points and their objectives, and shrink the relaxation.

Each takes and returns a minimisation, whose integer variables keep their order. None needs undoing:
the search asks only for their values, and finds the rest on the caller's own problem.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.integers.domain import Box, Domain
from cvxpy_nonsym.integers.fixing import remainder
from cvxpy_nonsym.linalg.rounding import NOISE
from cvxpy_nonsym.problem import Problem, RowKind

LEAST_PIVOT = 1e-3  # of the row's other entry
MOST_ROUNDS = 4  # of substitution; each shortens a chain of copies by about half
PROBING_WORK = 2e7  # probes times variables, which is about a tenth of a second
LEAST_EXCESS = 1e-6  # of a row's terms; a smaller one may be mostly rounding


def as_minimisation(problem: Problem) -> Problem:
    if not problem.maximize:
        return problem
    P = None if problem.P is None else -problem.P
    return replace(problem, q=-problem.q, P=P, constant=-problem.constant, maximize=False)


def without_copies(problem: Problem) -> Problem:
    """Substitute each continuous variable that an equality ties to at most one other."""
    for _ in range(MOST_ROUNDS):
        A = problem.A.tocsr()
        A.eliminate_zeros()
        short = (problem._row_kinds() == RowKind.EQUALITY) & np.isin(np.diff(A.indptr), (1, 2))
        n, integer = problem.q.size, set(problem.integer.tolist())
        source, factor, shift = np.arange(n), np.ones(n), np.zeros(n)
        gone, needed = set[int](), integer.copy()
        starts, columns, values = A.indptr.tolist(), A.indices.tolist(), A.data.tolist()
        for i in np.flatnonzero(short).tolist():
            first, last = starts[i], starts[i + 1] - 1
            for p, other in (last, first), (first, last):
                j, k, a, c = columns[p], columns[other], values[p], values[other] * (p != other)
                if not (j in needed or j in gone or k in gone) and abs(a) >= LEAST_PIVOT * abs(c):
                    source[j], factor[j], shift[j] = k, -c / a, problem.b[i] / a
                    gone.add(j)
                    needed.add(k)
                    break
        if not gone:
            break
        kept = np.setdiff1d(np.arange(n), list(gone))
        T = sp.csc_array((factor, (np.arange(n), source)), (n, n))[:, kept]
        problem = substituted(problem, T, shift, np.searchsorted(kept, problem.integer))
    return problem


def substituted(problem: Problem, T: sp.sparray, shift: Vector, integer: Indices) -> Problem:
    """Return the problem in u, where x = Tu + shift."""
    q, P, constant = problem.q, problem.P, problem.constant + problem.q @ shift
    if P is not None:
        slope = P @ shift
        q, P, constant = q + slope, T.T @ P @ T, constant + shift @ slope / 2
    A = problem.A @ T
    A = A.multiply(abs(A) > NOISE * (abs(problem.A) @ abs(T)))
    b = remainder(problem.b, problem.A, shift)
    return Problem(T.T @ q, A, b, problem.cones, P, constant=constant, integer=integer)


class Switches(NamedTuple):
    """Where x[binary[j]] is off[j], x[j] must be value[j]. With no such binary, binary[j] is -1."""

    binary: Indices
    off: Vector
    value: Vector


def probe(domain: Domain, box: Box) -> tuple[Box | None, Switches]:
    """Try each binary at 0 and at 1. Return the box that holds either way, and what each fixes.

    Of several that fix a variable, the one that fixes the fewest others is its switch: the rest
    mostly act through that one.
    """
    n = box.lower.size
    switches, reach = Switches(np.full(n, -1), np.zeros(n), np.zeros(n)), np.full(n, n + 1)
    binaries = np.flatnonzero(domain.is_integer & (box.lower == 0) & (box.upper == 1))
    for j in binaries[: int(PROBING_WORK / (2 * n)), None]:
        if box.lower[j] == box.upper[j]:
            continue
        cases = [domain.fixed(box, j, np.array([value])) for value in (0.0, 1.0)]
        if not (cases[0] and cases[1]):
            if not (left := cases[0] or cases[1]):
                return None, switches
            box = left
            continue
        (low0, high0), (low1, high1) = cases[0], cases[1]
        box = Box(np.minimum(low0, low1), np.maximum(high0, high1))
        for off, lower, upper in (0, low0, high0), (1, low1, high1):
            fixed = np.flatnonzero((lower == upper) & (box.lower < box.upper))
            own = fixed[(reach[fixed] > fixed.size) & ~domain.is_integer[fixed]]
            switches.binary[own], switches.off[own], switches.value[own] = j, off, lower[own]
            reach[own] = fixed.size
    switches.binary[binaries] = binaries
    return box, switches


def with_least_coefficients(problem: Problem, box: Box) -> Problem:
    """Shrink each integer's coefficient to the most by which its inequality could be broken.

    One step from its worst value then still frees the row, as the big M of x <= My does when it is
    the largest x (Achterberg, 2007, section 10.1). The integers' bounds must be imposed apart.
    """
    A, m = problem.A.tocoo(), problem.b.size
    A.eliminate_zeros()
    worst = np.where(A.data > 0, box.upper[A.col], box.lower[A.col])
    excess = np.bincount(A.row, A.data * worst, m) - problem.b
    terms = np.bincount(A.row, abs(A.data * worst), m) + abs(problem.b)
    excess = np.where(excess > 0, np.maximum(excess, LEAST_EXCESS * terms), np.inf)
    excess[problem._row_kinds() != RowKind.INEQUALITY] = np.inf
    large = np.isin(A.col, problem.integer) & (abs(A.data) > excess[A.row])
    if not large.any():
        return problem
    rows, least = A.row[large], np.sign(A.data[large]) * excess[A.row[large]]
    b = problem.b - np.bincount(rows, (A.data[large] - least) * worst[large], m)
    A.data[large] = least
    return replace(problem, A=A, b=b)
