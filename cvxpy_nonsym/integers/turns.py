"""The tree and the outer approximation take turns, until either has closed the gap.

Each can be a hundred times faster than the other, and the one with the higher bound usually is. The
turns go by counts of work and not by a clock, so that the same input gives the same search.
"""

from __future__ import annotations

import math
from contextlib import closing

import numpy as np

from cvxpy_nonsym.cones.cone import RowKind
from cvxpy_nonsym.integers.formulation import Formulation
from cvxpy_nonsym.integers.incumbent import Incumbent
from cvxpy_nonsym.integers.outer.approximation import OuterApproximation
from cvxpy_nonsym.integers.outer.lifting import can_be_lifted
from cvxpy_nonsym.integers.record import Record
from cvxpy_nonsym.integers.search import Search
from cvxpy_nonsym.problem import Problem

# The tree goes alone for about these microseconds, the less if there is nothing to approximate; and
# then for as long as each doubling of its work closes this share of the gap.
LINEAR_HEAD_START, HEAD_START, HEADWAY = 15_000, 40_000, 0.5
LEVEL = 0.05  # of the gap: bounds that are this near show no leader
# The master's work as a multiple of the tree's: while it leads, at its first root, and when it is
# behind. An exact master ends with a leap, so its bound understates how far it is.
LEADING, AT_FIRST_ROOT, BEHIND, EXACT_BUT_BEHIND = 3, 0.5, 0.06, 2
# A model is mostly linear within these: curved entries for each linear one, and curved rows for
# each integer.
CURVED_ENTRIES, CURVED_ROWS = 2, 12
LONGEST_ROW = 10_000  # on a longer one, HiGHS may go for seconds without a check of its limits


class Turns:
    def __init__(
        self, search: Search, formulation: Formulation, incumbent: Incumbent, record: Record
    ) -> None:
        self._search, self._incumbent, self._record = search, incumbent, record
        self._problem = formulation.problem
        self._outer = OuterApproximation(formulation, incumbent, record)
        self._is_linear = not any(_curved_part(self._problem))

    @property
    def is_closed_by_master(self) -> bool:
        return self._search.open_nodes > 0 and self._outer.bound >= self._incumbent.cutoff

    def take(self) -> None:
        """Go on until the search is over; or raise Stopped, Unbounded or Endless."""
        self._while_tree_makes_headway()
        if self._record.settings.linear_master and self._is_open() and self._suits_master():
            with closing(self._outer.steps()) as steps:
                for _ in steps:
                    while (is_open := self._is_open()) and not self._is_masters_turn():
                        self._search.branch()
                    if not is_open:
                        break
        while self._is_open():
            self._search.branch()

    def _while_tree_makes_headway(self) -> None:
        search, bound = self._search, self._search.bound
        work: float = LINEAR_HEAD_START if self._is_linear else HEAD_START
        while self._is_open():
            search.branch()
            if search.work > work:
                if not search.bound - bound >= HEADWAY * (self._incumbent.cutoff - bound):
                    return
                work, bound = 2 * search.work, search.bound

    def _is_open(self) -> bool:
        """Note how far the search is, and report that unless it is over."""
        record, search = self._record, self._search
        self._incumbent.note_bound(max(search.bound, search.bound_by_box, self._outer.bound))
        record.open_nodes = 0 if self.is_closed_by_master else search.open_nodes
        if record.open_nodes:
            record.report()
        return record.open_nodes > 0

    def _suits_master(self) -> bool:
        problem = self._problem
        rows, entries = _curved_part(problem)
        linear = int((problem._row_kinds[problem.A.indices] != RowKind.CURVED).sum())
        is_mostly_linear = entries <= CURVED_ENTRIES * linear
        is_mostly_linear &= rows <= CURVED_ROWS * problem.integer.size
        has_short_rows = np.bincount(problem.A.indices).max(initial=0) <= LONGEST_ROW
        return is_mostly_linear and has_short_rows and can_be_lifted(problem)

    def _is_masters_turn(self) -> bool:
        tree, outer = self._search, self._outer
        if outer.bound - tree.bound > LEVEL * self._gap():
            multiple: float = LEADING
        elif self._is_linear:
            multiple = LEADING if outer.is_at_first_root else EXACT_BUT_BEHIND
        else:
            multiple = AT_FIRST_ROOT if outer.is_at_first_root else BEHIND
        return outer.work <= multiple * tree.work

    def _gap(self) -> float:
        """Without a point, the bound's own size stands in."""
        bound, cutoff = self._search.bound, self._incumbent.cutoff
        return cutoff - bound if cutoff < math.inf else abs(bound)


def _curved_part(problem: Problem) -> tuple[int, int]:
    """Return its rows and its entries. A square in the cost counts as a cone of three rows."""
    is_curved = problem._row_kinds == RowKind.CURVED
    rows, entries = np.count_nonzero(is_curved), np.count_nonzero(is_curved[problem.A.indices])
    if problem.P is None:
        return int(rows), int(entries)
    return int(rows + 3 * np.count_nonzero(problem.P.diagonal())), int(entries + problem.P.nnz)
