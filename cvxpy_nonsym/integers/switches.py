"""Which binaries switch each variable off, and what else trying their values shows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.integers._probing import Prober
from cvxpy_nonsym.integers.domain import Box, Domain
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.problem import Problem

MOST_JOINED = 3  # a sum of more terms that have switches of their own is seldom off


class Switches(NamedTuple):
    """A variable equals its `value` when all the binaries in its row are off, if there are any.

    Column 2j + v of `binaries` stands for x[j], which is off at the value v.
    """

    binaries: sp.csr_array
    value: Vector

    @property
    def is_switched(self) -> Mask:
        return sizes(self.binaries) > 0

    def of_rows(self, A: sp.sparray) -> sp.csr_array:
        """Return the binaries that switch each entry of Ax. Any further columns have none."""
        n, pattern = self.value.size, sp.csr_array(A != 0, dtype=float)
        is_open = np.pad(~self.is_switched, (0, A.shape[1] - n), constant_values=True)
        is_fixed = pattern @ is_open == 0
        pattern = _only(pattern, is_fixed)[:, :n]
        joined, longest = pattern @ self.binaries, np.full(A.shape[0], MOST_JOINED)
        rows, columns = pattern.nonzero()
        np.maximum.at(longest, rows, sizes(self.binaries)[columns])
        is_fixed &= (sizes(joined) <= longest) & ~_are_never_off(joined)
        return _only(joined, is_fixed)


def probe(problem: Problem, domain: Domain, box: Box) -> tuple[Box, Switches] | None:
    """Return the box that holds at both values of each binary, and the variables' switches."""
    n, prober = problem.q.size, Prober(*domain.inequalities, box.copy())
    binaries = np.flatnonzero(domain.is_integer & (box.lower == 0) & (box.upper == 1))
    if not prober.try_each(binaries):
        return None
    prober.switch[binaries] = 2 * binaries
    trials = sp.eye_array(2 * n, format="csr")
    if problem.P is not None or (problem._row_kinds == RowKind.CURVED).any():
        sets = _sets_worth_trying(problem, _found(prober, trials))
        prober.try_together(Matrix.from_scipy(sets), first=2 * n)
        trials = sp.vstack([trials, sets], format="csr")
    return prober.box, _found(prober, trials)


def _found(prober: Prober, trials: sp.csr_array) -> Switches:
    return Switches(_only(trials[prober.switch], prober.switch >= 0), prober.value)


def _sets_worth_trying(problem: Problem, single: Switches) -> sp.csr_array:
    """For each variable with no switch, join those of the rows where it alone has none.

    That finds x <= M (y1 + y2), and -M y1 <= x <= M y2, and x = buy - sell.
    """
    pattern, kinds = sp.csr_array(problem.A != 0, dtype=float), problem._row_kinds
    pattern = _only(pattern, (pattern @ ~single.is_switched == 1) & (kinds != RowKind.CURVED))
    joined = pattern @ single.binaries
    joined = _only(joined, (kinds == RowKind.INEQUALITY) | (sizes(joined) <= MOST_JOINED))
    sets = _only(pattern.T.tocsr(), ~single.is_switched) @ joined
    return sets[(sizes(sets) > 1) & ~_are_never_off(sets)]


def sizes(sets: sp.csr_array) -> Indices:
    return np.diff(sets.indptr)


def _are_never_off(binaries: sp.csr_array) -> Mask:
    return binaries[:, 0::2].multiply(binaries[:, 1::2]).sum(axis=1) > 0


def _only(A: sp.csr_array, rows: Mask) -> sp.csr_array:
    """Return the pattern of A, with the other rows emptied."""
    lengths = sizes(A)
    columns = A.indices[rows.repeat(lengths)]
    starts = np.append(0, (lengths * rows).cumsum())
    return sp.csr_array((np.ones(columns.size), columns, starts), A.shape)
