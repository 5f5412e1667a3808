"""Outer approximation (Duran and Grossmann, 1986; Coey, Lubin and Vielma, 2020).

The master has the linear rows, and cuts in place of the cones. HiGHS searches it for integers that
may beat the best point. Each that it finds is solved with the integers fixed, which gives a point
or a certificate, and more cuts. The search is over once the master has no such integers left.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.integers.big_m import with_least_coefficients
from cvxpy_nonsym.integers.bounding import Goal, Relaxed
from cvxpy_nonsym.integers.domain import Box, Domain
from cvxpy_nonsym.integers.formulation import Formulation
from cvxpy_nonsym.integers.incumbent import Incumbent
from cvxpy_nonsym.integers.outer.highs import Limits, reports
from cvxpy_nonsym.integers.outer.lifting import lifted
from cvxpy_nonsym.integers.outer.master import MARGIN, Master
from cvxpy_nonsym.integers.outer.placement import Placement
from cvxpy_nonsym.integers.outer.tangents import Tangents
from cvxpy_nonsym.integers.record import Record
from cvxpy_nonsym.integers.relaxation import Relaxation
from cvxpy_nonsym.integers.squares import with_variables
from cvxpy_nonsym.linalg.cores import available_cores
from cvxpy_nonsym.model import Candidate

# In gaps allowed: the error of the solves that give cuts, of the cuts, and of the master.
ACCURACY, OF_CUTS, OF_MASTER, OF_EXACT_MASTER = 0.01, 0.1, 0.7, 0.95
WIDEST_GAP = 0.5  # of the objective; a point that is further off says little of the optimum
# A master that has been misled is given up once its gap is within this multiple of its error.
ERRORS = 3


class OuterApproximation:
    """`work` estimates its microseconds so far."""

    def __init__(self, formulation: Formulation, incumbent: Incumbent, record: Record) -> None:
        self._formulation, self._incumbent, self._record = formulation, incumbent, record
        self._bound, self.work, self.is_at_first_root = -math.inf, 0.0, True

    @property
    def bound(self) -> float:
        """That of HiGHS, unless one of our own points refutes it."""
        value = self._incumbent.value
        is_refuted = self._bound > value + self._incumbent.allowed_gap(value)
        return -math.inf if is_refuted else self._bound

    def steps(self) -> Generator[None]:
        """Yield whenever it can pause, and end once it can do no more."""
        incumbent = self._incumbent
        if not (root := self._solve_root()):
            return
        while not (master := self._master(root.x)):
            value = incumbent.value
            while incumbent.value == value:  # a better point may shrink a big M
                self.work *= 2
                yield
        self._placement = Placement(self._tangents, root, OF_CUTS * self._gap())
        if self._tangents.count:
            terms = max(abs(self._root.value), float(abs(self._problem.q) @ abs(root.x)))
            gap = min(incumbent.value - self._root.bound, WIDEST_GAP * terms or math.inf)
            self._placement.around_root(master.box, gap)
        has_learnt = True
        while has_learnt:
            rounds, value = self._tangents.rounds, incumbent.value
            yield from self._search(master)
            has_learnt = self._tangents.rounds > rounds or incumbent.value < value
            self.is_at_first_root = False
        self._bound = -math.inf  # a master that repeats itself has been misled by its tolerances

    def _solve_root(self) -> Candidate | None:
        """Lift the problem, and return the solution of its relaxation if there is one."""
        self._problem = problem = lifted(self._formulation.problem, self._formulation.box)
        self._tangents, self._relaxation = Tangents(problem), Relaxation(problem, self._record)
        self._domain = Domain(problem, self._formulation.box)
        if not self._domain.box:
            return None
        self._root = root = self._relaxed(self._domain.box, None)
        return self._relaxation.in_own_terms(root.point) if root.point and root.point.tau else None

    def _gap(self) -> float:
        incumbent, costs = self._incumbent, abs(self._problem.q)
        size = incumbent.value if incumbent.value < math.inf else self._root.value
        return incumbent.allowed_gap(size) or ACCURACY * costs.min(initial=1, where=costs > 0)

    def _master(self, x: Vector) -> Master | None:
        """Return it for the points that are no worse than the best, if it is well scaled."""
        problem, value = self._problem, self._incumbent.value
        rows = self._tangents.cuts()
        if value < math.inf:
            spare = value + self._gap() - problem.constant
            rows = sp.vstack([rows, np.append(-problem.q, spare)[None]], format="csr")
        A, b = -rows[:, :-1], rows[:, [-1]].toarray().ravel()
        box = Domain(with_variables(problem, A, b, NonnegativeCone(b.size)), self._domain.box).box
        if not box:
            return None
        master = Master(with_least_coefficients(problem, box), box, self._gap())
        return master if master.is_well_scaled(x) else None

    def _search(self, master: Master) -> Generator[None]:
        """Follow one run of HiGHS, until it knows its master better than that knows the problem."""
        incumbent, record, tangents = self._incumbent, self._record, self._tangents
        start = incumbent.integers
        if start is not None and tangents.count:
            self._cut_at_best(start)
        program, rounds = master.program(tangents.cuts(), start), tangents.rounds
        record.count_master(program.A.shape)
        runs_ahead = (record.settings.max_threads or available_cores()) > 1
        with closing(reports(program, self._limits(master), runs_ahead=runs_ahead)) as all_reports:
            for report in all_reports:
                bound, value = (report.bound - MARGIN) * master.unit, report.value * master.unit
                self._bound, self.work = max(self._bound, bound), self.work + report.work
                self.is_at_first_root &= report.is_at_root
                if report.x is not None and value < incumbent.value - ACCURACY * self._gap():
                    self._examine(report.x * master.units)
                record.count_work(0, {"master": report.seconds})
                record.count_nodes(report.nodes)
                yield
                error = min(incumbent.value - value, WIDEST_GAP * abs(value))
                is_misled = value < incumbent.cutoff and tangents.rounds > rounds
                if is_misled and value - bound < ERRORS * error:
                    return

    def _limits(self, master: Master) -> Limits:
        """A step of the objective is as good as a gap."""
        settings, absolute = self._record.settings, self._formulation.step
        if not self._formulation.scale.is_square:
            absolute = max(absolute, settings.mip_abs_gap)
        share = OF_MASTER if self._tangents.count else OF_EXACT_MASTER
        relative, absolute = share * settings.mip_rel_gap, share * absolute / master.unit
        return Limits(relative, absolute, self._record.deadline)

    def _cut_at_best(self, y: Vector) -> None:
        """Make the master exact at the best point, which the tree may have found."""
        if (point := self._with_integers(y)[1]) and point.tau:
            self._placement.at_solution(point.x, point)

    def _examine(self, x: Vector) -> None:
        """Solve with the integers of the master's x, and cut where that shows it to be wrong."""
        incumbent, y = self._incumbent, x[self._problem.integer].round()
        if not self._tangents.count:
            incumbent.offer(y)
            return
        bound, point = self._with_integers(y)
        if bound < incumbent.value:
            incumbent.offer(y)
        if point and point.tau:
            self._placement.at_solution(x, point)
        else:
            self._placement.at_infeasible(x, point)

    def _with_integers(self, y: Vector) -> tuple[float, Candidate | None]:
        """Return the bound for these values, and the solution or the certificate."""
        domain = self._domain
        if not (box := domain.box and domain.within(domain.box, domain.integer, Box(y, y))):
            return math.inf, None
        relaxed = self._relaxed(box, self._root)
        return relaxed.bound, relaxed.point and self._relaxation.in_own_terms(relaxed.point)

    def _relaxed(self, box: Box, near: Relaxed | None) -> Relaxed:
        incumbent, before = self._incumbent, self._relaxation.work
        size = incumbent.value if incumbent.value < math.inf else near.value if near else 0.0
        goal = Goal(math.inf, ACCURACY * incumbent.allowed_gap(size), math.inf, is_for_cuts=True)
        relaxed = self._relaxation.solve(box, goal, near)
        self.work += self._relaxation.work - before
        return relaxed
