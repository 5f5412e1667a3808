"""What each binary implies, and the smallest big Ms that the bounds allow."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.integers.domain import Box, Domain
from cvxpy_nonsym.problem import Problem

CONSTANT, MIXED = (
    -1,
    -2,
)  # in place of a switch: a row with no variables, and one with no one switch
PROBING_WORK = 2e7  # probes times variables, which is about a tenth of a second
LEAST_EXCESS = 1e-6  # of a row's terms; a smaller one may be mostly rounding


class Switches(NamedTuple):
    """Where x[binary[j]] is off[j], x[j] must be value[j]. With no such binary, binary[j] is -1."""

    binary: Indices
    off: Vector
    value: Vector

    def of_rows(self, A: sp.sparray) -> Indices:
        """Return the switch that fixes each row, as 2 binary + off. Further columns have none."""
        own = np.where(self.binary < 0, MIXED, 2 * self.binary + self.off.astype(int))
        own = np.pad(own, (0, A.shape[1] - own.size), constant_values=MIXED)
        rows, columns = A.nonzero()
        switch = np.full(A.shape[0], CONSTANT)
        switch[rows] = own[columns]
        switch[rows[own[columns] != switch[rows]]] = MIXED
        return switch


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
    excess[problem._row_kinds != RowKind.INEQUALITY] = np.inf
    large = np.isin(A.col, problem.integer) & (abs(A.data) > excess[A.row])
    if not large.any():
        return problem
    rows, least = A.row[large], np.sign(A.data[large]) * excess[A.row[large]]
    b = problem.b - np.bincount(rows, (A.data[large] - least) * worst[large], m)
    A.data[large] = least
    return replace(problem, A=A, b=b)
